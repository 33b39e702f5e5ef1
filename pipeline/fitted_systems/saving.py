"""Writing a fitted system's files, without losing anyone else's."""

import hashlib
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from ...models.common.documents import PathLike
from ...models.common.errors import InputError
from ...models.measurements import checksums
from ..folder.run_folder import write_together
from .yaml_lines import Line, commented

INPUTS = {"derive": "the log itself", "tune": "one of the inputs"}


class Destination:
    """Where a ``command`` that has read ``inputs`` may write. Refusing at once spares the work."""

    def __init__(self, out: PathLike, command: str, inputs: Sequence[Path], force: bool) -> None:
        self.path, self.command, self.inputs, self.force = Path(out).expanduser(), command, inputs, force
        self.mark_line = f"# Checksums, so that {command} never writes over what you have edited: "
        if self.path.suffix.lower() not in (".yaml", ".yml") or self.path.is_dir():
            raise InputError(f"--out must name a YAML file, such as system.yaml, not {str(out)!r}.")
        if any(each.is_dir() and each.resolve() in self.path.resolve().parents for each in inputs):
            raise InputError(
                f"{self.path} would be inside the log's folder, and so a part of it; choose another --out."
            )
        self._refuse_foreign_files([self.path])

    def write(self, text: str, tables: Mapping[str, bytes], picture: bytes) -> tuple[Path, ...]:
        """The files, with the system's first and the picture last.

        Renaming the system file is the one step that changes the model. Until then the new tables lie under hidden
        names, and a reader finds them there if this is killed before they have their own.
        """
        beside = {self.path.with_name(name): content for name, content in tables.items()}
        beside[self.path.with_suffix(".png")] = picture
        self._settle(beside)
        self._refuse_foreign_files([self.path, *beside])
        if tables:
            stated = {name: checksums.checksum(content) for name, content in tables.items()}
            text += commented([Line(checksums.KEY, stated)], {}).rstrip() + " "  # the marks share its line
        marks = " ".join(map(_mark, [text.encode(), *beside.values()]))
        files = {checksums.staged(file, checksums.checksum(content)): content for file, content in beside.items()}
        write_together(files | {self.path: f"{text}{self.mark_line}{marks}\n".encode()})
        self._settle(beside)
        return (self.path, *beside)

    def _settle(self, files: Iterable[Path]) -> None:
        """Give their names to the staged files that belong to the system file, and delete any others."""
        _, marks = self._written()
        for file in files:
            for staged in checksums.all_staged(file):
                if _mark(staged.read_bytes()) in marks:
                    os.replace(staged, file)
                else:
                    staged.unlink()

    def _written(self) -> tuple[bytes, list[str]]:
        """The system file's text, and the marks of it and of the files that were written with it."""
        content = self.path.read_bytes() if self.path.is_file() else b""
        text, _, marks = content.partition(self.mark_line.encode())
        return text, marks.decode(errors="replace").split() if marks.count(b"\n") == 1 else []

    def _refuse_foreign_files(self, files: Iterable[Path]) -> None:
        text, marks = self._written()
        for file in (file for file in files if file.exists()):
            if file.is_dir():
                raise InputError(f"{file} is a folder, where {self.command} would write a file; choose another --out.")
            if any(each.exists() and file.samefile(each) for each in self.inputs):
                raise InputError(f"{file} is {INPUTS[self.command]}; choose another --out.")
            is_ours = _mark(text if file == self.path else file.read_bytes()) in marks
            if not (is_ours or self.force):
                raise InputError(
                    f"{file} exists, and is not as {self.command} wrote it; choose another --out, or give --force."
                )


def _mark(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:8]
