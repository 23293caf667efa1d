"""trackd: real-time multi-target tracking.

The names in `__all__` are the public API, described in docs/library.md. They load on first use, so
that importing the package does not import numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from trackd.config import Config, ConfigError, load_config
    from trackd.messages import Frame, Scan, ScanRejected
    from trackd.snapshot import Snapshot, SnapshotError
    from trackd.tracker import Tracker

__all__ = [
    "Config",
    "ConfigError",
    "Frame",
    "Scan",
    "ScanRejected",
    "Snapshot",
    "SnapshotError",
    "Tracker",
    "load_config",
]

_HOMES = {
    "Config": "config",
    "ConfigError": "config",
    "load_config": "config",
    "Frame": "messages",
    "Scan": "messages",
    "ScanRejected": "messages",
    "Snapshot": "snapshot",
    "SnapshotError": "snapshot",
    "Tracker": "tracker",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'trackd' has no attribute {name!r}")
    return getattr(import_module(f"trackd.{_HOMES[name]}"), name)
