"""Boxes as MOTChallenge text: frame, id, left, top, width, height, existence, -1, -1, -1."""

from typing import Any

_EPOCH = 1e8  # seconds, past which a time is a date and counts no frames


class MotTracks:
    """A frame's number is t / period. Where that would not start near 1, the first frame is 1."""

    def __init__(self, period: float) -> None:
        self._period = period
        self._zero: float | None = None

    def __call__(self, message: dict[str, Any]) -> bytes:
        t = message["t"]
        if self._zero is None:
            self._zero = 0.0 if self._period / 2 < t < _EPOCH else t - self._period
        frame, text = round((t - self._zero) / self._period), ""
        for track in message["tracks"]:
            left, top, right, bottom = track["box"]
            box = f"{left:.2f},{top:.2f},{right - left:.2f},{bottom - top:.2f}"
            text += f"{frame},{track['id']},{box},{track['existence']:.3f},-1,-1,-1\n"
        return text.encode()
