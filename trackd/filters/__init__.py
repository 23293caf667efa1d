"""The catalog: one module for each filter, with its functional at the top."""
