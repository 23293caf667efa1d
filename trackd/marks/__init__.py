"""Marks: what a row has beside its place. Each is one module, with the interface in `mark`."""
