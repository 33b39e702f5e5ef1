"""Load tests as their authors save them."""

import json
import re
import shlex
from pathlib import Path

import pytest

from forkcal.models import InputError
from forkcal.models.measurements.load_tests.reading import read_load_test
from forkcal.models.measurements.load_tests.roles import named_roles
from forkcal.models.measurements.options import Options

OPEN = [(20, None, {"mean": 11, "p99": 34}), (40, None, {"mean": 13, "p99": 41})]
CLOSED = [(None, 1, {"mean": 10, "p99": 27}), (None, 2, {"mean": 15, "p99": 41})]
REPORT = """Running 30s test
  2 threads and {0} connections
  Thread Stats   Avg      Stdev     Max   +/- Stdev
    Latency     {1}ms    3.55ms  53.35ms   89.03%
    Req/Sec     50.18    49.76   71.09    76.64%
     99%   {2}ms
Requests/sec: {3}
Transfer/sec:    169.25MB
"""


def read(*paths, column=(), **options):
    test = read_load_test(list(map(Path, paths)), Options.checked({"unit": "ms"} | options), named_roles(column), None)
    figures = ({each.name: round(each.value, 6) for each in run.figures} for run in test.runs)
    return [
        (run.rate and round(1000 * run.rate, 6), run.clients, own) for run, own in zip(test.runs, figures, strict=True)
    ]


def saved(text, name="test.csv"):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text(text)
    return name


@pytest.mark.parametrize(
    ("text", "runs"),
    [
        ("Throughput (rpm),avg,p99\n1200,11,34\n2400,13,41\n", OPEN),
        ("kops,avg,p99\n0.02,11,34\n0.04,13,41\n", OPEN),
        ("usersPerSec,avg,p99\n20,11,34\n40,13,41\n", OPEN),
        ("rate,connections,avg,p99\n20,100,11,34\n40,100,13,41\n", OPEN),
        ("target rps,VUs,avg,p99\n20,50,11,34\n40,80,13,41\n", OPEN),
        ("ActualQPS,latency,p99,cpu_avg,avg bytes\n20,11,34,30,9\n40,13,41,70,9\n", OPEN),
        ("#kind avg p99 QPS\nget 11 34 20\nget 13 41 40\nNote: sender was busy\n", OPEN),
        (
            "Type   Ops/sec   Hits/sec   Avg. Latency   p99 Latency\n" * 2 + "Totals 20 3 11 34\nTotals 40 5 13 41\n",
            OPEN,
        ),
        (
            "# Runs\n\n| RPS | avg | p99 |\n|--:|--|--|\n| **20** | ~11 ms | 34 |\n|40 req/s|13|41|\n\n2 cores",
            OPEN,
        ),
        (
            '{"runs": [{"qps": 20, "lat": {"mean": 11, "p99": 34}}, {"qps": 40, "lat": {"mean": 13, "p99": 41}}]}',
            OPEN,
        ),
        ("max_concurrency,request_rate,mean_e2el_ms,p99_e2el_ms\n1,inf,10,27\n2,inf,15,41\n", CLOSED),
        (
            "threads,connections,Latency Avg,99%,Requests/sec,Transfer/sec\n1,1,10,27,100,8KB\n1,2,15,41,133,9KB\n",
            CLOSED,
        ),
        (
            "Concurrency,Inferences/Second,Client Send,Avg latency,p99 latency\n1,100,120,10,27\n2,133,130,15,41\n",
            CLOSED,
        ),
        (REPORT.format(1, 10, 27, 100) + REPORT.format(2, 15, 41, 133), CLOSED),
    ],
)
def test_each_column_is_read_by_its_kind(text, runs):
    assert read(saved(text)) == runs


@pytest.mark.parametrize("separator", [",", ";", "\t", "|", "   "])
@pytest.mark.parametrize("case", [str.upper, str.lower])
@pytest.mark.parametrize("title", ["", "Results of 3 May\n\n"])
def test_separators_letter_cases_and_titles_change_nothing(separator, case, title):
    text = title + case("Rate,Avg_ms,P99_ms,P99_9_ms\n20,11,34,50\n40,13,41,60\n").replace(",", separator)
    assert read(saved(text)) == [(*run[:2], run[2] | {"p99.9": last}) for run, last in zip(OPEN, (50, 60), strict=True)]


def test_a_folder_or_several_files_give_a_run_each():
    for clients, _, figures in ((run[1], *run[::2]) for run in CLOSED):
        saved(REPORT.format(clients, *figures.values(), 1000 * clients / figures["mean"]), f"reports/{clients}.txt")
        saved(json.dumps({"latency": figures, "samples": [1, 2]}), f"documents/users_{clients}.json")
        parts = "Name,Requests/s,Average Response Time,99%\n/a,1,5,9\nAggregated,100,{mean},{p99}\n"
        saved(parts.format(**figures), f"totals/clients-{clients}_stats.csv")
    assert read("reports") == read("documents") == read("totals") == read("reports/1.txt", "reports/2.txt") == CLOSED


@pytest.mark.parametrize(
    "text",
    [
        "rate,mean_latency,p99_latency,mean_first_byte_ms,p99_first_byte_ms\n20,11,34,1,2\n40,13,41,1,3\n",
        "step,avg,p99\n20,11,34\n40,13,41\n",
        "build,rate,avg,p99\nold,20,11,34\nold,40,13,41\nnew,20,5,9\nnew,40,6,11\n",
    ],
)
def test_a_refusal_gives_a_flag_that_works(text):
    with pytest.raises(InputError) as refusal:
        read(saved(text))
    name, value = shlex.split(re.search(r"--\w+ \S+?(?=\.?( or |$))", str(refusal.value))[0])
    assert read("test.csv", **{name[2:]: value}) == OPEN


def test_one_runs_endpoints_are_no_load_test():
    with pytest.raises(InputError, match="is one run"):
        read(saved("Name,Requests/s,50%\n/a,20,10\n/b,30,11\nAggregated,50,11\n"))


@pytest.mark.parametrize(
    "words", ["predict --k 2 --k 4", "tune --measured a --out b --out=c", "inspect a --unit s --unit ms"]
)
def test_a_flag_that_takes_one_value_is_refused_twice(forkcal, words):
    assert forkcal(words).refused("is given twice")
