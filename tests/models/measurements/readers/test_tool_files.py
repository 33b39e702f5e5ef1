"""The files that benchmark, tracing and monitoring tools write: each kind is read rightly, or refused by name."""

import bz2
import gc
import gzip
import json
import lzma
import re
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from data_files import lines, read
from hypothesis import given
from hypothesis import strategies as st

from forkcal.models import Counted, Histogram, InputError, Percentiles, read_sample
from forkcal.models.measurements.readers import markup, unpacking

TIMES, STARTS = [30, 10, 40, 20], [0, 50, 70, 130]
ENDS = np.add(STARTS, TIMES)
EPOCH = 1_700_000_000_000
SPANS = [{"spanID": f"s{time}", "duration": time} for time in TIMES]
LOAD_TEST = "RUN\tsim\tid\t1700000000000\n" + "USER\tsim\tSTART\t1700000000001\n" * 9
LOAD_TEST += lines("REQUEST\t\thome\t{}\t{}\tOK", np.add(EPOCH, STARTS), EPOCH + ENDS)
JAEGER = {
    "data": [
        {
            "spans": [
                span
                | {"processID": f"p{number % 2}", "tags": [{"key": "peer", "value": "db"}], "logs": [{"timestamp": 5}]}
                for number, span in enumerate(SPANS)
            ],
            "processes": {"p0": {"serviceName": "web"}, "p1": {"serviceName": "db"}},
        }
    ]
}


def otlp(service, starts, ends):
    spans = [
        {"startTimeUnixNano": str(EPOCH * 10**6 + start), "endTimeUnixNano": str(EPOCH * 10**6 + end)}
        for start, end in zip(starts, map(int, ends), strict=True)
    ]
    resource = {"attributes": [{"key": "service.name", "value": {"stringValue": service}}]}
    return json.dumps({"resourceSpans": [{"resource": resource, "scopeSpans": [{"spans": spans}]}]}) + "\n"


OTLP_LINES = otlp("web", STARTS, ENDS) + otlp("db", [0], [999])
RUNS = {"results": [{"command": name, "mean": 25, "stddev": 9, "times": TIMES, "exit_codes": [0] * 4} for name in "ab"]}

READ = {
    "numbered rows between spaces": ("run ms\n" + lines("{} {}0", range(1, 5), TIMES), {}, 10),
    "thousands between spaces": ("ms\n" + lines("{} 000", TIMES), {}, 1000),
    "aligned numbers": ("  start   seconds  bytes\n" + lines("  {:5.2f}  {:8.2f}     12", STARTS, TIMES), {}, 1),
    "a delimiter of several marks": ("a::took\n" + lines("x,y::{}", TIMES), {"delimiter": "::"}, 1),
    "dates": (
        "job_id,start,end\n" + lines("50{},2024-05-01T10:0{}:00,2024-05-01T10:0{}:{}", *[range(4)] * 3, TIMES),
        {},
        1,
    ),
    "epoch start and end": (LOAD_TEST, {"start": 3, "end": 4, "where": "0=REQUEST"}, 1e-3),
    "offsets": ("# build log v5\n" + lines("{}\t{}\t0\ta.o", STARTS, ENDS), {"start": 0, "end": 1}, 1),
    "over midnight": (
        "day,from,to\n1.5.2024,23:59:50,00:00:20\n" + lines("2.5.2024,10:00:00,10:00:{}", TIMES[1:]),
        {"day_first": True},
        1,
    ),
    "a longer row": (lines("REQUEST\thome\t{}\t{}", TIMES, ["OK", "OK", "KO\ttimed out", "OK"]), {}, 1),
    "a longer row under a header": (
        "name,ms,note\n" + lines("a,{},{}", TIMES, ["ok", "ok", "slow, very", "ok"]),
        {},
        1,
    ),
    "a comma in a label": ("name,ms,ok\n" + lines("{},{},yes", ["a", "b", "c, d", "e"], TIMES), {}, 1),
    "a web server's log": (
        lines('10.0.0.7 - - [01/May/2024:10:00:00 +0000] "GET /a HTTP/1.1" 200 "x, y" {}', TIMES),
        {"column": -1},
        1,
    ),
    "a log that starts with a date": (lines("2024-05-01 10:00:00 INFO took {}ms", TIMES), {}, 1e-3),
    "ltsv": (lines("method:GET\tstatus:200\tapptime:{}", TIMES), {}, 1),
    "logfmt": (lines('level=info msg="done, at last" took={}ms', TIMES), {}, 1e-3),
    "iso durations": ("t\n" + lines("PT{}S", TIMES), {}, 1),
    "a late key": ('{"id": 1}\n' * 500 + lines('{{"id": 2, "ms": {}}}', TIMES), {}, 1),
    "one line": (json.dumps({"total_count": 4, "jobs": SPANS}), {}, 1),
    "keyed records": ({f"job{number}": {"ms": time} for number, time in enumerate([*TIMES, *[None] * 5])}, {}, 1),
    "jaeger": (JAEGER, {"where": ["tags.peer=db", "serviceName!=none"]}, 1),
    "otlp": (OTLP_LINES, {"where": "service.name=web"}, 1e-9),
    "zipkin": ([SPANS[:1], SPANS[1:]], {}, 1),
    "chrome, left open": ('[{"ph": "M"},\n' + lines('{{"ph": "X", "ts": {}, "dur": {}}},', STARTS, TIMES), {}, 1),
    "hyperfine": (RUNS, {"where": "command=b"}, 1),
    "hyperfine by place": (RUNS, {"records": "results[1].times"}, 1),
    "junit": (
        '<testsuites time="100">'
        + lines('<testsuite tests="1" time="9"><testcase time="{}"/></testsuite>', TIMES)
        + "</testsuites>",
        {},
        1,
    ),
    "jmeter": (
        '<?xml version="1.0"?><testResults>'
        + lines('<httpSample t="{}" lt="1"><httpSample t="2"/></httpSample>', TIMES)
        + "</testResults>",
        {"column": "t"},
        1,
    ),
    "xml elements": (
        '<r xmlns="urn:x">' + lines("<job><name>a &amp; b</name><took>{}</took></job>", TIMES) + "</r>",
        {},
        1,
    ),
}


@pytest.mark.parametrize("kind", READ)
def test_each_kind_gives_its_times(kind):
    content, options, factor = READ[kind]
    assert read(content, **options).values == pytest.approx(np.multiply(TIMES, factor))


RISING = np.cumsum(np.tile(TIMES, 10))
REFUSED = {
    "an identifier": ("job_id,state\n501,ok\n507,ok\n", {}, "identifiers.*--durations"),
    "row numbers": ("what,state\n" + lines("{},ok", range(9)), {}, "the rows' numbers"),
    "a count": ("ms,retry_count\n5,1\n7,3\n", {"column": "retry_count"}, "holds counts"),
    "bytes": ("url,bytes\na,500\nb,70\n", {}, "other quantity"),
    "epoch times": (LOAD_TEST, {"column": 4, "where": "0=REQUEST"}, "epoch timestamps.*--start and --end"),
    "offsets": (lines("{}\t{}\ta.o", RISING, RISING + 25), {"column": 1}, "offsets.*--start 0 --end 1"),
    "a named end": ("start,end\n" + lines("{},{}", STARTS, ENDS), {"column": "end"}, "instants"),
    "averages": (
        "Name,Request Count,Average Response Time,50%\n/a,900,10,9\n/b,100,110,90\n",
        {},
        "averages or percentiles",
    ),
    "several metrics": ("metric_name,metric_value\nvus,1\nreq_duration,20\n", {}, "--where metric_name=req_duration"),
    "a delay beside start and end": (
        "start,end,extra_delay\n0,5,1\n2,9,0\n",
        {},
        "--start start --end end, or --column",
    ),
    "spaces either way": ("size ms\n1 250\n7 310\n", {}, "--delimiter none.*--delimiter space"),
    "thousands without quotes": ("id,ms\na,5\nb,1,250\nc,7\n", {}, "'1,250'.*--decimal"),
    "swapped ends": ("a,b\n" + lines("{},{}", ENDS, STARTS), {"start": "a", "end": "b"}, "swap"),
    "half a pair": ("a,b\n1,2\n", {"start": "a"}, "go together"),
    "two lists": ({"reads": SPANS, "writes": SPANS}, {}, r"--records reads \(for 4 records\) or --records writes"),
    "no such list": ({"reads": SPANS}, {"records": "read"}, "did you mean 'reads'"),
    "cut json": ('{"spans": [\n{"duration": 1},', {}, "truncated"),
    "cut xml": ('<a><b time="1"/>', {}, "truncated"),
    "entities": ('<!DOCTYPE a [<!ENTITY x "1">]><a><b time="&x;"/></a>', {}, "entities, which are never expanded"),
    "deep xml": ("<a>" * 99, {}, "limit"),
    "a cut archive": (gzip.compress(b"1\n2\n" * 99)[:-9], {}, "cannot be unpacked"),
    "sqlite": (b"SQLite format 3\0", {}, "an SQLite database, a format that is not read"),
    "a tar archive": (gzip.compress(b"\0" * 257 + b"ustar"), {}, "an archive of files"),
    "html": ("<!DOCTYPE html><html></html>", {}, "an HTML page"),
    "yaml": ("jobs:\n  - ms: 1\n", {}, "YAML"),
    "an interval log": ('"StartTimestamp","Interval_Compressed_Histogram"\n0.1,HISTFAAAAEV4\n', {}, "interval log"),
    "a broken count": ("ms,count\n1,900\n2,80\n5,many\n9,1\n", {"count": "count"}, "row 4"),
    "several groups": ("op,pct,ms\na,p50,1\na,p99,5\nb,p50,2\nb,p99,3\n", {}, "choose one with --where"),
}


@pytest.mark.parametrize("kind", REFUSED)
def test_what_is_no_duration_or_cannot_be_read_is_refused_by_name(kind):
    content, options, words = REFUSED[kind]
    with pytest.raises(InputError, match=words):
        read(content, **options)


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        ("avg_ms\n5\n7\n", {}, "may hold averages"),
        ("Name,Requests,50%,99%\n/a,900,9,30\n/b,100,90,400\n", {"column": "99%"}, "may hold averages"),
        (RUNS, {"column": "mean"}, "may hold averages"),
        ("Agent,Calls,Handle Time (AVG)\na,9,0:04:10\nb,7,0:03:05\n", {"column": "Handle Time (AVG)"}, "may hold av"),
        ("start,completion_time\n100,7\n200,3\n300,9\n", {"column": "completion_time"}, "may hold instants"),
        ("city,population\na,500\nb,70\n", {}, "may hold anything"),
        ("ms,count\n5.5,3\n1.2,7\n3.1,1\n", {"column": "ms"}, "add --count count"),
        ("ms\n5\n7\n>30000\n", {}, "likely the slowest"),
        ("start,end\n0,5\n2,9\n4,\n", {}, "still running"),
        (RUNS, {}, "Pooled the times of 2 .* --where results.command"),
        (READ["jmeter"][0], {"column": "t"}, "Left out 4 records"),
        (lines("{}", np.random.default_rng(0).exponential(size=99)), {"timestamps": True}, "--arrival-gaps"),
        ("name,ms\ncafé,1\nnaïve,2\n".encode("cp1252"), {"where": "name=naïve"}, "read as cp1252"),
        ("le\n0.5\n1\n2.5\n", {}, "may hold the edges of buckets"),
        ("le,count\n1,30\n2,20\n5,4\n", {}, "running totals; but they fall"),
        ("ms\n1\n", {"records": "spans"}, "--records does not apply"),
    ],
)
def test_what_may_be_wrong_is_noted(content, options, words):
    assert [note for note in read(content, **options).notes if re.search(words, note)]


def test_durations_overrules_every_suspicion():
    sample = read("job_id,count\n501,3\n507,1\n", column="job_id", durations=True)
    assert (sample.values.tolist(), sample.notes) == ([501, 507], ())


def test_benchmarks_in_nanoseconds_are_not_taken_for_epoch_times():
    assert read("1712000000\n1650000000\n1801000000\n1690000000\n", unit="ns").notes == ()


def test_days_count():
    assert read("JobID|Elapsed\n1|02:00:00\n2|1-12:00:00\n3|2-00:30\n").values.tolist() == [7200, 129_600, 174_600]


def test_a_time_of_day_finds_its_date_or_its_next_day():
    table = "date,arrive\n2024-05-01,09:00:00\n2024-05-01,09:01:00\n2024-05-02,09:00:30\n"
    for column in (None, "arrive", "date", "date+arrive"):
        assert read(table, column=column, timestamps=True).values.tolist() == [60, 86_370]
    assert read("23:59:00\n23:59:50\n00:00:10\n", timestamps=True).values.tolist() == [50, 20]


def test_a_sorted_file_is_said_to_be_so_and_not_to_drift():
    (warning,) = read(lines("{}", np.sort(np.random.default_rng(0).exponential(size=200)))).warnings()
    assert "sorted, so their order tells nothing" in warning


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        *(("durée", each) for each in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")),
        ("время ответа", "cp1251"),
        ("応答時間", "cp932"),
        ("响应时间", "gb18030"),
    ],
)
def test_a_column_is_found_by_its_name_in_any_usual_encoding(name, encoding):
    assert read(f"id,{name}\n1,2.5\n2,3.5\n".encode(encoding), column=name).values.tolist() == [2.5, 3.5]


def test_a_western_micro_sign_keeps_its_unit_and_a_late_accent_is_seen():
    assert read("latency (µs)\n12\n15\n".encode("cp1252")).unit == read("latency (us)\n12\n15\n").unit
    late = "name,ms\n" + "plain,1\n" * 200_000 + "café,2\n"
    assert read(late.encode("cp1252"), where="name=café").values.tolist() == [2]


def test_a_plain_file_is_read_whatever_its_name():
    Path("times.csv.gz").write_text("1\n2\n")
    assert read_sample("times.csv.gz").values.tolist() == [1, 2]


def zstd(data):
    return pa.compress(data, "zstd", asbytes=True)


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zstd])
def test_compressed_files_are_opened_within_the_limit_and_leave_nothing(pack, monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    assert read(pack(lines('{{"ms": {}}}', TIMES).encode())).values.tolist() == TIMES
    monkeypatch.setattr(unpacking, "MAX_FILE_BYTES", 10_000)
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        read(pack(b"1\n" * 6000))
    monkeypatch.setattr(markup, "MAX_DOCUMENT_BYTES", 1000)
    with pytest.raises(InputError, match=r"limit .* for nested JSON"):
        read(pack(json.dumps({"spans": SPANS * 20}).encode()))
    gc.collect()
    assert [path.name for path in tmp_path.iterdir()] == ["data.dat"]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("latency_ms,count\n1,900\n2,80\n5,15\n100,5\n", {}),
        ("ms;Frequency\n100;5\n5;15\n2;80\n1;900\nTotal;1.000\n", {}),
        ('ms,cumulative count\n1,900\n2,980\n5,995\n100,"1,000"\n', {}),
        ("   900 1\n    80 2\n    15 5\n     5 100\n", {"column": 1, "count": 0}),
    ],
)
def test_values_with_counts(text, options):
    sample = read(text, **options)
    assert (sample.count, sample.distribution()) == (1000, Counted([1, 2, 5, 100], [900, 80, 15, 5]))
    assert sample.scv == pytest.approx(np.var(np.repeat([1, 2, 5, 100], [900, 80, 15, 5]), ddof=1) / 1.635**2)


def series(labels, scale=1):
    buckets = lines(
        f'task_seconds_bucket{{{{{labels}le="{{}}"}}}} {{}}',
        ["0.1", "0.5", "1", "+Inf"],
        np.multiply([50, 90, 99, 100], scale),
    )
    return buckets + f"task_seconds_sum{{{labels}}} {25 * scale}\ntask_seconds_count{{{labels}}} {100 * scale}\n"


BUCKETS = Histogram([0, 0.1, 0.5, 1, np.inf], [50, 40, 9, 1])


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("le,count\n0.1,50\n0.5,90\n1,99\n+Inf,100\n", {}),
        ("bucket,count\n0-0.1,50\n0.1-0.5,40\n0.5 - 1,9\n>1,1\n", {}),
        ("bucket,count\n<=0.1,50\n<=0.5,40\n<=1,9\n1+,1\n", {}),
        ("low,high,n\n0,0.1,50\n0.1,0.5,40\n0.5,1,9\n1,,1\n", {"start": "low", "end": "high", "count": "n"}),
    ],
)
def test_buckets_however_they_are_spelled(text, options):
    assert read(text, **options).distribution() == BUCKETS


def test_prometheus_series_are_chosen_or_added_and_keep_their_sum():
    one = read("# TYPE task_seconds histogram\n" + series(""))
    assert (one.count, one.mean, one.unit, one.quantiles([0.9])) == (
        100,
        pytest.approx(0.25),
        "s",
        {0.9: pytest.approx(0.5)},
    )
    several = "up 1\n" + series('op="a",dc="x",') + series('op="b",dc="x",', 3) + series('op="a",dc="y",', 10)
    counts = [read(several, where=where).count for where in (["op=a", "dc=y"], "dc=x", "metric=task_seconds")]
    assert counts == [1000, 400, 1400]
    with pytest.raises(InputError, match="differ in dc and op"):
        read(several)
    with pytest.raises(InputError, match="different buckets"):
        read(series('op="a",') + series('op="b",').replace('"0.5"', '"0.4"'), column="task_seconds")
    with pytest.raises(InputError, match=r"stated mean of 0\.01 does not fit"):
        read(series("").replace("} 25", "} 1"))


POINTS = Percentiles({0.5: 10, 0.9: 20, 0.999: 400})


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("percentile,latency_ms\np50,10\np90,20\np99.9,400\n", {}),
        ("min 2\n50% 10\n90% 20\n99.9% 400\nmax 900\n", {}),
        ("Percentage served,Time in ms\n50,10\n90,20\n99.9,400\n", {}),
        ("percentile,latency\n%,ms\n50,10\n90,20\n99.9,400\n", {}),
        ("a;b\n0,5;10\n0,9;20\n0,999;400\n", {"percentile": "a"}),
        (lines('rpc{{quantile="{}"}} {}', [0.5, 0.9, 0.999], [10, 20, 400]), {}),
    ],
)
def test_percentile_tables(text, options):
    sample = read(text, **options)
    assert (sample.distribution(), sample.count) == (POINTS, None)


def test_a_stated_mean_is_used():
    assert read("stat,ms\nmean,15\np50,10\np90,20\np999,400\n").distribution() == Percentiles(POINTS.points, 15)
    rows = lines("{:9.3f} {:9.6f} {:6} 2.00", [1, 4, 9, 9, 30], [0, 0.5, 0.9, 0.91, 1], [1, 500, 910, 910, 1000])
    footer = "#[Mean    =  5.500, StdDeviation   =  4.400]\n#[Max = 30.0, Total count = 1000]\n  1000 requests in 1s\n"
    sample = read(f"Running 1s test\n\n   Value   Percentile   TotalCount 1/(1-Percentile)\n\n{rows}{footer}")
    assert (sample.count, sample.mean, sample.scv, sample.quantiles([0.5])[0.5]) == pytest.approx((1000, 5.5, 0.64, 4))


KEYS = st.sampled_from(["ms", "spans", "key", "value", "count", "le", "start", "end", "a.b", "", "percentile"])
LEAVES = st.none() | st.booleans() | st.integers(-5, 10**13) | st.sampled_from([0.5, "p50", "5ms", "x", "1-2"])


@given(st.recursive(LEAVES, lambda inner: st.lists(inner, max_size=4) | st.dictionaries(KEYS, inner, max_size=4)))
def test_any_json_gives_times_or_one_sentence(document):
    try:
        sample = read(json.dumps(document))
    except InputError as error:
        assert "\n" not in str(error)
    else:
        assert 0 < sample.mean < np.inf
