"""Scans in any order to frames in time order."""

from trackd.fusion.repeats import Repeats
from trackd.fusion.synchroniser import FrameScans, Synchroniser
from trackd.fusion.timeline import Accepted, Dropped, Jump, Timeline, Verdict

__all__ = [
    "Accepted",
    "Dropped",
    "FrameScans",
    "Jump",
    "Repeats",
    "Synchroniser",
    "Timeline",
    "Verdict",
]
