"""What the sensors are really like, learned from the tracks while tracking.

A configured value stands until the evidence against it is significant, so a config that is right
is left alone. Learning changes the model that a filter sees, and never a filter's output.
"""
