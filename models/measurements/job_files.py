"""A table of measured jobs as a Parquet file, with a row for each task."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from ..common.documents import existing_file
from ..common.errors import InputError
from ..systems.job_tables import FLAT_FORMAT, JOBS_FORMAT, NO_SERVER, JobTable, Requests, checked_format
from .readers.unpacking import MAX_FILE_BYTES

FORMAT_KEY = b"forkcal.jobs.format"
MAX_TASKS = 10_000_000


def job_file_bytes(jobs: JobTable) -> bytes:
    columns = {
        "job": jobs.job,
        "server": pa.array(jobs.names, pa.string()).take(pa.array(jobs.server, mask=jobs.server == NO_SERVER)),
        "time": np.float32(jobs.time),
        "delay": np.float32(jobs.delay),
        "after": pa.ListArray.from_arrays(jobs.first_need.astype(np.int32), jobs.after.astype(np.int32)),
        **jobs.requests._asdict(),
    }
    sink, table = pa.BufferOutputStream(), pa.table(columns, metadata={FORMAT_KEY: str(JOBS_FORMAT)})
    pyarrow.parquet.write_table(table, sink, compression="zstd", write_page_checksum=True)
    return sink.getvalue().to_pybytes()


def read_job_file(path: Path) -> JobTable:
    try:
        file = pyarrow.parquet.ParquetFile(existing_file(path, MAX_FILE_BYTES), page_checksum_verification=True)
        if FORMAT_KEY not in (marks := file.schema_arrow.metadata or {}):
            raise InputError(f"{path} is not a table of jobs that forkcal derive wrote.")
        version = checked_format(marks[FORMAT_KEY].decode(errors="replace"), str(path))
        if file.metadata.num_rows > MAX_TASKS:
            raise InputError(f"{path} has more tasks than the limit of {MAX_TASKS:,}.")
        table = file.read().combine_chunks()
        servers, job = pc.dictionary_encode(table["server"].chunk(0)), table["job"].to_numpy()
        jobs = JobTable(
            names=servers.dictionary.to_pylist(),
            sizes=np.diff(np.r_[0, np.flatnonzero(np.diff(job)) + 1, len(job)]),
            server=servers.indices.fill_null(NO_SERVER).to_numpy(),
            time=table["time"].to_numpy(),
            delay=table["delay"].to_numpy(),
            needs=pc.list_value_length(table["after"]).to_numpy(),
            after=pc.list_flatten(table["after"]).to_numpy(),
            requests=None if version == FLAT_FORMAT else [table[name].to_numpy() for name in Requests._fields],
        )
        jobs.check_requests()
        return jobs
    except (pa.ArrowException, OSError, KeyError, IndexError) as error:
        raise InputError(f"{path} is damaged, or is no table of jobs ({error}); derive the system again.") from None
