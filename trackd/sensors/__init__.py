"""The kinds of sensor: one module for each, and the line in `kinds.py` that registers it.

But for `calibration.py`, these are plain Python without numpy, so that a config can be checked
against them at once. `measurement.geometry` compiles their functions into the kernels.
"""
