"""A user's data file, unpacked if it is compressed."""

import bz2
import gzip
import lzma
import tempfile
import weakref
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TextIO

import pyarrow as pa

from ...common.documents import STRAY_BYTES, PathLike, existing_file
from ...common.errors import InputError

MAX_FILE_BYTES = 4 * 2**30
HEAD_BYTES, CHUNK_BYTES = 2**20, 2**24
_OPENERS: dict[tuple[bytes, ...], Callable[[Path], Any]] = {
    (b"\x1f\x8b",): gzip.open,
    tuple(b"BZh%d1AY&SY" % level for level in range(1, 10)): bz2.open,
    (b"\xfd7zXZ\0",): lzma.open,
    (b"\x28\xb5\x2f\xfd", b"\x50\x2a\x4d\x18"): lambda path: pa.input_stream(str(path), compression="zstd"),
}


class DataFile:
    """``path`` is the file as the user knows it, and ``content`` the file that holds its plain bytes."""

    encoding = "utf-8"

    def __init__(self, path: PathLike) -> None:
        self.path = self.content = existing_file(path, MAX_FILE_BYTES)
        self.head = self._head()
        for marks, opener in _OPENERS.items():
            if self.head.startswith(marks):
                self._unpack(opener)
                break

    def _head(self) -> bytes:
        with self.content.open("rb") as stream:
            return stream.read(HEAD_BYTES)

    def _unpack(self, opener: Callable[[Path], Any]) -> None:
        with tempfile.NamedTemporaryFile(prefix="forkcal-", delete=False) as plain:
            self.content = Path(plain.name)
            remove = weakref.finalize(self, self.content.unlink, missing_ok=True)
            try:
                with opener(self.path) as packed:
                    while plain.tell() <= MAX_FILE_BYTES and (chunk := packed.read(CHUNK_BYTES)):
                        plain.write(chunk)
                problem = None
            except (OSError, EOFError, zlib.error, lzma.LZMAError, pa.ArrowException) as error:
                problem = f"is compressed, but cannot be unpacked ({error})"
            if plain.tell() > MAX_FILE_BYTES:
                problem = f"unpacks to more than the limit of {MAX_FILE_BYTES / 2**20:,.0f} MB"
        if problem:
            remove()
            raise InputError(f"{self.path} {problem}.")
        self.head = self._head()

    @property
    def size(self) -> int:
        return self.content.stat().st_size

    def open(self) -> TextIO:
        return self.content.open(encoding=self.encoding, errors=STRAY_BYTES)

    def text(self, most_bytes: int, kind: str) -> str:
        """All of it, for a format that is read whole."""
        if self.size > most_bytes:
            raise InputError(
                f"{self.path} holds {self.size:,} bytes, past the limit of {most_bytes / 2**20:,.0f} MB for "
                f"{kind}; use a part of it, or save its records as CSV or JSON Lines."
            )
        with self.open() as file:
            return file.read().strip("\x1a\0\ufeff")
