"""HdrHistogram's percentile table."""

import dataclasses
import re
from typing import Any

from ...common import checks
from ...common.errors import InputError
from ..options import Options
from .records import ListedSource
from .unpacking import DataFile

MAX_BYTES = 64 * 2**20
_HDR_HEADER = re.compile(r'(?m)^[ \t]*"?Value[ \t",]+Percentile[ \t",]+TotalCount\b.*\n')


def is_hdr(head: str) -> bool:
    return bool(_HDR_HEADER.search(head))


class HdrSource(ListedSource):
    """HdrHistogram's percentile table, alone or in a report such as wrk2's. Its footer's mean is in the first row."""

    def __init__(self, file: DataFile, options: Options) -> None:
        super().__init__(file, options)
        _, *tables = _HDR_HEADER.split(file.text(MAX_BYTES, "a percentile table"))
        if len(tables) > 1 and not (options.records or "").isdecimal():
            raise InputError(
                f"{self.path} has {len(tables)} percentile tables; choose one with --records 0, 1 and so on."
            )
        table = tables[checks.whole("--records", options.records or 0, 0, len(tables) - 1)]
        body = re.split(r"(?m)^\s*[^\s\d]", table)[0]
        names = ("Value", "Percentile", "TotalCount")
        rows: list[dict[str, Any]] = [
            dict(zip(names, line.split() if len(line.split()) > 2 else line.split(","), strict=False))
            for line in body.split("\n")
            if line.strip()
        ]
        if rows and (footer := re.search(r"#\[Mean\s*=\s*([\d.,]+?),?\s+StdDeviation\s*=\s*([\d.,]+)", table)):
            rows[0] |= {"mean": footer[1], "stddev": footer[2]}
        self.listed = list(rows)
        self.find_fields()
        self.options = dataclasses.replace(
            options, column=options.column or "Value", percentile="Percentile", count="TotalCount", records=None
        )
