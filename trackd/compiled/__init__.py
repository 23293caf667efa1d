"""Compiling kernels, which are numba functions; their cache; and work on another core."""
