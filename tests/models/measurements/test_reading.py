import datetime
import json
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from forkcal.models import InputError, read_sample
from forkcal.models.measurements.readers import source

VALUES = [1234.5, 20.25, 3.0, 987.125]
ROWS = [["étape", "Elapsed", "ok"], *[[f"n{index}", value, "true"] for index, value in enumerate(VALUES)]]


def saved(content, encoding="utf-8"):
    Path("data.dat").write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
    return "data.dat"


def joined(delimiter=",", number=str, end="\n"):
    return "".join(
        delimiter.join(number(cell) if isinstance(cell, float) else cell for cell in row) + end for row in ROWS
    )


SPELLINGS = {
    "plain": joined(),
    "byte-order mark": joined().encode("utf-8-sig"),
    "utf-16": joined("\t", end="\r\n").encode("utf-16"),
    "utf-16 unmarked": joined().encode("utf-16-le"),
    "code page": joined().encode("cp1252"),
    "old line ends": joined(end="\r"),
    "decimal comma": joined(";", lambda value: str(value).replace(".", ",")),
    "both separators": joined(";", lambda value: f"{value:,}".translate(str.maketrans(",.", ".,"))),
    "thousands": joined(",", lambda value: f'"{value:,}"'),
    "spaced thousands": joined("|", lambda value: f"{value:,}".replace(",", "\u202f")),
    "titles": "Load test, second try\nRun,5\n\n" + joined(),
    "padded titles and blanks": "Load test,,\n,,\n" + joined(end="\n,,\n"),
    "declared separator": "sep=;\n" + joined(";"),
    "spaces": joined("   "),
    "fenced": f"```csv\n{joined()}```\n",
    "padding": joined(" , "),
    "total": joined() + "Total,2244.875,\n\n",
    "short rows": joined().replace("3.0,true", "3.0"),
    "json lines": "".join(json.dumps(dict(zip(ROWS[0], row, strict=True))) + "\n" for row in ROWS[1:]),
    "json array": json.dumps([{"Elapsed": value} for value in VALUES], indent=1),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_one_table_reads_the_same_however_it_is_saved(name):
    assert read_sample(saved(SPELLINGS[name]), "ELAPSED").values.tolist() == VALUES


def test_parquet_and_xlsx_under_any_name():
    pd.DataFrame(ROWS[1:], columns=ROWS[0]).assign(took=pd.to_timedelta(VALUES, "ms")).to_parquet("a.bin")
    book = openpyxl.Workbook()
    for row in [["A title"], [], *ROWS]:
        book.active.append(row)
    book.create_sheet("notes").append(["nothing here"])
    book.save("b.bin")
    assert read_sample("a.bin", 1).values.tolist() == read_sample("b.bin", "elapsed").values.tolist() == VALUES
    assert read_sample("a.bin", "took").values * 1000 == pytest.approx(VALUES)
    assert read_sample("b.bin").values.tolist() == VALUES  # the other sheet has no numbers
    book.create_sheet("more").append([1, 2])
    book.save("b.bin")
    with pytest.raises(InputError, match="--sheet Sheet or --sheet more"):
        read_sample("b.bin")


@pytest.mark.parametrize(
    ("text", "options", "values", "unit"),
    [
        ("1.5\n2\n\n3e2\n", {}, [1.5, 2, 300], None),
        ("took\n1,5\n2,25\n", {}, [1.5, 2.25], None),
        ("999\n1,234\n", {"decimal": "."}, [999, 1234], None),
        ("1,234\n2,500\n", {"decimal": ","}, [1.234, 2.5], None),
        ("1000, 133576, 0\n1000, 46553, 1\n", {"column": 1}, [133576, 46553], None),
        ("t\n219ms\n1m 23s\n00:02:14\n1.5 h\n0\n40µs\n", {}, [0.219, 83, 134, 5400, 0, 4e-5], "s"),
        ("t\n02:14\n", {"unit": "s"}, [134], "s"),
        ("t\n5\n", {"unit": "ms"}, [5], "ms"),
        ('{"data": {"value": 2}, "m": "a"}\n{"data": {"value": 3}, "m": "b"}\n', {"where": {"m": "b"}}, [3], None),
        (
            "t,ok,code\n1,TRUE,200.0\n2,false,200\n3,true,500\n",
            {"column": "t", "where": ["ok=true", "code!=500"]},
            [1],
            None,
        ),
    ],
)
def test_durations(text, options, values, unit):
    sample = read_sample(saved(text), **options)
    assert (sample.values.tolist(), sample.unit) == (pytest.approx(values), unit)


START = datetime.datetime(2024, 3, 13, 23, 59, 58, tzinfo=datetime.UTC)
INSTANTS = [START + datetime.timedelta(seconds=offset) for offset in (3, 0, 1, 50_000)]


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y-%m-%d %H:%M:%S.%f0",
        "%Y-%m-%d %H:%M:%S,000",
        "%Y/%m/%d %H:%M:%S",
        "%d.%m.%Y %H:%M:%S",
        "%m/%d/%y %I:%M:%S %p",
        "[%d/%b/%Y:%H:%M:%S %z]",
        "%a, %d %b %Y %H:%M:%S GMT",
        "%b %d %H:%M:%S",
        "%B %d, %Y %I:%M:%S %p",
        "%Y%m%dT%H%M%S",
        "%Y-%m-%d %H:%M:%S CET",
    ],
)
def test_dates_in_any_order(spelling):
    text = "at\n" + "\n".join(instant.strftime(spelling) for instant in INSTANTS)
    assert read_sample(saved(text), timestamps=True).values == pytest.approx([1, 2, 49_997])


@pytest.mark.parametrize("scale", [1, 10**3, 10**6, 10**9])
def test_epoch_numbers_keep_their_last_digit(scale):
    sample = read_sample(saved("\n".join(str(1_700_000_000 * scale + step) for step in (0, 1, 3))), timestamps=True)
    assert (sample.values * scale, sample.unit) == (pytest.approx([1, 2]), "s")


@pytest.mark.parametrize(
    ("text", "options", "flag"),
    [
        ("a,b\n1,2.5\n", {}, "--column"),
        ("t\n1,234\n2,500\n", {}, "--decimal"),
        ("1,5\n2,5\n", {}, "--decimal"),
        ("n;t\na;1.234\nb;2.500\n", {}, "--decimal"),
        ("t\n01/02/2024 10:00\n02/02/2024 10:00\n", {"timestamps": True}, "--day-first"),
        ("t\n5ms\n7\n", {}, "--unit"),
        ("t\n45363.5\n45363.75\n", {"timestamps": True}, "--unit d"),
        ("t\n02:14\n", {}, "--unit"),
        ("t\n2024-01-01\n2024-01-02\n", {}, "--timestamps"),
        ("t,ok\n1,yes\n", {"where": "ok=true"}, "holds 'yes'"),
        ("took\n1\n", {"column": "tok"}, "did you mean 'took'"),
        ("took\n", {}, "no rows"),
        (b"\x1f\x8b\x08", {}, "compressed"),
        (b"PAR1\0\0", {}, "truncated"),
        ("1," * 2**20, {}, "limit"),
        ('{"a":' * 100 + "1" + "}" * 100, {}, "limit"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_an_ambiguous_or_bad_file_names_the_remedy(text, options, flag):
    with pytest.raises(InputError, match=flag):
        read_sample(saved(text), **options)


def test_every_skipped_row_is_reported():
    sample = read_sample(saved("title\nid,t\na,1\nb,\nc,timeout\nd,-4\ne,1,5\nf,2\ng,NaN\nh,3\ni,4\n"), "t")
    assert sample.values.tolist() == [1, 2, 3, 4]
    assert sample.skipped == {
        "above the table": [1],
        "with more cells than the table has columns": [7],
        "empty": [4],
        "not a duration": [5, 9],
        "negative": [6],
    }
    assert ["likely the slowest" in note for note in sample.notes] == [True, *[False] * 5]


def test_too_many_rows_are_refused(monkeypatch):
    monkeypatch.setattr(source, "MAX_ROWS", 10)
    with pytest.raises(InputError, match="limit of 10"):
        read_sample(saved("1\n" * 11))


def test_syslogs_dates_pass_a_leap_day():
    text = "at,what\nFeb 28 23:59:59,a\nFeb 29 00:00:01,b\nMar  1 00:00:01,c\n"
    assert read_sample(saved(text), "at", timestamps=True).values.tolist() == [2, 86400]


@pytest.mark.parametrize(
    ("dates", "guess"),
    [
        (["Dec 31 23:59:59", "Jan  1 00:00:01"], "to run into a new year."),
        (["Jan  1 00:00:01", "Dec 31 23:59:59"], "to run into a new year."),
        (["Wed 31 Dec 11:59:59 PM", "Thu 1 Jan 12:00:01 AM"], "to run into a new year."),
        (["Feb 28 23:59:59", "Mar  1 00:00:01"], "to have a February of 28 days."),
        (["28 Feb 23:59:59.5", "29 Feb 00:00:01.5"], None),
        (["March 31, 23:59:59 CET", "April 1, 00:00:01 CET"], None),
        (["Wed Feb 28 23:59:59 2024", "Thu Feb 29 00:00:01 2024"], None),
    ],
)
def test_dates_with_no_year_have_no_false_break(dates, guess):
    sample = read_sample(saved("at;what\n" + "".join(f"{date};a\n" for date in dates)), "at", timestamps=True)
    assert sample.values.tolist() == [2]
    assert [note.partition("were taken ")[2] for note in sample.notes] == ([guess] if guess else [])


def test_dates_with_and_without_a_year_do_not_mix():
    with pytest.raises(InputError, match="some of its dates have a year"):
        read_sample(saved("at;what\nMar 1 10:00;a\nMar 2 2024 10:00;b\n"), "at", timestamps=True)


@given(st.lists(st.floats(1e-9, 1e12), min_size=1, max_size=30), st.sampled_from(",;\t"))
def test_numbers_come_back_exactly(values, delimiter):
    text = "".join(f"x{delimiter}{value!r}\n" for value in values)
    file = saved(f"name{delimiter}t\n{text}")
    try:
        sample = read_sample(file, "t", decimal=".")
    except InputError as error:
        # The one refusal allowed, since values such as 1e12 alone are more likely instants.
        assert "epoch timestamps" in str(error) and max(values) >= 1e8
        sample = read_sample(file, "t", decimal=".", durations=True)
    assert sample.values.tolist() == values


RNG = np.random.default_rng(1)
STEADY = RNG.exponential(size=4000)


@pytest.mark.parametrize(
    ("values", "timestamps", "asked", "words"),
    [
        (STEADY[:50], False, {}, "Too few"),
        (STEADY, False, {"k": 32, "quantiles": [0.99]}, "K = 32 and the 0.99 quantile"),
        (STEADY + np.roll(STEADY, 1), False, {}, "autocorrelation"),
        (STEADY * np.linspace(1, 2, 4000), False, {}, "drift"),
        (STEADY * np.repeat(RNG.choice([0.1, 1], 40), 100), True, {}, "bursts"),
        (np.r_[STEADY, 900, STEADY], True, {}, "long break"),
        (np.diff(np.cumsum(STEADY).round()), True, {}, "coarse"),
    ],
)
def test_broken_assumptions_draw_warnings(values, timestamps, asked, words):
    def warnings(values, **asked):
        np.savetxt("t.txt", np.cumsum(values) if timestamps else values)
        return read_sample("t.txt", timestamps=timestamps).warnings(**asked)

    assert any(words in message for message in warnings(values, **asked))
    assert warnings(STEADY) == ()
