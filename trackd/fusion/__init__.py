"""Scans in any order to frames in time order."""

from trackd.fusion.synchroniser import Batch, Synchroniser

__all__ = ["Batch", "Synchroniser"]
