"""The files of `--state`: two checkpoints, and the limit of the ids issued."""

import fcntl
import os
import struct
import time
import zlib
from collections.abc import Iterator
from pathlib import Path

from trackd.errors import InputError

_SLOT = struct.Struct("<4sQI")  # format tag, first id never issued, CRC-32 of those
_TAG = b"ids1"
_SLOT_PLACES = (0, 4096)  # a torn write spoils one at most


class StateFolder:
    """One daemon holds it at a time."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._newest, self._previous = path / "checkpoint", path / "checkpoint.previous"
        try:
            path.mkdir(parents=True, exist_ok=True)
            self._ids = os.open(path / "ids", os.O_RDWR | os.O_CREAT, 0o644)
            fcntl.flock(self._ids, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(self._ids)
            raise InputError(f"--state {path}: another trackd is using it") from None
        except OSError as error:
            raise InputError(f"--state {path}: {error.strerror}") from None

    def checkpoints(self) -> Iterator[Path]:
        """Newest first."""
        return (path for path in (self._newest, self._previous) if path.exists())

    def set_aside(self, checkpoint: Path, why: str) -> Path:
        return checkpoint.rename(self.path / f"{checkpoint.name}.{why}-{time.time_ns() // 10**6}")

    def write_checkpoint(self, data: bytes) -> None:
        """Whenever this is cut off, a whole checkpoint is left."""
        draft = self.path / "checkpoint.draft"
        try:
            with draft.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
        except OSError:
            if draft.is_file():
                draft.unlink()
            raise
        if self._newest.exists():
            self._newest.replace(self._previous)
        draft.replace(self._newest)
        folder = os.open(self.path, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)

    def read_id_limit(self) -> int:
        """The first id that was surely never issued."""
        limits = []
        for place in _SLOT_PLACES:
            slot = os.pread(self._ids, _SLOT.size, place).ljust(_SLOT.size)
            tag, limit, checksum = _SLOT.unpack(slot)
            if tag == _TAG and checksum == zlib.crc32(slot[:-4]):
                limits.append(limit)
        if limits:
            return int(max(limits))
        is_new = not os.fstat(self._ids).st_size and not any(self.path.glob("checkpoint*"))
        return 1 if is_new else time.time_ns() // 1000  # ids are not issued as fast as this runs

    def write_id_limit(self, limit: int) -> None:
        """In place, which works on a full disk too."""
        slot = _SLOT.pack(_TAG, limit, 0)[:-4]
        for place in _SLOT_PLACES:
            os.pwrite(self._ids, slot + struct.pack("<I", zlib.crc32(slot)), place)
            os.fsync(self._ids)

    def close(self) -> None:
        os.close(self._ids)
