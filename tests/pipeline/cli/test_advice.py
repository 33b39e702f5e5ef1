"""Every flag that a message suggests is pasted back, as a shell would split it, and must give a right reading."""

import json
import re
import shlex

import pytest
from data_files import lines, write

from forkcal.pipeline.cli import main

FLAGS = re.compile(r"(?:--[a-z]+ (?:(?:'[^']*'|\"[^\"]*\")+|\S*[^\s.,;]) ?)+")
TIMES, EPOCH = [30, 10, 45, 15], 1_700_000_000_000
TAGGED = lines(
    "USER\tall\t{0}\t{0}\nREQUEST\t/a\t{0}\t{1}",
    *zip(*[(EPOCH + 500 * i, EPOCH + 500 * i + t) for i, t in enumerate(TIMES)], strict=True),
)
BUCKETS = lines("{},{},{}", range(10), [0, 20, 60, 20, 0, 0, 0, 0, 0, 0], [0, 0, 20, 60, 20, 0, 0, 0, 0, 0])
RUNS = [{"benchmark": name, "raw": {"times": times}} for name, times in (("a b", TIMES), ("c", [900, 700]))]

# Each file, and the means of all the readings that its advice leads to.
CASES = {
    "names with spaces and quotes": ("wait (ms),it's time $x\n" + lines("{},{}", TIMES, [1, 3, 2, 2]), [25, 2]),
    "statuses and rates beside a time": ("a,Requests/s,b\n" + lines("200,{},{}", [5.5, 3, 9, 1], TIMES), [25]),
    "rows of several kinds": (TAGGED, [0.025]),
    "counts by core": ("time,core 1,core 2\n" + BUCKETS, [2, 3]),
    "groups' percentiles": ("Name,Average,50%,99%\nGET /a,5,4,20\nGET /b,50,40,200\n", [5]),
    "two summaries": (
        {"read latency": {"mean": 5, "p50": 4, "p99": 20}, "write latency": {"mean": 9, "p50": 7, "p99": 40}},
        [5, 9],
    ),
    "several metrics": ("metric,value\nvus,1\nreq duration,20\nreq duration,30\n", [25]),
    "several labels": (lines("x queue_time={}ms; db_time={}ms", TIMES, [1, 3, 2, 2]), [0.025, 0.002]),
    "several lists": ({"cold reads": [{"ms": 9}, {"ms": 7}], "warm reads": [{"ms": 1}, {"ms": 3}]}, [8, 2]),
    "several benchmarks": (RUNS, [25]),
}


def means_reached(flags, capsys):
    status, printed = main(["inspect", "data.dat", "--json", *flags]), capsys.readouterr()
    found = None if status else json.loads(printed.out)
    told = printed.err if status else " ".join(note for note in found["warnings"] if note.startswith("Pooled"))
    if not told:
        return [found["mean"]]
    offered = FLAGS.findall(told.split("For a time inside")[0])
    assert offered and len(flags) < 10, told
    return [mean for each in offered for mean in means_reached([*flags, *shlex.split(each)], capsys)]


@pytest.mark.parametrize("case", CASES)
def test_advice_leads_to_right_readings_only(case, capsys):
    content, means = CASES[case]
    write(content)
    assert means_reached([], capsys) == pytest.approx(means)
