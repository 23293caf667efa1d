"""What the targets are really like: how they move, and how many come."""
