"""Writing a derived system's files, without losing anyone else's."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from ...models.common.documents import PathLike
from ...models.common.errors import InputError
from ..folder.run_folder import write_atomically

CHECKSUM_LINE = "# Checksums, so that derive never writes over what you have edited: "


def checked_out(out: PathLike, logs: Sequence[Path], force: bool) -> Path:
    """The system file's path. Refusing here spares the work; ``write_files`` looks at the files beside it too."""
    path = Path(out).expanduser()
    if path.suffix.lower() not in (".yaml", ".yml") or path.is_dir():
        raise InputError(f"--out must name a YAML file, such as system.yaml, not {str(out)!r}.")
    if any(log.is_dir() and log.resolve() in path.resolve().parents for log in logs):
        raise InputError(f"{path} would be inside the log's folder, and so a part of the log; choose another --out.")
    _refuse_foreign_files(path, [path], logs, force)
    return path


def write_files(path: Path, text: str, beside: Mapping[Path, bytes], logs: Sequence[Path], force: bool) -> None:
    """The system file comes last, so it never names data that are not there."""
    _refuse_foreign_files(path, [path, *beside], logs, force)
    for file, content in beside.items():
        write_atomically(file, content)
    checksums = map(_checksum, [text.encode(), *beside.values()])
    write_atomically(path, f"{text}{CHECKSUM_LINE}{' '.join(checksums)}\n".encode())


def _refuse_foreign_files(path: Path, files: Iterable[Path], logs: Sequence[Path], force: bool) -> None:
    text, _, stated = path.read_bytes().partition(CHECKSUM_LINE.encode()) if path.is_file() else (b"", b"", b"")
    for file in (file for file in files if file.exists()):
        if any(log.exists() and file.samefile(log) for log in logs):
            raise InputError(f"{file} is the log itself; choose another --out.")
        content = text if file == path else file.read_bytes()
        is_ours = stated.count(b"\n") == 1 and _checksum(content).encode() in stated.split()
        if not (is_ours or force):
            raise InputError(f"{file} exists, and is not as derive wrote it; choose another --out, or give --force.")


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:8]
