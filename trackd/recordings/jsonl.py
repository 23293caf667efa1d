"""The JSON Lines format: one message a line."""

import reprlib
from collections.abc import Iterator
from typing import Any

from trackd.errors import InputError
from trackd.messages import Scan, ScanRejected, decode
from trackd.recordings.lines import numbered_lines
from trackd.recordings.source import Source

FORMAT = "trackd-scans"
VERSION = 1  # also that of a recording without a header


def read_messages(source: Source) -> Iterator[tuple[str, dict[str, Any] | ScanRejected]]:
    """The place of each line, and its object or what is wrong with it."""
    for number, line in numbered_lines(source.chunks()):
        try:
            message = decode(line) if isinstance(line, bytes) else line
        except ScanRejected as error:
            message = error
        yield f"{source.name}, line {number}", message


def read_scans(source: Source) -> Iterator[tuple[str, Scan | ScanRejected]]:
    """The place of each line but a header, and its scan or what is wrong with it."""
    for place, message in read_messages(source):
        if isinstance(message, ScanRejected):
            yield place, message
        elif message.get("format") == FORMAT and "z" not in message:
            _check_header(place, message)
        else:
            try:
                yield place, Scan.from_message(message)
            except ScanRejected as error:
                yield place, error


def _check_header(place: str, header: dict[str, Any]) -> None:
    if (version := header.get("version", VERSION)) != VERSION:
        raise InputError(
            f"{place}: the recording has format version {reprlib.repr(version)}, "
            f"and this trackd reads version {VERSION}"
        )
