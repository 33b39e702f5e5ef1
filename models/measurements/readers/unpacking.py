"""A user's data file, unpacked if it is compressed."""

import tempfile
import weakref
from pathlib import Path
from typing import TextIO

from ...common.documents import PathLike, encoding_of, existing_file, unpacked
from ...common.errors import InputError

MAX_FILE_BYTES = 4 * 2**30
HEAD_BYTES = 2**20


class DataFile:
    """``path`` is the file as the user knows it, and ``content`` the file that holds its plain bytes."""

    encoding = "utf-8"

    def __init__(self, path: PathLike) -> None:
        self.path = self.content = existing_file(path, MAX_FILE_BYTES)
        self.notes: list[str] = []
        chunks = unpacked(self.path, MAX_FILE_BYTES)
        first = next(chunks, b"")
        self.head = first[:HEAD_BYTES]
        with self.path.open("rb") as stored:
            if stored.read(HEAD_BYTES) == self.head:
                return
        with tempfile.NamedTemporaryFile(prefix="forkcal-", delete=False) as plain:
            self.content = Path(plain.name)
            weakref.finalize(self, self.content.unlink, missing_ok=True)
            plain.write(first)
            plain.writelines(chunks)

    def settle_encoding(self, given: str | None) -> None:
        self.encoding = given or encoding_of(self.content.read_bytes(), self.path, self.notes, "give --encoding")

    @property
    def size(self) -> int:
        return self.content.stat().st_size

    def open(self) -> TextIO:
        return self.content.open(encoding=self.encoding, errors="replace")

    def text(self, most_bytes: int, kind: str) -> str:
        """All of it, for a format that is read whole."""
        if self.size > most_bytes:
            raise InputError(
                f"{self.path} holds {self.size:,} bytes, past the limit of {most_bytes / 2**20:,.0f} MB for "
                f"{kind}; use a part of it, or save its records as CSV or JSON Lines."
            )
        with self.open() as file:
            return file.read().strip("\x1a\0\ufeff")
