"""A run folder's two tables as Parquet: written with a checksum, and checked when they are read."""

import hashlib
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ...models.common.errors import InputError

TABLE_VERSION = 1
VERSION_KEY, CHECKSUM_KEY = b"forkcal_format_version", b"forkcal_sha256"
_TEXTS = ("run", "study", "label", "split", "task", "family", "system")
_AMOUNTS = ("round", "k", "rho", "scv", "arrival_scv", "beta")
_RESULT_TEXTS, _RESULT_AMOUNTS = ("warnings", "error"), ("tasks", "seconds")
_CHOICES = {"split": {"train", "validation", "test", "printed"}, "task": {"queue", "light", "brownian"}}
# What pyarrow raises for a file that it cannot make sense of.
UNREADABLE = (pa.ArrowException, OSError, UnicodeDecodeError)


def encoded(frame: pd.DataFrame) -> bytes:
    table = pa.Table.from_pandas(frame, preserve_index=False)
    table = table.replace_schema_metadata({VERSION_KEY: str(TABLE_VERSION), CHECKSUM_KEY: _checksum(table)})
    # The rows of a run repeat its numbers, which compress best as they stand.
    results = [column for column in frame if frame[column].dtype == float and column not in _AMOUNTS]
    texts = [column for column in frame if column in _TEXTS + _RESULT_TEXTS and column != "run"]
    buffer = io.BytesIO()
    pq.write_table(
        table, buffer, compression="zstd", compression_level=19, use_dictionary=texts, use_byte_stream_split=results
    )
    return buffer.getvalue()


def _checksum(table: pa.Table) -> str:
    """Of the values, so that it does not hang on how a version of pyarrow lays them out."""
    digest = hashlib.sha256()
    for name, column in zip(table.column_names, table.columns, strict=True):
        digest.update(name.encode())
        values = column.to_numpy()
        if values.dtype == object:
            digest.update("\0".join(map(str, values)).encode())
        else:
            digest.update((np.where(np.isnan(values), -1.0, values) if values.dtype == float else values).tobytes())
    return digest.hexdigest()


def stored_checksum(path: Path) -> str | None:
    """Of a table that has been read or written whole."""
    return (pq.read_schema(path).metadata.get(CHECKSUM_KEY) or b"").decode() or None


def read(path: Path, has_results: bool, remedy: str) -> pd.DataFrame:
    try:
        table = pq.ParquetFile(pa.BufferReader(path.read_bytes())).read(use_threads=False)
        table.validate(full=True)
        names, metadata = table.column_names, table.schema.metadata or {}
    except UNREADABLE:
        raise InputError(f"{path} is truncated or is not forkcal's; {remedy}.") from None
    version = metadata.get(VERSION_KEY, b"")
    if not version.isdigit() or len(set(names)) < len(names):
        raise InputError(f"{path} is damaged or is not forkcal's; {remedy}.")
    if int(version) > TABLE_VERSION:
        raise InputError(
            f"{path} has format version {int(version)}, but this forkcal reads up to {TABLE_VERSION}; upgrade forkcal."
        )
    if CHECKSUM_KEY in metadata and metadata[CHECKSUM_KEY] != _checksum(table).encode():
        raise InputError(f"{path} is damaged, or was edited: it does not match its checksum; {remedy}.")
    frame = table.replace_schema_metadata().to_pandas()
    if fault := _fault(frame, has_results):
        raise InputError(f"{path} is damaged, or is another table: {fault}; {remedy}.")
    return frame


def _fault(frame: pd.DataFrame, has_results: bool) -> str | None:
    texts, amounts, figures, flags = list(_TEXTS), list(_AMOUNTS), [], []
    if has_results:
        levels = [name.removesuffix("_stderr") for name in frame if name.startswith("p") and name[1:2].isdigit()]
        texts += _RESULT_TEXTS
        amounts += _RESULT_AMOUNTS
        # A point that failed has none of the figures.
        figures, flags = ["mean", "stderr", *levels, *(f"{level}_stderr" for level in levels)], ["converged"]
    for name in (*texts, *amounts, *figures, *flags):
        if name not in frame:
            return f"it lacks the column {name}"
    if frame.empty or (not has_results and "mean" in frame):
        return "it is empty" if frame.empty else "it holds results"
    for name in texts:
        values = frame[name].unique()
        if not all(isinstance(value, str) and value in _CHOICES.get(name, (value,)) for value in values):
            return f"its column {name} holds a value that is not allowed"
    for name in (*amounts, *figures):
        column = frame[name].dropna() if name in figures else frame[name]
        if column.dtype.kind not in "iuf" or not (column >= 0).all():
            return f"its column {name} holds a value that is not allowed"
    return None
