"""The values of the flags in ``options``, as they were typed. Each command's own record extends one of these."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ...models.measurements.options import Options

Text = str | None
Repeated = tuple[str, ...]


def spelled(name: str) -> str:
    """A field's flag."""
    return "--" + {"as_json": "json", "show_all": "all", "quantiles": "quantile", "settings": "set"}.get(
        name, name
    ).replace("_", "-")


@dataclass(frozen=True)
class TableFlags:
    """How a file becomes a table."""

    decimal: Text
    encoding: Text
    sheet: Text
    delimiter: Text
    records: Text

    def table_options(self) -> Options:
        return Options.checked({name: getattr(self, name) for name in TABLE_FLAGS})


TABLE_FLAGS = tuple(TableFlags.__dataclass_fields__)


@dataclass(frozen=True)
class RowFlags(TableFlags):
    where: Repeated
    unit: Text
    day_first: bool | None
    header: bool | None


@dataclass(frozen=True)
class ReaderFlags(RowFlags):
    """Which of a table's cells are the times."""

    column: Text
    start: Text
    end: Text
    count: Text
    percentile: Text
    durations: bool
    pattern: Text


READER_FLAGS = tuple(ReaderFlags.__dataclass_fields__)


@dataclass(frozen=True)
class FileFlags(ReaderFlags):
    service_file: Text
    arrival_file: Text
    arrival_gaps: bool
    service_column: Text
    service_where: Repeated
    service_unit: Text
    service_delimiter: Text
    service_records: Text
    arrival_column: Text
    arrival_where: Repeated
    arrival_unit: Text
    arrival_delimiter: Text
    arrival_records: Text


@dataclass(frozen=True)
class SystemFlags(FileFlags):
    system: Text
    k: Text
    rho: Text
    rate: Text
    clients: Text
    think: Text
    scv: Text
    sd: Text
    mean: Text
    family: Text
    service_percentiles: Text
    beta: Text
    arrival_scv: Text
    keys: Mapping[str, Any]  # the system options that were given
