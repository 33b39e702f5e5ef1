"""Finished points, each stored the moment it arrives. SQLite's transactions make a row whole or absent."""

import json
import sqlite3
from collections.abc import Iterable
from pathlib import Path
from typing import Self

from ...models.errors import InputError
from ..terminal import warn
from .jobs import Result

CACHE_VERSION = 1


class Cache:
    """Only the parent process, which holds the run folder's lock, opens this."""

    _database: sqlite3.Connection

    def __init__(self, path: Path, read_only: bool = False) -> None:
        self.path = path
        try:
            self._open(read_only)
        except sqlite3.OperationalError as error:
            raise self._unwritable(error) from None
        except sqlite3.DatabaseError:
            self._database.close()
            aside = path.with_name(f"{path.name}.damaged{len(list(path.parent.glob(path.name + '.damaged*')))}")
            warn(f"{path} is damaged, so its points will be simulated again.")
            if read_only:
                self._database = _empty()
                return
            path.rename(aside)
            self._open(read_only)

    def _open(self, read_only: bool) -> None:
        if read_only and not self.path.exists():
            self._database = _empty()
            return
        self._database = database = sqlite3.connect(self.path, isolation_level=None)
        if (version := database.execute("PRAGMA user_version").fetchone()[0]) > CACHE_VERSION:
            raise InputError(
                f"{self.path} has format version {version}, but this forkcal reads up to {CACHE_VERSION}; "
                "upgrade forkcal."
            )
        if database.execute("PRAGMA quick_check").fetchone()[0] != "ok":
            raise sqlite3.DatabaseError
        if not read_only:
            # With exclusive locking the write-ahead log needs no shared memory, so network disks work too.
            database.executescript(
                "PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;"
                f"{_TABLE}; PRAGMA user_version = {CACHE_VERSION};"
            )

    def fetch(self, keys: Iterable[str]) -> dict[str, Result]:
        rows = (
            self._database.execute("SELECT key, result FROM points WHERE key = ?", (key,)).fetchone() for key in keys
        )
        return {row[0]: json.loads(row[1]) for row in rows if row}

    def store(self, key: str, result: Result) -> None:
        try:
            self._database.execute("INSERT OR REPLACE INTO points VALUES (?, ?)", (key, json.dumps(result)))
        except sqlite3.OperationalError as error:
            raise self._unwritable(error) from None

    def _unwritable(self, error: Exception) -> InputError:
        return InputError(
            f"Cannot write to {self.path} ({error}); free some disk space, and the same command will resume."
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._database.close()


_TABLE = "CREATE TABLE IF NOT EXISTS points (key TEXT PRIMARY KEY, result TEXT NOT NULL)"


def _empty() -> sqlite3.Connection:
    database = sqlite3.connect(":memory:")
    database.execute(_TABLE)
    return database
