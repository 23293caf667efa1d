"""Scans in any order to frames in time order."""

from trackd.fusion.repeats import Repeats
from trackd.fusion.synchroniser import Batch, Synchroniser
from trackd.fusion.timeline import Accepted, Dropped, Jump, Timeline, Verdict

__all__ = ["Accepted", "Batch", "Dropped", "Jump", "Repeats", "Synchroniser", "Timeline", "Verdict"]
