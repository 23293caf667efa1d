"""Somebody else's messages as scans: JSON or msgpack of any shape, and ASTERIX."""
