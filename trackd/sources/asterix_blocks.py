"""ASTERIX's framing: blocks of a category byte, a length of two bytes, and then records."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from trackd.messages import ScanRejected

Content = TypeVar("Content")

PLOT_CATEGORIES = (10, 48)
_CATEGORIES = {
    *range(1, 12),
    *range(15, 26),
    *range(30, 35),
    48,
    *range(61, 66),
    150,
    205,
    *range(238, 256),
}
_HEADER, _LONGEST = 3, 2**16
_CHAIN = 3  # blocks in a row that show where blocks start
_FIRST_WITHIN = 2048  # bytes of a file that starts with damage


def is_asterix(head: bytes) -> bool:
    """Whether a file that starts so is. Its blocks follow each other, and it is no text."""
    sample = head[:4096]
    zeros = [sample[i::2].count(0) / max(len(sample[i::2]), 1) for i in range(2)]
    if max(zeros) > 0.6 or sum(byte < 9 for byte in sample) <= len(sample) / 100:
        return False
    return any(_chains(head, at) for at in range(min(len(head), _FIRST_WITHIN)))


def _end(data: bytes, start: int) -> int:
    """Where the block that starts here ends; 0 if none can."""
    length = int.from_bytes(data[start + 1 : start + _HEADER])
    return start + length if data[start] in _CATEGORIES and length > _HEADER else 0


def _chains(data: bytes, start: int) -> bool:
    for count in range(_CHAIN):
        if start + _HEADER > len(data):
            return count > 1 or (count > 0 and start == len(data))
        if not (start := _end(data, start)):
            return False
    return True


def read_blocks(
    chunks: Iterable[bytes], parse: Callable[[int, bytes], Content | None]
) -> Iterator[tuple[int, int, Content | ScanRejected | None]]:
    """Each block's offset, category and content, which is `None` for a category without plots.

    `parse` gives `None` for records that are damaged. Reading goes on at the next block of plots
    that is sound, so only the damaged part is lost.
    """
    rest, data, at, passed = iter(chunks), b"", 0, 0
    lost_from: int | None = None
    while True:
        while len(data) - at < _CHAIN * _LONGEST and (chunk := next(rest, None)) is not None:
            data, at, passed = data[at:] + chunk, 0, passed + at
        if at >= len(data):
            break
        category, end, content = data[at], _end(data, at), None
        sound = 0 < end <= len(data)
        if category not in PLOT_CATEGORIES:
            sound = sound and lost_from is None and _chains(data, at)
        elif sound := sound and (lost_from is None or _chains(data, at)):
            sound = (content := parse(category, data[at + _HEADER : end])) is not None
        if not sound:
            at, lost_from = at + 1, passed + at if lost_from is None else lost_from
            continue
        if lost_from is not None:
            detail = f"{passed + at - lost_from:,} bytes are no ASTERIX; all after them was read"
            yield lost_from, 0, ScanRejected("malformed", detail)
        yield passed + at, category, content
        at, lost_from = end, None
    if lost_from is not None:
        detail = f"the last {passed + at - lost_from:,} bytes are cut off or damaged"
        yield lost_from, 0, ScanRejected("truncated", detail)
