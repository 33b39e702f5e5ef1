"""Finished points, each stored the moment it arrives. SQLite's transactions make a row whole or absent."""

import contextlib
import json
import shutil
import sqlite3
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, Self

import msgspec

from ...models.common import checksums
from ...models.common.errors import InputError
from ...models.predictors.fitted import Amount, Form, Number
from ..common.terminal import warn
from .jobs import Result

CACHE_VERSION = 1
_TABLE = "CREATE TABLE IF NOT EXISTS points (key TEXT PRIMARY KEY, result TEXT NOT NULL)"
# SQLite's errors that are about the disk or another process. Any other means that the file is damaged.
_REMEDIES = {
    "SQLITE_BUSY": "another calibration is using it; wait for that, or choose another out",
    "SQLITE_LOCKED": "another calibration is using it; wait for that, or choose another out",
    "SQLITE_FULL": "free some disk space, and the same command will resume",
    "SQLITE_IOERR_WRITE": "free some disk space, and the same command will resume",
    "SQLITE_IOERR": "check the disk, and the same command will resume",
    "SQLITE_CANTOPEN": "check that you may write to it and to its folder",
    "SQLITE_READONLY": "check that you may write to it and to its folder",
    "SQLITE_PERM": "check that you may write to it and to its folder",
}


class _Row(Form):
    k: int
    mean: Amount
    stderr: Amount
    quantiles: list[Amount]
    quantile_stderr: list[float]
    converged: bool
    warnings: str
    derivative: Number = 0.0
    derivative_stderr: Amount = 0.0


class _Result(Form):
    rows: Annotated[list[_Row], msgspec.Meta(min_length=1)]
    tasks: int
    seconds: Amount
    sha256: str | None = None


class Cache:
    """Only the parent process, which holds the run folder's lock, opens the file itself.

    With ``read_only`` it opens a copy, which neither disturbs a calibration that is under way nor waits for it.
    """

    _database: sqlite3.Connection

    def __init__(self, path: Path, read_only: bool = False) -> None:
        self.path, self._closing = path, contextlib.ExitStack()
        file = self._copy() if read_only else path
        try:
            if not self._opens(file):
                self._database.close()
                if not read_only:
                    warn(f"{path} is damaged, so its points will be simulated again.")
                number = len(list(file.parent.glob(f"{file.name}.damaged*")))
                for part in (part for part in (file, file.with_name(f"{file.name}-wal")) if part.exists()):
                    part.rename(part.with_name(part.name.replace(file.name, f"{file.name}.damaged{number}")))
                self._opens(file)
        except InputError:
            self._closing.close()
            raise

    def _copy(self) -> Path:
        folder = Path(self._closing.enter_context(tempfile.TemporaryDirectory()))
        for name in self.path.name, f"{self.path.name}-wal":
            with contextlib.suppress(FileNotFoundError, NotADirectoryError):
                shutil.copyfile(self.path.with_name(name), folder / name)
        return folder / self.path.name

    def _opens(self, file: Path) -> bool:
        """Whether the file is sound."""
        try:
            self._database = database = sqlite3.connect(file, isolation_level=None)
            self._closing.callback(database.close)
            database.text_factory = bytes
            # Set before the first read, this lets the log work without shared memory, as on a network disk.
            database.execute("PRAGMA locking_mode = EXCLUSIVE")
            if (version := database.execute("PRAGMA user_version").fetchone()[0]) > CACHE_VERSION:
                raise InputError(
                    f"{self.path} has format version {version}, but this forkcal reads up to {CACHE_VERSION}; "
                    "upgrade forkcal."
                )
            if database.execute("PRAGMA integrity_check").fetchone()[0] != b"ok":
                return False
            database.executescript(
                "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;"
                f"{_TABLE}; PRAGMA user_version = {CACHE_VERSION}; SELECT key, result FROM points LIMIT 1;"
            )
        except sqlite3.DatabaseError as error:
            if _remedy(error):
                raise self._unusable(error) from None
            return False
        except UnicodeDecodeError:  # in SQLite's own message, which quotes the damage
            return False
        return True

    def fetch(self, keys: Iterable[str]) -> dict[str, Result]:
        """The sound results among those stored under the keys."""
        try:
            rows = {
                key: self._database.execute("SELECT result FROM points WHERE key = ?", (key,)).fetchone()
                for key in keys
            }
        except sqlite3.DatabaseError as error:
            raise self._unusable(error) from None
        results = {key: _checked(key, row[0]) for key, row in rows.items() if row}
        if damaged := sum(result is None for result in results.values()):
            warn(f"{self.path} is damaged in {damaged:,} of its points, which will be simulated again.")
        return {key: result for key, result in results.items() if result}

    def store(self, key: str, result: Result) -> None:
        text = json.dumps({**result, checksums.KEY: checksums.checksum({**result, "key": key})})
        try:
            self._database.execute("INSERT OR REPLACE INTO points VALUES (?, ?)", (key, text))
        except sqlite3.DatabaseError as error:
            raise self._unusable(error) from None

    def _unusable(self, error: sqlite3.Error) -> InputError:
        remedy = _remedy(error) or "it is damaged; delete it, which costs only time"
        return InputError(f"Cannot use {self.path} ({error}): {remedy}.")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.close()


def _remedy(error: sqlite3.Error) -> str | None:
    name = getattr(error, "sqlite_errorname", "")
    return next((remedy for start, remedy in _REMEDIES.items() if name.startswith(start)), None)


def _checked(key: str, text: Any) -> Result | None:
    try:
        result = json.loads(text if isinstance(text, bytes) else b"")
        msgspec.convert(result, _Result)
    except (ValueError, msgspec.ValidationError):
        return None
    return result if checksums.is_intact(result | {"key": key}) else None
