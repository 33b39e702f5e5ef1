"""The edges of workbooks and Parquet files."""

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest

from forkcal.models import InputError, read_sample

TIMES = [30, 10, 45]


def test_a_far_cell_is_refused_by_its_name_before_the_sheet_is_laid_out():
    book = openpyxl.Workbook()
    for cell in ["ms", *TIMES]:
        book.active.append([cell])
    book.active["CP1048576"] = "x"
    book.save("a.xlsx")
    with pytest.raises(InputError, match="CP1048576"):
        read_sample("a.xlsx")


def test_columns_of_one_name_are_told_apart_by_their_index():
    pyarrow.parquet.write_table(pa.table([[7, 1, 4], TIMES], names=["ms", "ms"]), "a.parquet")
    assert read_sample("a.parquet", 1).values.tolist() == TIMES
    with pytest.raises(InputError, match=r"--column 0 .* or --column 1"):
        read_sample("a.parquet", "ms")


def test_an_index_of_times_with_no_name_is_a_column():
    pd.DataFrame({"ms": TIMES}, pd.to_datetime([0, 2, 7], unit="s")).to_parquet("a.parquet")
    assert read_sample("a.parquet", timestamps=True).values.tolist() == [2, 5]


def test_a_structs_fields_are_columns():
    pyarrow.parquet.write_table(pa.table({"timing": [{"dns": 1, "total": time} for time in TIMES]}), "a.parquet")
    assert read_sample("a.parquet", "timing.total").values.tolist() == TIMES
