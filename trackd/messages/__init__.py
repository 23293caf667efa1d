"""What goes in and out: scans, results and their wire forms."""

from trackd.messages.results import Event, Frame, Intensity, Misfit, Output, Tracks
from trackd.messages.scan import Names, Pose, Scan, ScanRejected
from trackd.messages.wire import Encoding, decode, encode

__all__ = [
    "Encoding",
    "Event",
    "Frame",
    "Intensity",
    "Misfit",
    "Names",
    "Output",
    "Pose",
    "Scan",
    "ScanRejected",
    "Tracks",
    "decode",
    "encode",
]
