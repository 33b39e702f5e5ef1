"""A run folder: locked while in use, written atomically, and never losing what an earlier calibration left."""

import filecmp
import os
import re
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import filelock
import pandas as pd

from ...models.calibration import storage
from ...models.common.errors import InputError
from ..common.terminal import note
from . import stored_tables
from .ownership import refuse_foreign_files

CONFIG, DESIGN, SIMULATIONS = "config.yaml", "design.parquet", "simulations.parquet"
METRICS, REPORT, CACHE, HISTORY = storage.METRICS_FILE, "report.html", "cache.sqlite", "history"
COEFFICIENTS, LOCK = "coefficients.csv", ".lock"
# What each stage writes, in the order of the stages.
OUTPUTS = {
    "design": (DESIGN,),
    "simulate": (SIMULATIONS,),
    "fit": (storage.PREDICTORS_FILE, storage.ARRAYS_FILE, COEFFICIENTS),
    "audit": (METRICS, REPORT),
}
RESULTS = (CONFIG, *(name for names in OUTPUTS.values() for name in names))
EVERYTHING = (*RESULTS, CACHE, HISTORY)
_LEFTOVER = re.compile(rf"\.({'|'.join(map(re.escape, RESULTS))})\.\d+\.partial")


def write_atomically(path: Path, content: bytes) -> None:
    write_together({path: content})


def write_together(files: Mapping[Path, bytes]) -> None:
    """Write each under another name, and then rename them all: a reader meets no half of a file, or of the set."""
    partials = {path: path.with_name(f".{path.name}.{os.getpid()}.partial") for path in files}
    try:
        for path, content in files.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            with partials[path].open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
        for path, partial in partials.items():
            partial.replace(path)
    except OSError as error:
        raise InputError(
            f"Cannot write {path} ({error.strerror}); put that right, and run the same command again."
        ) from None
    finally:
        for partial in partials.values():
            if partial.exists():
                partial.unlink()


class RunFolder:
    def __init__(self, path: str | Path) -> None:
        self.path = Path(path).expanduser()

    def __truediv__(self, name: str) -> Path:
        return self.path / name

    @contextmanager
    def locked(self, names: Iterable[str] = EVERYTHING) -> Iterator[None]:
        """Hold the folder, to write under ``names``. The system frees the lock when its holder dies."""
        refuse_foreign_files(self.path, [LOCK, *names])
        lock = filelock.FileLock(self / LOCK, timeout=0)
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            lock.acquire()
        except filelock.Timeout:
            raise InputError(f"Another calibration is using {self.path}; wait for it, or choose another out.") from None
        except OSError as error:
            raise InputError(
                f"Cannot use {self.path} as a run folder ({error.strerror}); choose another out."
            ) from None
        try:
            for file in self.path.iterdir():
                if _LEFTOVER.fullmatch(file.name):
                    file.unlink()
            yield
        finally:
            lock.release()

    def make_room(self, stage: str, same_config: bool, same_points: bool) -> None:
        """Copy the folder to one under ``history``, if ``stage`` and the later ones would replace anything not there.

        The predictors and their audit stay until a fit replaces them. Simulations of other points go at once, so
        that no later stage can take them for this config's.
        """
        stages = list(OUTPUTS)
        replaced = [name for later in stages[stages.index(stage) :] for name in OUTPUTS[later]]
        # The same config lays the same design out again, so resuming a sweep loses nothing.
        at_risk = [name for name in replaced if name != DESIGN] if same_config else [CONFIG, *replaced]
        if not all(self._is_kept(name) for name in at_risk):
            self._archive()
        if not same_points:
            (self / SIMULATIONS).unlink(missing_ok=True)

    def _is_kept(self, name: str) -> bool:
        copies = (self / HISTORY).glob(f"[0-9]*/{name}")
        return not (self / name).exists() or any(filecmp.cmp(self / name, copy, shallow=False) for copy in copies)

    def _archive(self) -> None:
        history = self / HISTORY
        number = 1 + max((int(entry.name) for entry in history.glob("*") if entry.name.isdecimal()), default=0)
        partial = history / ".forkcal.partial"
        try:
            shutil.rmtree(partial, ignore_errors=True)
            partial.mkdir(parents=True)
            for file in (self / name for name in RESULTS if (self / name).exists()):
                shutil.copy2(file, partial)
            partial.rename(history / str(number))
        except OSError as error:
            raise InputError(
                f"Cannot keep the earlier results in {history} ({error.strerror}), so nothing was changed."
            ) from None
        note(f"The folder's earlier results are kept in {history / str(number)}.")

    def replace_fit(self, files: Mapping[str, bytes]) -> None:
        """Put a new fit's files in place, and remove what belonged to the one before."""
        write_together({self / name: content for name, content in files.items()})
        for name in {*OUTPUTS["fit"], *OUTPUTS["audit"]} - files.keys():
            (self / name).unlink(missing_ok=True)

    def write_table(self, name: str, frame: pd.DataFrame) -> None:
        write_atomically(self / name, stored_tables.encoded(frame))

    def read_table(self, name: str) -> pd.DataFrame:
        stage = next(stage for stage, names in OUTPUTS.items() if name in names)
        if not (self / name).exists():
            raise InputError(f"{self / name} is missing; run the {stage} stage first.")
        return stored_tables.read(self / name, name == SIMULATIONS, f"run the {stage} stage again")
