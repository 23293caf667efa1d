"""The JSON Lines format: one message a line."""

import re
import reprlib
from collections.abc import Iterable, Iterator

from trackd.errors import InputError
from trackd.messages import Scan, ScanRejected, decode
from trackd.messages.scan import parse_time
from trackd.recordings.ordering import Line

FORMAT = "trackd-scans"
VERSION = 1  # also that of a recording without a header
_SENSOR = re.compile(rb'"sensor"\s*:\s*"([^"]{0,200})')
_TIME = re.compile(rb'"t"\s*:\s*("[^"]{1,64}"|[-+.\deE]{1,64})')


def stamp(line: bytes) -> tuple[str, float] | None:
    """A line's sensor and time, found without decoding its detections."""
    sensor, t = _SENSOR.search(line), _TIME.search(line)
    try:
        if not (sensor and t):
            return None
        return sensor[1].decode(errors="replace"), parse_time(t[1].strip(b'"').decode())
    except ValueError:
        return None


def read_scans(lines: Iterable[Line]) -> Iterator[tuple[int, Scan | ScanRejected]]:
    """The number of each line but a header, and its scan or what is wrong with it."""
    for number, line in lines:
        try:
            if isinstance(line, ScanRejected):
                raise line
            message = decode(line)
            if message.get("format") != FORMAT or "z" in message:
                yield number, Scan.from_message(message)
            elif (version := message.get("version", VERSION)) != VERSION:
                problem = f"format version {reprlib.repr(version)}, and this trackd reads {VERSION}"
                raise InputError(f"line {number}: the recording has {problem}")
        except ScanRejected as error:
            yield number, error
