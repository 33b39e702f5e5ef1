"""Telling forkcal's own files from other people's of the same name."""

import contextlib
import json
import re
import sqlite3
from collections.abc import Callable, Iterable
from pathlib import Path

import pyarrow.parquet as pq

from ...models.common.errors import InputError
from . import stored_tables

HEAD_BYTES = 4096
# Whether a file is ours; None if it cannot be read well enough to tell, as when it is damaged.
Verdict = bool | None


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(HEAD_BYTES)


def _config(path: Path) -> Verdict:
    keys = re.findall(rb"^(\w+):", path.read_bytes(), re.MULTILINE)
    return {b"name", b"out", b"stages", b"dry_run", b"design", b"simulation", b"executor", b"limits"} <= set(keys)


def _table(path: Path) -> Verdict:
    try:
        return stored_tables.VERSION_KEY in (pq.read_schema(path).metadata or {})
    except stored_tables.UNREADABLE:
        return None


def _json_with(*keys: str) -> Callable[[Path], Verdict]:
    def verdict(path: Path) -> Verdict:
        try:
            document = json.loads(path.read_bytes())
        except (ValueError, RecursionError):
            return None
        # Damage may have changed one of the keys.
        return isinstance(document, dict) and sum(key not in document for key in keys) <= 1

    return verdict


def _starts_like(start: bytes, mark: bytes = b"") -> Callable[[Path], Verdict]:
    def verdict(path: Path) -> Verdict:
        head = _head(path).replace(b"\r", b"").removeprefix(b"\xef\xbb\xbf")
        return None if start.startswith(head) else head.startswith(start) and mark in head

    return verdict


def _cache(path: Path) -> Verdict:
    """Read as immutable, which takes no lock and leaves no journal."""
    uri = f"{path.absolute().as_uri()}?immutable=1"
    try:
        with contextlib.closing(sqlite3.connect(uri, uri=True)) as database:
            tables = [sql for (sql,) in database.execute("SELECT sql FROM sqlite_master WHERE type = 'table'")]
    except (sqlite3.DatabaseError, UnicodeDecodeError):
        return None
    return len(tables) == 1 and "points (key TEXT PRIMARY KEY, result TEXT" in tables[0] if tables else None


_VERDICTS: dict[str, Callable[[Path], Verdict]] = {
    "config.yaml": _config,
    "design.parquet": _table,
    "simulations.parquet": _table,
    "predictors.json": _json_with("format_version", "predictors", "arrays_sha256", "provenance"),
    "predictors.npz": lambda _: None,
    "coefficients.csv": _starts_like(b"predictor,name,value,stderr,"),
    "multirun.csv": _starts_like(b"folder,", b"status,predictor,verdict,mean_p95,"),
    "metrics.json": _json_with("format_version", "ranking", "gates", "held_out"),
    "report.html": _starts_like(b"<!doctype html>", b"<title>forkcal audit"),
    "cache.sqlite": _cache,
    # It is empty, except where the disk has no flock: then it names its holder.
    ".lock": lambda path: bool(re.match(rb"\d+\r?\n\S+\r?\n", _head(path))),
}
# Any of these, if it is ours, makes its folder a run folder. A damaged file there is then taken to be ours too.
_WITNESSES = ("config.yaml", "design.parquet", "simulations.parquet", "predictors.json", "cache.sqlite")


def _verdict(path: Path) -> Verdict:
    if path.is_dir():
        return None if path.name == "history" else False
    return _VERDICTS[path.name](path) if path.name in _VERDICTS else False


def refuse_foreign_files(folder: Path, names: Iterable[str]) -> None:
    """Raise if anything under these names is not forkcal's to replace. An empty file has nothing to lose."""
    for path in (folder / name for name in names):
        if not path.exists() or (path.is_file() and not path.stat().st_size) or (verdict := _verdict(path)):
            continue
        if verdict is False or not any((folder / name).is_file() and _verdict(folder / name) for name in _WITNESSES):
            raise InputError(
                f"{path} is not forkcal's, or is damaged past knowing, and would be overwritten; move it away, or "
                "choose another out."
            )
