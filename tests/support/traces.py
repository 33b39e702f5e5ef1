"""Traces of known systems, made by a plain loop that shares nothing with forkcal, and saved as tracers save them."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

TREE = {"job": "job", "server": "server", "start": "start", "end": "end", "span_id": "span", "parent_id": "parent"}
TREE_FLAGS = "--job job --server server --start start --end end --span-id span --parent-id parent"
EPOCH_US = 1_800_000_000_000_000


def searches(jobs, seed=0):
    """Lone jobs that start at 0, in ms: the front works for 1, asks two shards at once, works for 0.5, asks a store,
    which asks its disk, and works for 0.25."""
    rng, rows = np.random.default_rng(seed), []
    for job, (left, right, disk) in enumerate(rng.lognormal(np.log([3, 2, 2]), 0.4, (jobs, 3))):
        asked = 1.5 + max(left, right)
        rows += [
            (job, "a", None, "front", 0.0, asked + disk + 1.25),
            (job, "b", "a", "left", 1.0, 1 + left),
            (job, "c", "a", "right", 1.0, 1 + right),
            (job, "d", "a", "store", asked, asked + disk + 1),
            (job, "e", "d", "disk", asked + 0.5, asked + disk + 0.5),
        ]
    return pd.DataFrame(rows, columns=["job", "span", "parent", "server", "start", "end"])


def arriving(lone, rate, contention=0.0, seed=0):
    """The lone jobs under Poisson arrivals, each slowed by 1 + contention × (the other jobs in flight)."""
    sizes = lone.groupby("job").end.max().to_numpy()
    arrivals = np.cumsum(np.random.default_rng([seed, 1]).exponential(1 / rate, len(sizes)))
    # `done` is the work that a job which was always in flight would have had.
    now, done, ends, origins, real, virtual = 0.0, 0.0, [], [], [0.0], [0.0]
    for arrival, size in zip([*arrivals, np.inf], [*sizes, 0], strict=True):
        while ends and (due := now + (min(ends) - done) * (1 + contention * (len(ends) - 1))) <= arrival:
            now, done = due, min(ends)
            ends.remove(done)
            real.append(now), virtual.append(done)
        if arrival < np.inf:
            now, done = arrival, done + (arrival - now) / (1 + contention * max(len(ends) - 1, 0))
            real.append(now), virtual.append(done), origins.append(done), ends.append(done + size)
    origin = np.array(origins)[lone.job]
    return lone.assign(**{side: np.interp(origin + lone[side], virtual, real) for side in ("start", "end")})


def with_client_spans(spans, skews):
    """Each call also has a span of its caller's, 0.1 longer at each end; and each server's clock is off by its skew."""
    calls = spans[spans.parent.notna()]
    callers = calls.merge(spans, left_on=["job", "parent"], right_on=["job", "span"], suffixes=("", "_above"))
    clients = callers.assign(span=callers.span + "0", server=callers.server_above, kind="client")[[*spans, "kind"]]
    served = calls.assign(parent=calls.span + "0", start=calls.start + 0.1, end=calls.end - 0.1, kind="server")
    every = pd.concat([spans[spans.parent.isna()].assign(kind="server"), clients, served], ignore_index=True)
    skew = every.server.map(skews).fillna(0)
    return every.assign(start=every.start + skew, end=every.end + skew)


def _fields(spans):
    for row in spans.assign(failed=spans.get("failed", False), kind=spans.get("kind", "server")).itertuples():
        start, length = EPOCH_US + round(1000 * row.start), round(1000 * row.end) - round(1000 * row.start)
        yield row, f"{row.job * 7919**3:032x}", start, length, row.parent if isinstance(row.parent, str) else None


def jaeger(spans):
    traces = {}
    for row, trace, start, length, parent in _fields(spans):
        own = traces.setdefault(trace, {"traceID": trace, "spans": [], "processes": {}})
        own["processes"][f"p-{row.server}"] = {"serviceName": row.server, "tags": []}
        tags = {"span.kind": row.kind, "http.method": "GET"} | ({"error": True} if row.failed else {})
        own["spans"].append(
            {"traceID": trace, "spanID": row.span, "operationName": "get", "startTime": start, "duration": length}
            | {"references": [{"refType": "CHILD_OF", "traceID": trace, "spanID": parent}] if parent else []}
            | {"processID": f"p-{row.server}", "tags": [{"key": key, "value": value} for key, value in tags.items()]}
        )
    return {"data": list(traces.values()), "errors": None}


def zipkin(spans):
    """The two sides of a call share an id."""
    records = []
    for row, trace, start, length, parent in _fields(spans):
        is_shared = bool(parent) and parent.endswith("0")
        records.append(
            {"traceId": trace, "id": row.span.removesuffix("0"), "timestamp": start, "duration": length}
            | {"kind": row.kind.upper(), "localEndpoint": {"serviceName": row.server}, "shared": is_shared}
            | ({"parentId": "a" if is_shared else parent} if parent else {})
            | ({"tags": {"error": ""}} if row.failed else {})
        )
    return records


def otlp(spans):
    by_service = {}
    for row, trace, start, length, parent in _fields(spans):
        by_service.setdefault(row.server, []).append(
            {"traceId": trace, "spanId": row.span, "parentSpanId": parent or "", "kind": 2 + (row.kind == "client")}
            | {"startTimeUnixNano": str(1000 * start), "endTimeUnixNano": str(1000 * (start + length))}
            | {"status": {"code": 2} if row.failed else {}}
        )
    resources = [
        {"resource": {"attributes": [{"key": "service.name", "value": {"stringValue": name}}]}}
        | {"scopeSpans": [{"spans": own}]}
        for name, own in by_service.items()
    ]
    return {"resourceSpans": resources}


def saved_json(document, path="traces.json"):
    Path(path).write_text(json.dumps(document))
    return path
