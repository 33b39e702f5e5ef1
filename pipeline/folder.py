"""A run folder: locked while in use, written atomically, and never losing what an earlier run left."""

import io
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import filelock
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ..models import storage
from ..models.errors import InputError
from .terminal import note

CONFIG, DESIGN, SIMULATIONS = "config.yaml", "design.parquet", "simulations.parquet"
METRICS, REPORT, CACHE, HISTORY = storage.METRICS_FILE, "report.html", "cache.sqlite", "history"
COEFFICIENTS = "coefficients.csv"
TABLE_VERSION = 1
# What each stage writes, in the order of the stages.
OUTPUTS = {
    "design": (DESIGN,),
    "simulate": (SIMULATIONS,),
    "fit": (storage.PREDICTORS_FILE, storage.ARRAYS_FILE, COEFFICIENTS),
    "audit": (METRICS, REPORT),
}


def write_atomically(path: Path, content: bytes) -> None:
    """Write under another name and rename, so that no reader ever meets half a file."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise InputError(
            f"Cannot write {path} ({error.strerror}); put that right, and run the same command again."
        ) from None
    finally:
        if partial.exists():
            partial.unlink()


class RunFolder:
    def __init__(self, path: str | Path) -> None:
        self.path = Path(path).expanduser()

    def __truediv__(self, name: str) -> Path:
        return self.path / name

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Hold the folder. The system frees the lock when its holder dies, so a killed run leaves none."""
        lock = filelock.FileLock(self / ".lock", timeout=0)
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            lock.acquire()
        except filelock.Timeout:
            raise InputError(f"Another run is using {self.path}; wait for it, or choose another out.") from None
        except OSError as error:
            raise InputError(
                f"Cannot use {self.path} as a run folder ({error.strerror}); choose another out."
            ) from None
        try:
            for leftover in self.path.glob(".*.partial"):
                leftover.unlink()
            yield
        finally:
            lock.release()

    def make_room(self, stage: str, same_config: bool) -> None:
        """Remove the outputs of ``stage`` and later ones, which are about to be out of date.

        If that or the new config would lose anything, the folder is first copied to one under ``history``.
        """
        stages = list(OUTPUTS)
        outdated = [self / name for later in stages[stages.index(stage) :] for name in OUTPUTS[later]]
        # The same config lays the same design out again, so resuming a sweep loses nothing.
        if not same_config or any(file.exists() for file in outdated if file.name != DESIGN):
            self._archive()
        for file in reversed(outdated):
            file.unlink(missing_ok=True)

    def _archive(self) -> None:
        names = [CONFIG, *(name for names in OUTPUTS.values() for name in names)]
        files = [self / name for name in names if (self / name).exists()]
        if not files:
            return
        history = self / HISTORY
        number = 1 + max((int(entry.name) for entry in history.glob("*") if entry.name.isdigit()), default=0)
        partial = history / ".partial"
        try:
            shutil.rmtree(partial, ignore_errors=True)
            partial.mkdir(parents=True)
            for file in files:
                shutil.copy2(file, partial)
            partial.rename(history / str(number))
        except OSError as error:
            raise InputError(
                f"Cannot keep the earlier results in {history} ({error.strerror}), so nothing was changed."
            ) from None
        note(f"The folder's earlier results are kept in {history / str(number)}.")

    def write_table(self, name: str, frame: pd.DataFrame) -> None:
        table = pa.Table.from_pandas(frame, preserve_index=False).replace_schema_metadata(
            {"forkcal_format_version": str(TABLE_VERSION)}
        )
        buffer = io.BytesIO()
        floats = [column for column in frame if frame[column].dtype == float]
        texts = [column for column in frame if column not in floats]
        pq.write_table(
            table, buffer, compression="zstd", compression_level=12, use_dictionary=texts, use_byte_stream_split=floats
        )
        write_atomically(self / name, buffer.getvalue())

    def read_table(self, name: str) -> pd.DataFrame:
        stage = next(stage for stage, names in OUTPUTS.items() if name in names)
        try:
            table = pq.read_table(self / name)
            version = int((table.schema.metadata or {})[b"forkcal_format_version"])
        except FileNotFoundError:
            raise InputError(f"{self / name} is missing; run the {stage} stage first.") from None
        except (pa.ArrowException, OSError, KeyError, ValueError):
            raise InputError(f"{self / name} is truncated or is not forkcal's; run the {stage} stage again.") from None
        if version > TABLE_VERSION:
            raise InputError(
                f"{self / name} has format version {version}, but this forkcal reads up to {TABLE_VERSION}; "
                "upgrade forkcal."
            )
        return table.to_pandas()
