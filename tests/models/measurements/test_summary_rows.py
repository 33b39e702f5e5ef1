"""Totals, summary rows and other figures that are no single times."""

import re

import pytest
from data_files import lines, read, write

from forkcal.models import InputError, Percentiles, read_system

REPORT = (
    "Name,Request Count,Average Response Time,Average Content Size,Requests/s,50%,90%,99%\n"
    "/a,600,28,512,10.2,20,55,190\n/b,400,70,2048,6.7,50,130,420\nAggregated,1000,44.8,1126,16.9,30,95,310\n"
)
RUN = "Running a test\n Stats  Avg  Stdev  Max\n Latency 5ms 4ms 31ms\n 9000 requests in 30.06s\n"


@pytest.mark.parametrize(
    ("content", "options", "count", "law"),
    [
        (REPORT, {}, 1000, Percentiles({0.5: 30, 0.9: 95, 0.99: 310}, 44.8)),
        (
            REPORT.replace("\n", ",\n").replace("1000", '"1,000"'),
            {},
            1000,
            Percentiles({0.5: 30, 0.9: 95, 0.99: 310}, 44.8),
        ),
        (REPORT, {"where": "Name=/a"}, 600, Percentiles({0.5: 20, 0.9: 55, 0.99: 190}, 28)),
        (
            {"spec": {"timeoutSeconds": 3}, "out": {"requests": 90, "latency": {"mean": 5, "p50": 4, "p99": 19}}},
            {},
            90,
            Percentiles({0.5: 4, 0.99: 19}, 5),
        ),
        ("figure,value\np50 latency,4\np99 latency,19\nrequests,90\n", {}, 90, Percentiles({0.5: 4, 0.99: 19})),
        (
            RUN + "Distribution\n 50%  4ms\n 90% 8ms\n 99% 19ms (slow)\n",
            {},
            None,
            Percentiles({0.5: 0.004, 0.9: 0.008, 0.99: 0.019}, mean=0.005),
        ),
    ],
    ids=["the row of totals", "as a sheet saves it", "a chosen row", "an object", "labels", "a report's lines"],
)
def test_a_summary_becomes_a_law(content, options, count, law):
    sample = read(content, **options)
    assert (sample.count, sample.distribution()) == (count, law)


def test_a_summarys_count_is_of_its_own_times():
    latency = {"avg": 5, "med": 4, "p(95)": 12}
    assert read({"latency": latency, "data_sent": {"count": 9000}, "reqs": {"count": 70}}).count == 70
    figures = {"numberOfRequests": (80, 50), "meanResponseTime": (9, 4), "stdDev": (9, 2), "percentiles1": (6, 3)}
    sample = read(
        {name: {"total": each[0], "ok": each[1]} for name, each in figures.items()}, column="response time ok"
    )
    assert (sample.count, sample.mean) == (50, pytest.approx(4, rel=0.01))


def test_a_mean_and_a_deviation_make_a_lognormal_law():
    sample = read("count,mean_ms,stddev_ms\n400,10,5\n")
    assert (sample.distribution().mean, sample.distribution().scv) == pytest.approx((10, 0.25), rel=0.02)
    assert "taken for lognormal" in " ".join(sample.notes)


@pytest.mark.parametrize("options", [{}, {"count": "calls"}])
def test_totals_are_shared_among_their_calls(options):
    sample = read("query,calls,total_time,mean_time\na,90,18,0.2\nb,10,62,6.2\n", **options)
    assert (sample.count, sample.mean) == (100, pytest.approx(0.8))
    assert "averages hide the spread" in " ".join(sample.notes)


@pytest.mark.parametrize("row", ["{}|{}", "{:,.1f}|{}"])
def test_batches_that_grow_with_their_iterations_are_totals(row):
    sample = read("measured_value|iteration_count\n" + lines(row, [505, 1980, 3535, 3980], [5, 20, 35, 40]))
    assert (sample.count, sample.mean) == (100, pytest.approx(100))


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("CPUTimeRAW|ReqCPUS\n720|1\n11520|4\n", {}, "processor time"),
        ("benchmark,ms\na,1\nb,50\na,2\n", {}, "several benchmarks.*--where benchmark=a"),
        ("name,score,unit\na,4.5,ms/op\nb,3.2,ms/op\n", {"column": "score"}, "averages over many operations"),
        ("status,ms\nok,1\nok.,900\nok,2\n", {"where": "status=ok"}, "nearly match 'ok', with 'ok.'"),
        ("run,requests/s\n1,5.5\n2,3.5\n", {"column": "requests/s"}, "may hold rates"),
    ],
)
def test_what_may_mislead_is_noted(text, options, words):
    assert re.search(words, " ".join(read(text, **options).notes))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("name,Requests/s,timeout\na,10.5,30\nb,3.25,60\n", "seems to hold rates.*seems to hold settings"),
        (2 * RUN, "report of whole runs"),
        ("name,score,unit\na,41.5,ops/ms\nb,3.2,ops/ms\n", "rates"),
        ("[R], Throughput(ops/sec), 5\n[R], AverageLatency(us), 9\n[R], MaxLatency(us), 40\n[R], 0, 20\n", "kinds"),
    ],
)
def test_figures_that_are_no_times_are_not_offered(text, words):
    with pytest.raises(InputError, match=words) as refusal:
        read(text)
    assert "--column" not in str(refusal.value)


def test_each_records_list_is_one_job_of_a_joint_law(tmp_path):
    write(lines('{{"shard_ms": [{}, {}, {}]}}', [5, 9, 2], [6, 7, 3], [4, 8, 1]))
    (tmp_path / "system.yaml").write_text(
        "arrival: {family: exponential, mean: 20}\nservice: {family: joint, file: data.dat}\n"
    )
    system = read_system(tmp_path / "system.yaml")
    assert (system.k, system.service.mean) == (3, pytest.approx(5))
