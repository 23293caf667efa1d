"""How targets move: one module for each motion model, and the prediction that they share."""
