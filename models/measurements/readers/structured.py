"""Tables whose cells have types of their own, as Parquet's do."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...common.errors import InputError
from ..options import Options
from ..values.text_columns import Column, text_column
from .records import cell_text
from .source import PREVIEW_ROWS, Cells, Source
from .unpacking import DataFile


def as_text(column: Any) -> Column:
    if pa.types.is_duration(column.type):
        column = pc.binary_join_element_wise(column.cast(pa.int64()).cast(pa.string()), column.type.unit, "")
    try:
        return column.cast(pa.string()).fill_null("")
    except pa.ArrowException:
        return text_column(map(cell_text, column.to_pylist()))


class ParquetSource(Source):
    """A struct's fields are columns of their own, such as ``timing.total``."""

    def __init__(self, file: DataFile, options: Options) -> None:
        import pyarrow.parquet

        super().__init__(file, options)
        try:
            self._file = pyarrow.parquet.ParquetFile(file.content)
            self.check_row_count(self._file.metadata.num_rows)
            head = next(self._file.iter_batches(PREVIEW_ROWS), None)
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"{self.path} is a truncated or damaged Parquet file ({error}).") from None
        schema = self._file.schema_arrow
        # pandas saves an index that has no name under one of its own; only times in it are of use.
        fields = [
            (place, field)
            for place, field in enumerate(schema)
            if not _is_index(field) or pa.types.is_temporal(field.type)
        ]
        leaves = [
            (place, *leaf)
            for place, field in fields
            for leaf in _leaves(field, "index" if _is_index(field) else field.name)
        ]
        self._places, self.names = [(place, steps) for place, steps, _ in leaves], [name for *_, name in leaves]
        columns = (_field(head.column(place), steps) for place, steps in self._places) if head else ()
        self.preview = list(zip(*(column.to_pylist() for column in columns), strict=True))

    def read(self, indices: Sequence[int]) -> Cells:
        tops, places = self._file.schema_arrow.names, [self._places[index] for index in indices]
        wanted = sorted({place for place, _ in places}) if len(set(tops)) == len(tops) else None
        try:
            table = self._file.read(wanted and [tops[place] for place in wanted])
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"{self.path} is a damaged Parquet file ({error}).") from None
        columns = [_field(table.column(wanted.index(place) if wanted else place), steps) for place, steps in places]
        return Cells(columns, 1 + np.arange(len(table)))


def _is_index(field: Any) -> bool:
    return field.name.startswith("__index_level_")


def _leaves(field: Any, name: str, steps: tuple[int, ...] = ()) -> Iterator[tuple[tuple[int, ...], str]]:
    if not pa.types.is_struct(field.type):
        yield steps, name
        return
    for place, inner in enumerate(field.type):
        yield from _leaves(inner, f"{name}.{inner.name}", (*steps, place))


def _field(column: Any, steps: tuple[int, ...]) -> Column:
    return as_text(pc.struct_field(column, list(steps)) if steps else column)
