"""Read recordings as streams of scans, and write results to files."""

from trackd.recordings.reading import Recording, Rejected, read_recording
from trackd.recordings.writing import MessageWriter, refuse_overwriting

__all__ = ["MessageWriter", "Recording", "Rejected", "read_recording", "refuse_overwriting"]
