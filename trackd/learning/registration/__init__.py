"""Each sensor's errors of position, heading, range and clock, from where sensors disagree."""
