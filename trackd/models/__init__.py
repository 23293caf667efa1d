"""One target's motion, how sensors see it, and where new targets come from."""
