"""The content of a file or of standard input, as a stream of bytes, decompressed if need be."""

import gzip
import io
import os
import stat
import sys
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self, TypeAlias, cast

from trackd.errors import InputError
from trackd.messages import ScanRejected

PathLike: TypeAlias = str | os.PathLike[str]

STANDARD_STREAM = "-"
_CHUNK_BYTES = 2**18
_LARGEST_RATIO, _ANY_RATIO_UNDER = 300, 2**26  # of unpacked to packed bytes; scans reach about 30
_MCAP = b"\x89MCA"
_GZIP = b"\x1f\x8b"
_OTHER_ARCHIVES = {b"PK\x03\x04": "zip", b"BZh9": "bzip2", b"\xfd7zX": "xz", b"(\xb5/\xfd": "zstd"}


class Source:
    """An open input. `position` counts the stored bytes read so far, out of `size` if known."""

    def __init__(self, path: PathLike) -> None:
        self._standard = os.fspath(path) == STANDARD_STREAM
        self.name = "standard input" if self._standard else os.fspath(path)
        self.size: int | None = None
        if self._standard:
            self._file = cast(io.BufferedReader, sys.stdin.buffer)
        else:
            try:
                self._file = Path(path).open("rb")  # noqa: SIM115 - see close()
            except OSError as error:
                raise InputError(f"{self.name}: {error.strerror}") from None
            status = os.fstat(self._file.fileno())
            self.size = status.st_size if stat.S_ISREG(status.st_mode) else None
        self._stored = _Rewound(self._file)

    @property
    def position(self) -> int:
        return self._stored.position

    def is_mcap(self) -> bool:
        return self._stored.head() == _MCAP

    def chunks(self) -> Iterator[bytes]:
        """The content, as it arrives. Raises `ScanRejected` where a gzip stream breaks off."""
        head = self._stored.head()
        if archive := _OTHER_ARCHIVES.get(head):
            raise InputError(f"{self.name}: a {archive} archive; unpack it, or use gzip")
        read = self._stored.read
        if head.startswith(_GZIP):
            read = gzip.GzipFile(fileobj=cast(Any, self._stored), mode="rb").read1
        try:
            unpacked = 0
            while chunk := read(_CHUNK_BYTES):
                unpacked += len(chunk)
                if unpacked > _ANY_RATIO_UNDER + _LARGEST_RATIO * self.position:
                    raise InputError(
                        f"{self.name}: unpacks to over {_LARGEST_RATIO} times its size"
                    )
                yield chunk
        except EOFError:
            raise ScanRejected("truncated", "the gzip data is cut off here") from None
        except (gzip.BadGzipFile, zlib.error) as error:
            raise ScanRejected("truncated", f"the gzip data is damaged: {error}") from None

    def close(self) -> None:
        if not self._standard:
            self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class _Rewound:
    """A stream whose first four bytes can be looked at and then read again, even from a pipe."""

    def __init__(self, file: io.BufferedReader) -> None:
        self._file, self._ahead, self.position = file, b"", 0
        self._head: bytes | None = None

    def head(self) -> bytes:
        if self._head is None:
            self._head = self._ahead = self._file.read(4)
        return self._head

    def read(self, size: int, /) -> bytes:
        data, self._ahead = self._ahead[:size], self._ahead[size:]
        # gzip takes a short read of a header field for the end of the file.
        read = self._file.read if size <= 16 else self._file.read1
        data += read(size - len(data))
        self.position += len(data)
        return data
