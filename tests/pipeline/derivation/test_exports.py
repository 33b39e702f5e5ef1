"""What tracers' exports say beyond their spans' times."""

import numpy as np
import pytest
from task_logs import started
from traces import EPOCH_US, saved_json

from forkcal.pipeline import derive

JOBS = 600
_rng = np.random.default_rng(0)
ARRIVALS, WORK = np.cumsum(_rng.exponential(10_000, JOBS)).round(), _rng.lognormal(np.log(5000), 0.5, JOBS).round()
RATE = 1e6 * (JOBS - 1) / np.ptp(ARRIVALS)
TRACES = [_rng.bytes(16).hex() for _ in range(JOBS)]


def attributes(values):
    return [{"key": key, "value": {"stringValue": value}} for key, value in values.items()]


def span(job, name, parent, start, end, kind=2, **more):
    times = {"startTimeUnixNano": str(1000 * (EPOCH_US + int(start))), "endTimeUnixNano": 1000 * (EPOCH_US + int(end))}
    return {"traceId": TRACES[job], "spanId": name, "parentSpanId": parent, "kind": kind} | times | more


def otlp(*services):
    """Each is its resource's attributes, and its spans."""
    resources = [
        {"resource": {"attributes": attributes(own)}, "scopeSpans": [{"spans": spans}]} for own, spans in services
    ]
    return saved_json({"resourceSpans": resources})


def requests(ends=ARRIVALS + WORK, **more):
    return [span(job, "a", "", ARRIVALS[job], ends[job], **more) for job in range(JOBS)]


def rate(found):
    return 1 / found.system.arrival.mean


@pytest.mark.parametrize("key", ["peer.service", "server.address"])
def test_an_untraced_database_is_a_server(key):
    starts = started(ARRIVALS, 2 * WORK, 2)
    ends, peer = starts + 2 * WORK, attributes({key: "db"})
    calls = [span(job, "b", "a", starts[job], ends[job], 3, attributes=peer) for job in range(JOBS)]
    found = derive(otlp(({"service.name": "api"}, requests(ends) + calls)))
    assert found.system.concurrency == 2 and found.critical_path.typical.idxmax() == "db"


def test_a_sampler_states_the_share():
    assert rate(derive(otlp(({"service.name": "api"}, requests(traceState="a=1,ot=rv:1;th:c"))))) == pytest.approx(
        4 * RATE, rel=1e-3
    )
    tags = [{"key": "sampler.type", "value": "probabilistic"}, {"key": "sampler.param", "value": 0.5}]
    spans = [
        {
            "traceID": trace,
            "spanID": "a",
            "startTime": EPOCH_US + start,
            "duration": work,
            "processID": "p",
            "tags": tags,
        }
        for trace, start, work in zip(TRACES, ARRIVALS, WORK, strict=True)
    ]
    assert rate(derive(saved_json({"data": [{"spans": spans}]}))) == pytest.approx(2 * RATE, rel=1e-3)
    assert rate(derive("traces.json", sampled=1)) == pytest.approx(RATE, rel=1e-3)


@pytest.mark.parametrize("restarts", [False, True])
def test_instances_are_replicas(restarts):
    picked, starts, services = np.random.default_rng(1).integers(3, size=JOBS), np.zeros(JOBS), []
    for replica in range(3):
        own = np.flatnonzero(picked == replica)
        starts[own] = started(ARRIVALS[own], 3 * WORK[own], 1)
        for life, jobs in enumerate(np.array_split(own, 1 + restarts)):
            spans = [span(job, "b", "a", starts[job], starts[job] + 3 * WORK[job] - 1) for job in jobs]
            services.append(({"service.name": "shard", "service.instance.id": f"{replica}-{life}"}, spans))
    path = otlp(({"service.name": "api"}, requests(starts + 3 * WORK)), *services)
    system = derive(path, concurrency={"shard": 1}).system
    assert (system.k, system.pool, system.concurrency) == (1, 3, 1)


@pytest.mark.parametrize("is_linked", [False, True])
@pytest.mark.parametrize("lag", [100, 200_000])
def test_nobody_waits_for_a_consumer(is_linked, lag):
    mails = [span(job, "b", "a", ARRIVALS[job] + lag, ARRIVALS[job] + lag + 500, 5) for job in range(JOBS)]
    for mail in mails if is_linked else ():
        mail |= {"links": [{"traceId": mail["traceId"], "spanId": "a"}], "traceId": mail["traceId"][::-1]}
        mail["parentSpanId"] = ""
    found = derive(otlp(({"service.name": "api"}, requests()), ({"service.name": "mailer"}, mails)))
    assert (rate(found), found.system.lone_time.mean) == pytest.approx((RATE, WORK.mean() / 1e6), rel=1e-3)
    assert "mailer" in found.system.servers and "mailer" not in found.critical_path.index


@pytest.mark.parametrize("fault", ["short ids", "capitals", "late tags", "late duration"])
def test_zipkins_parts_make_whole_traces(fault):
    records = []
    for trace, start, work in zip(TRACES, EPOCH_US + ARRIVALS, WORK, strict=True):
        root = {"traceId": trace, "id": "ab" * 8, "timestamp": start, "duration": work + 20}
        names = {"traceId": trace, "id": "cd" * 8}
        child = names | {"parentId": "ab" * 8, "timestamp": start + 10, "localEndpoint": {"serviceName": "db"}}
        parts = {
            "short ids": [child | {"duration": work, "traceId": trace[16:]}],
            "capitals": [child | {"duration": work, "traceId": trace.upper(), "parentId": "AB" * 8}],
            "late tags": [child | {"duration": work}, names | {"tags": {"late": "1"}}],
            "late duration": [child, names | {"duration": work}],
        }
        records += [root | {"localEndpoint": {"serviceName": "api"}}, *parts[fault]]
    found = derive(saved_json(records))
    assert [found.counts[kind] for kind in ("rows", "jobs", "whole_jobs", "orphan_spans")] == [2 * JOBS, JOBS, JOBS, 0]
