"""Times inside the lines of logs: under a declared header, after a label, in part of a cell, or by a pattern."""

import pytest
from data_files import lines, read

from forkcal.models import InputError

TIMES = [30, 10, 45, 20, 140, 25]
CLOCKS = [f"2026-03-01 09:00:{second:02}" for second in range(6)]
FIELDS = "#Software: A server\n#Fields: date time cs-uri s-port sc-status sc-bytes time-taken\n"
PROXY = lines("lb 192.0.2.1:400 web 0/0/1/{}/{} 200 {} 1/1/0/0/0", [t - 1 for t in TIMES], TIMES, range(900, 300, -100))


@pytest.mark.parametrize(
    ("text", "options", "scale"),
    [
        (FIELDS + lines("{} /a 80 200 512 {}", CLOCKS, TIMES), {}, 1),
        (2 * FIELDS + lines("{} /a 80 200 512 {}", CLOCKS, TIMES), {"column": "time-taken"}, 1),
        (lines("{} LOG: duration: {} ms statement: select {}", CLOCKS, TIMES, ["a, b" * t for t in TIMES]), {}, 1e-3),
        (lines("GET /a completed in {}ms", TIMES), {}, 1e-3),
        (lines("a wait={}ms, and run_time={}ms", TIMES[::-1], TIMES), {"column": "run_time"}, 1e-3),
        (PROXY, {}, 1),
        (PROXY, {"column": 3, "pattern": r"/(\d+)$"}, 1),
        (lines("<<7|{}>> x", TIMES), {"pattern": r"\|(\d+)>"}, 1),
        (lines("a<{}>", TIMES) + "b<9>\n", {"pattern": r"(?P<k>\w)<(?P<t>\d+)", "column": "t", "where": "k=a"}, 1),
        (lines("{},{}", CLOCKS, TIMES), {}, 1),
    ],
    ids=["fields", "fields twice", "label", "lead", "labels", "part", "cell", "pattern", "groups", "date, comma"],
)
def test_the_times_are_found(text, options, scale):
    assert read(text, **options).values == pytest.approx([scale * time for time in TIMES])


def test_lines_without_the_time_are_reported():
    assert read("starting up\n" + lines("query took {} ms", TIMES)).skipped == {"with no such time": [1]}


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        (FIELDS + lines("{} /a 80 200 512 {}", CLOCKS, TIMES) + "#Fields: date time\n", {}, "other fields in row 9"),
        ("a 1\n", {"pattern": r"\d+"}, "needs a group"),
        ("a 1\n", {"pattern": r"(\d)\1"}, "no back-reference"),
        ("a 1\n", {"pattern": "(" + "a" * 2000 + ")"}, "limit"),
        # An engine that backtracks would never end on this.
        ("a" * 5000 + "!\n", {"pattern": r"^((a+)+)$"}, "No line"),
        (lines("x /a 200 {} -", [500, 90, 7000, 310]), {}, "HTTP statuses.*sizes of replies.*--pattern"),
        ("ms,text\n" + "1,a\n" * 2000 + "2," + "a" * 2**20 + "\n", {"column": "ms"}, "line past the limit"),
    ],
    ids=["new fields", "no group", "back-reference", "long pattern", "nested repeats", "no time", "a late long line"],
)
def test_what_cannot_be_read_is_refused(text, options, words):
    with pytest.raises(InputError, match=words):
        read(text, **options)


@pytest.mark.parametrize("zone", ["{}:00[Europe/Oslo]", " {}00 CET", " GMT{}00", " GMT{}00 (Central European Time)"])
def test_an_offset_counts_whatever_name_goes_with_it(zone):
    clocks = ["02:59:55" + zone.format("+02"), "02:59:59" + zone.format("+02"), "02:00:05" + zone.format("+01")]
    assert read("at\n" + lines("2025-10-26 {}", clocks), timestamps=True).values.tolist() == [4, 6]
