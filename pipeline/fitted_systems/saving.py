"""Writing a fitted system's files, without losing anyone else's."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from ...models.common.documents import PathLike
from ...models.common.errors import InputError
from ..folder.run_folder import write_atomically

INPUTS = {"derive": "the log itself", "tune": "one of the inputs"}


class Destination:
    """Where a ``command`` that has read ``inputs`` may write. Refusing at once spares the work."""

    def __init__(self, out: PathLike, command: str, inputs: Sequence[Path], force: bool) -> None:
        self.path, self.command, self.inputs, self.force = Path(out).expanduser(), command, inputs, force
        self.checksum_line = f"# Checksums, so that {command} never writes over what you have edited: "
        if self.path.suffix.lower() not in (".yaml", ".yml") or self.path.is_dir():
            raise InputError(f"--out must name a YAML file, such as system.yaml, not {str(out)!r}.")
        if any(each.is_dir() and each.resolve() in self.path.resolve().parents for each in inputs):
            raise InputError(
                f"{self.path} would be inside the log's folder, and so a part of it; choose another --out."
            )
        self._refuse_foreign_files([self.path])

    def write(self, text: str, beside: Mapping[Path, bytes]) -> None:
        """The system file comes last, so it never names data that are not there."""
        self._refuse_foreign_files([self.path, *beside])
        for file, content in beside.items():
            write_atomically(file, content)
        checksums = map(_checksum, [text.encode(), *beside.values()])
        write_atomically(self.path, f"{text}{self.checksum_line}{' '.join(checksums)}\n".encode())

    def _refuse_foreign_files(self, files: Iterable[Path]) -> None:
        text, _, stated = (self.path.read_bytes() if self.path.is_file() else b"").partition(
            self.checksum_line.encode()
        )
        for file in (file for file in files if file.exists()):
            if any(each.exists() and file.samefile(each) for each in self.inputs):
                raise InputError(f"{file} is {INPUTS[self.command]}; choose another --out.")
            content = text if file == self.path else file.read_bytes()
            is_ours = stated.count(b"\n") == 1 and _checksum(content).encode() in stated.split()
            if not (is_ours or self.force):
                raise InputError(
                    f"{file} exists, and is not as {self.command} wrote it; choose another --out, or give --force."
                )


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:8]
