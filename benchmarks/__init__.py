"""Measures trackd beside other trackers, and writes docs/benchmarks.md."""

import os

# Before numpy loads: idle BLAS threads spin, which would count as a peer's CPU time.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
