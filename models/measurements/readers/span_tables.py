"""An export's spans as a table of tasks: whole spans, in the traces that caused them, on the servers that ran them."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ...common import checks
from ..options import Options
from ..values.text_columns import Column, stacked
from .source import PREVIEW_ROWS, Cells, Source
from .span_ids import in_lower_case, trace_ids
from .trace_exports import CLIENT, CONSUMER, UNSTATED_SHARE, Export

COLUMNS = (
    "trace",
    "span",
    "parent",
    "service",
    "operation",
    "kind",
    "start_ns",
    "end_ns",
    "error",
    "server",
    "machine",
)
REPLICA_MARK = "#"
# A message may cause another, and so on, this many times.
MOST_LINKS = 20


class SpanSource(Source):
    """``sampled`` is the share of the traces that the exports say were kept, if they do."""

    def __init__(self, path: Path, exports: Sequence[Export], options: Options) -> None:
        super().__init__(exports[0].file, options)
        self.path, self.names = path, list(COLUMNS)
        spans = pa.concat_tables(export.spans for export in exports)
        self.check_row_count(len(spans))
        spans = _with_one_spelling(spans.append_column("row", [1 + np.arange(len(spans))]))
        spans = _with_fragments_merged(spans)
        spans = spans.append_column("end_ns", pc.add(spans["start_ns"], spans["length_ns"]))
        spans = _with_links_followed(spans, self.notes)
        self.sampled = _sampled_share(spans, self.notes)
        spans = _with_untraced_peers(spans, self.notes)
        self._spans = spans.append_column("server", _replicas(spans, self.notes))
        self.preview = list(
            zip(*(_as_text(self._spans[name][:PREVIEW_ROWS]).to_pylist() for name in COLUMNS), strict=True)
        )

    def read(self, indices: Sequence[int]) -> Cells:
        columns = {index: _as_text(self._spans[COLUMNS[index]]) for index in set(indices)}
        return Cells([columns[index] for index in indices], self._spans["row"].to_numpy())


def _as_text(column: Column) -> Column:
    return column.cast(pa.string()).fill_null("")


def _replaced(spans: pa.Table, **columns: Column) -> pa.Table:
    return pa.table({name: columns.get(name, spans[name]) for name in spans.column_names})


def _keys(spans: pa.Table, column: str) -> Column:
    """A span's id is its own only within its trace."""
    return pc.binary_join_element_wise(spans["trace"], spans[column], " ")


def _few(names: Column) -> str:
    return checks.first_few(list(map(checks.shown, pc.unique(names).to_pylist())), 4)


def _with_one_spelling(spans: pa.Table) -> pa.Table:
    traces = trace_ids(stacked([spans["trace"], spans["link_trace"]])).cast(pa.string())
    ids = {name: in_lower_case(spans[name]) for name in ("span", "parent", "link_span")}
    return _replaced(spans, trace=traces[: len(spans)], link_trace=traces[len(spans) :], **ids)


def _with_fragments_merged(spans: pa.Table) -> pa.Table:
    """Zipkin may send a span in parts. The two sides of a call may share an id too, and those stay apart."""
    is_untimed = pc.or_(spans["start_ns"].is_null(), spans["length_ns"].is_null())
    is_fragment = pc.or_(is_untimed, pc.equal(spans["service"], ""))
    if not pc.any(is_fragment).as_py():
        return spans
    keys = _keys(spans, "span")
    is_part = pc.is_in(keys, pc.unique(keys.filter(is_fragment)))
    parts = spans.filter(is_part).to_pandas(types_mapper=pd.ArrowDtype)
    texts = [field.name for field in spans.schema if field.type == pa.string() and field.name not in ("trace", "span")]
    parts[texts] = parts[texts].mask(parts[texts] == "")
    side = ["trace", "span"]
    for name in "service", "kind":
        parts[name] = parts[name].fillna(parts.groupby(side)[name].transform("first")).fillna("")
        side.append(name)
    parts["error"] = parts.groupby(side)["error"].transform("max")
    whole = parts.groupby(side, as_index=False).first().fillna(dict.fromkeys(texts, ""))
    merged = pa.Table.from_pandas(whole, spans.schema, preserve_index=False)
    return pa.concat_tables([spans.filter(pc.invert(is_part)), merged]).sort_by("row")


def _with_links_followed(spans: pa.Table, notes: list[str]) -> pa.Table:
    """A consumer that starts a trace of its own is work that the linked trace left behind, and no request."""
    is_linked = pc.not_equal(spans["link_trace"], "")
    if not pc.any(is_linked).as_py():
        return spans
    is_request = pc.and_not(pc.equal(spans["parent"], ""), is_linked)
    if not pc.any(is_request).as_py():
        return spans  # the export is of the consumers alone, so they are its jobs
    links = spans.filter(is_linked)
    trace = spans["trace"]
    for _ in range(MOST_LINKS):
        places = pc.index_in(trace, links["trace"])
        if places.null_count == len(places):
            break
        trace = pc.coalesce(links["link_trace"].take(places), trace)
    is_kept = pc.or_(pc.equal(trace, spans["trace"]), pc.is_in(trace, spans["trace"].filter(is_request)))
    if lost := len(links) - pc.sum(is_kept.filter(is_linked)).as_py():
        notes.append(
            f"{lost:,} of the consumers' traces link to one that is not in the log. They are no requests, and were "
            f"left out, so the load on {_few(links['service'])} is understated."
        )
    return _replaced(spans, trace=trace, parent=pc.if_else(is_linked, spans["link_span"], spans["parent"])).filter(
        is_kept
    )


def _sampled_share(spans: pa.Table, notes: list[str]) -> float | None:
    stated = spans.select(["trace", "sampled"]).drop_null()
    shares = stated.group_by("trace").aggregate([("sampled", "min")])["sampled_min"].to_numpy()
    if np.any(shares == UNSTATED_SHARE):
        notes.append(
            "The traces were sampled up to a fixed number a second, which does not say what share they are. The load "
            "is understated unless that is given with --sampled."
        )
        return None
    if not len(shares):
        return None
    if shares.max() > 1.1 * shares.min():
        notes.append(
            f"The traces were kept with chances from {shares.min():.3g} to {shares.max():.3g}. The model has the mix "
            "of jobs that was kept, which may not be the real one."
        )
    return float(1 / np.mean(1 / shares))


def _with_untraced_peers(spans: pa.Table, notes: list[str]) -> pa.Table:
    """A client's span with nothing under it is all that the log has of the server that it names."""
    is_call = pc.and_(pc.equal(spans["kind"], CLIENT), pc.not_equal(spans["peer"], ""))
    is_call = pc.and_not(is_call, pc.is_in(spans["peer"], pc.unique(spans["service"])))
    if not pc.any(is_call).as_py():
        return spans
    keys = _keys(spans, "span")
    answered = stacked([_keys(spans, "parent"), keys.filter(pc.not_equal(spans["kind"], CLIENT))]).cast(pa.string())
    is_untraced = pc.and_not(is_call, pc.is_in(keys, answered))
    if pc.any(is_untraced).as_py():
        notes.append(
            f"Took the clients' spans for the tasks of {_few(spans['peer'].filter(is_untraced))}, which has none."
        )
    theirs = {"service": spans["peer"], "kind": "server", "instance": "", "machine": ""}
    return _replaced(spans, **{name: pc.if_else(is_untraced, value, spans[name]) for name, value in theirs.items()})


def _replicas(spans: pa.Table, notes: list[str]) -> Column:
    """Each span's service, and the number of its replica where the service has several and waits for no other.

    An instance that starts after another has ended takes its place, as after a restart.
    """
    lives = spans.group_by(["service", "instance"]).aggregate([("start_ns", "min"), ("end_ns", "max")])
    if len(lives) == len(pc.unique(lives["service"])):
        return spans["service"]
    is_parent = pc.is_in(_keys(spans, "span"), _keys(spans.filter(pc.not_equal(spans["kind"], CONSUMER)), "parent"))
    callers = set(pc.unique(spans["service"].filter(is_parent)).to_pylist())
    lives = lives.drop_null().sort_by("start_ns_min")
    ends: dict[str, list[int]] = {}
    numbers = []
    for life in lives.to_pylist():
        own = ends.setdefault(life["service"], [])
        number = next((place for place, end in enumerate(own) if end < life["start_ns_min"]), len(own))
        own[number : number + 1] = [life["end_ns_max"]]
        numbers.append(number + 1)
    counts = {service: len(own) for service, own in ends.items() if len(own) > 1 and service not in callers}
    names = [
        f"{service}{REPLICA_MARK}{number}" if service in counts else service
        for service, number in zip(lives["service"].to_pylist(), numbers, strict=True)
    ]
    notes += [
        f"By its instances' ids, {checks.shown(service)} has {count} replicas; --server service takes them for one."
        for service, count in counts.items()
    ]
    instances = (pc.binary_join_element_wise(each["service"], each["instance"], "\0") for each in (spans, lives))
    return pc.coalesce(pa.array(names, pa.string()).take(pc.index_in(*instances)), spans["service"])
