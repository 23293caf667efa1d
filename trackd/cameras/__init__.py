"""All that knows what a box is: how it is read, drawn, hidden and learned from."""
