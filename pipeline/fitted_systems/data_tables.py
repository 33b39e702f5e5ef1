"""The tables of times that a system file points to."""

import numpy as np

from ...models.common.arrays import Array
from ...models.measurements.job_files import job_file_bytes
from ...models.systems.job_tables import JobTable


def column_name(column: int) -> str:
    """Users' own names stay out of the tables, where a spreadsheet might run them as formulas."""
    return f"time_{column + 1}"


def table_bytes(times: Array | JobTable) -> bytes:
    if isinstance(times, JobTable):
        return job_file_bytes(times)

    import pyarrow as pa
    import pyarrow.csv

    table = pa.table({column_name(place): np.float32(column) for place, column in enumerate(times.T)})
    sink = pa.BufferOutputStream()
    pyarrow.csv.write_csv(table, sink)
    return sink.getvalue().to_pybytes()
