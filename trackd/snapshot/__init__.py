"""A tracker's state as bytes, in a form that outlives the code that wrote it."""

from trackd.snapshot.snapshot import Snapshot, SnapshotError

__all__ = ["Snapshot", "SnapshotError"]
