"""The checksums by which a system file knows its own tables."""

import glob
import hashlib
from pathlib import Path

from ..common.errors import InputError

KEY = "checksums"


def checksum(content: bytes) -> str:
    """Line ends do not count, since version control changes them. The prefix keeps YAML from seeing a number."""
    return "sha-" + hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()[:8]


def staged(path: Path, stated: str) -> Path:
    """Where a new table waits until the system file that names it is in place."""
    return path.with_name(f".{path.name}.{stated}")


def all_staged(path: Path) -> list[Path]:
    return sorted(path.parent.glob(f".{glob.escape(path.name)}.sha-{'[0-9a-f]' * 8}"))


def own_table(path: Path, stated: str) -> Path:
    """The file that holds what the system file was written with."""
    for file in path, *all_staged(path):
        if file.is_file() and checksum(file.read_bytes()) == stated:
            return file
    if not path.is_file():
        return path
    raise InputError(
        f"{path} is no longer the table that this system was written with: it was edited, or a later derive or tune "
        f"replaced it. Make the system again; or, to use the table as it is, delete its entry under {KEY}."
    )
