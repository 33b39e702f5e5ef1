"""The JSON exports of Jaeger, Zipkin and OpenTelemetry (OTLP), as one table of spans.

An export may hold millions, so it is decoded a list of spans at a time, and only the fields that matter.
"""

import functools
import itertools
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import msgspec
import pyarrow as pa

from ...common.errors import InputError
from .markup import JSON_REMARK
from .unpacking import DataFile

MAX_EXPORT_BYTES = 700 * 2**20
BATCH_SPANS = 20_000
CLIENT, CONSUMER = "client", "consumer"
# OTLP numbers its kinds of span, and a status of 2 is an error.
OTLP_KINDS, OTLP_ERROR = ("", "internal", "server", CLIENT, "producer", CONSUMER), 2
# OpenTelemetry's attributes for whom a client called, and for which process a span ran in; the most telling first.
PEER_KEYS = ("peer.service", "service.peer.name", "server.address", "net.peer.name", "db.system.name", "db.system")
INSTANCE_KEYS = ("service.instance.id", "k8s.pod.name", "host.name", "hostname")
MACHINE_KEYS = ("k8s.node.name", "host.name", "hostname")
# For a sampler that keeps so many traces a second.
UNSTATED_SHARE = 0.0
_THRESHOLD = re.compile(r"(?:^|,)\s*ot=(?:[^,]*;)?th:([0-9a-f]{1,14})\b")
_REMARK = re.compile(JSON_REMARK.encode())


class Span(msgspec.Struct, gc=False):
    """Times are ``None`` where the export has none. Only a consumer with no parent has a link, to what it follows."""

    trace: str
    span: str
    parent: str
    service: str
    instance: str
    machine: str
    operation: str
    kind: str
    peer: str
    link_trace: str
    link_span: str
    start_ns: int | None
    length_ns: int | None
    error: bool
    sampled: float | None


class Export(NamedTuple):
    file: DataFile
    spans: pa.Table


class _Process(NamedTuple):
    service: str = ""
    instance: str = ""
    machine: str = ""


class _Tag(msgspec.Struct, gc=False):
    key: str
    value: Any = None


class _Reference(msgspec.Struct, gc=False):
    spanID: str
    refType: str = ""
    traceID: str = ""


class _Record(msgspec.Struct, gc=False):
    """A span of any of the three formats, under their own names."""

    traceID: str = ""
    spanID: str = ""
    parentSpanID: str | None = None
    references: list[_Reference] | None = None
    operationName: str | None = None
    processID: str | None = None
    process: dict[str, Any] | None = None
    startTime: Any = None
    duration: Any = None
    tags: list[_Tag] | dict[str, Any] | None = None
    traceId: str = ""
    id: str = ""
    parentId: str | None = None
    localEndpoint: dict[str, Any] | None = None
    remoteEndpoint: dict[str, Any] | None = None
    timestamp: Any = None
    name: str | None = None
    kind: str | int | None = None
    spanId: str = ""
    parentSpanId: str | None = None
    startTimeUnixNano: Any = None
    endTimeUnixNano: Any = None
    status: Any = None
    traceState: str | None = None
    links: list[dict[str, Any]] | None = None
    attributes: msgspec.Raw = msgspec.Raw(b"null")


_PARTS = msgspec.json.Decoder(dict[str, msgspec.Raw] | list[msgspec.Raw] | str | float | bool | None)
_UNKNOWN = _Process()
_RECORD = msgspec.json.Decoder(_Record)
_SCHEMA = pa.schema(
    zip(Span.__struct_fields__, [*[pa.string()] * 11, pa.int64(), pa.int64(), pa.bool_(), pa.float64()], strict=True)
)


def read_export(file: DataFile) -> Export:
    content, batches = file.text(MAX_EXPORT_BYTES, "an export of traces").encode(), []
    if _REMARK.search(content[:10_000]) or _REMARK.search(content[-100:]):
        content = _REMARK.sub(b"", content)
    try:
        spans = (span for document in _PARTS.decode_lines(content) for span in _spans_in(document, _UNKNOWN, {}))
        while batch := list(map(msgspec.structs.astuple, itertools.islice(spans, BATCH_SPANS))):
            batches.append(pa.record_batch(list(zip(*batch, strict=True)), schema=_SCHEMA))
    except (msgspec.ValidationError, AttributeError, LookupError, TypeError, OverflowError, RecursionError):
        raise InputError(f"{file.path} looks like an export of traces, but some of it is malformed.") from None
    except (msgspec.DecodeError, ValueError) as error:
        raise InputError(f"{file.path} is truncated, or is malformed JSON ({error}).") from None
    return Export(file, pa.Table.from_batches(batches, _SCHEMA))


def _spans_in(value: Any, process: _Process, processes: Mapping[str, _Process]) -> Iterator[Span]:
    """Wherever they are, each with the process that the mappings around it name."""
    if isinstance(value, list):
        for place, part in enumerate(value):
            inner = _PARTS.decode(part)
            if _is_span(inner):
                records = map(_RECORD.decode, value[place:])
                yield from (_span(record, process, processes) for record in records)
                return
            yield from _spans_in(inner, process, processes)
    elif _is_span(value):
        yield _span(_RECORD.decode(msgspec.json.encode(value)), process, processes)
    elif isinstance(value, dict):
        if "resource" in value and isinstance(resource := msgspec.json.decode(value.pop("resource")), dict):
            attributes = _attributes(resource.get("attributes"))
            process = _process(attributes.get("service.name"), attributes)
        if "processes" in value:
            processes = _jaeger_processes(bytes(value.pop("processes"))) or processes
        for part in value.values():
            if memoryview(part)[0] in b"[{":
                yield from _spans_in(_PARTS.decode(part), process, processes)


def _is_span(value: Any) -> bool:
    return isinstance(value, dict) and (
        ("spanID" in value and "startTime" in value)
        or ("traceId" in value and ("startTimeUnixNano" in value or "id" in value))
    )


def _span(record: _Record, process: _Process, processes: Mapping[str, _Process]) -> Span:
    if record.spanID:
        return _jaeger_span(record, processes)
    return _zipkin_span(record) if record.id else _otlp_span(record, process)


def _attributes(listed: Any) -> dict[str, Any]:
    """OTLP wraps each value in a mapping from its type; Jaeger does not."""
    if isinstance(listed, dict):
        return listed
    values = {each["key"]: each.get("value") for each in listed or ()}
    return {key: value.get("stringValue") if isinstance(value, dict) else value for key, value in values.items()}


def _first(attributes: Mapping[str, Any], keys: tuple[str, ...]) -> str:
    for key in keys:
        if attributes.get(key):
            return str(attributes[key])
    return ""


def _from_microseconds(start: Any, duration: Any) -> tuple[int | None, int | None]:
    return int(start) * 1000 if start else None, None if duration is None else int(duration) * 1000


def _share_in(trace_state: Any) -> float | None:
    """OpenTelemetry states the share that is dropped, as hexadecimal digits after the point."""
    found = _THRESHOLD.search(trace_state) if trace_state else None
    return 1 - int(found[1], 16) / 16 ** len(found[1]) if found else None


def _sampled(tags: Mapping[str, Any]) -> float | None:
    sampler = tags.get("sampler.type")
    if sampler == "probabilistic" and 0 < float(tags.get("sampler.param") or 0) <= 1:
        return float(tags["sampler.param"])
    return UNSTATED_SHARE if sampler in ("ratelimiting", "lowerbound") else _share_in(tags.get("w3c.tracestate"))


def _process(service: str | None, attributes: Mapping[str, Any]) -> _Process:
    if not attributes:
        return _Process(service or "")
    return _Process(service or "", _first(attributes, INSTANCE_KEYS), _first(attributes, MACHINE_KEYS))


def _jaeger_process(process: Mapping[str, Any]) -> _Process:
    return _process(process.get("serviceName"), _attributes(process.get("tags")))


@functools.lru_cache(maxsize=256)
def _jaeger_processes(text: bytes) -> dict[str, _Process]:
    """Each trace lists its own, and most list the same."""
    return {name: _jaeger_process(each or {}) for name, each in (msgspec.json.decode(text) or {}).items()}


def _jaeger_span(record: _Record, processes: Mapping[str, _Process]) -> Span:
    tags = record.tags if isinstance(record.tags, dict) else {tag.key: tag.value for tag in record.tags or ()}
    kind, parent, link_trace, link_span = str(tags.get("span.kind") or ""), record.parentSpanID or "", "", ""
    if references := record.references:
        first = references[0] if len(references) == 1 else min(references, key=lambda each: each.refType != "CHILD_OF")
        if first.refType != "FOLLOWS_FROM":
            parent = first.spanID
        elif first.traceID in ("", record.traceID):
            kind, parent = CONSUMER, first.spanID
        elif kind != "server" and not parent:
            kind, link_trace, link_span = CONSUMER, first.traceID, first.spanID
    process = _jaeger_process(record.process) if record.process else processes.get(record.processID or "", _UNKNOWN)
    return Span(
        record.traceID,
        record.spanID,
        parent,
        process.service or record.processID or "",
        process.instance,
        process.machine,
        record.operationName or "",
        kind,
        _first(tags, PEER_KEYS) if kind == CLIENT else "",
        link_trace,
        link_span,
        *_from_microseconds(record.startTime, record.duration),
        str(tags.get("error")).lower() == "true" or tags.get("otel.status_code") == "ERROR",
        None if parent else _sampled(tags),
    )


def _zipkin_span(record: _Record) -> Span:
    """Any value of its error tag marks a failure, even an empty one."""
    tags = record.tags if isinstance(record.tags, dict) else {}
    remote = record.remoteEndpoint and record.remoteEndpoint.get("serviceName")
    return Span(
        record.traceId,
        record.id,
        record.parentId or "",
        *_process((record.localEndpoint or {}).get("serviceName"), tags),
        record.name or "",
        str(record.kind or "").lower(),
        remote or (_first(tags, PEER_KEYS) if tags else ""),
        "",
        "",
        *_from_microseconds(record.timestamp, record.duration),
        str(tags.get("error", "false")).lower() != "false",
        None if record.parentId else _sampled(tags),
    )


def _otlp_span(record: _Record, process: _Process) -> Span:
    named = record.kind or 0
    kind = OTLP_KINDS[named] if isinstance(named, int) else named.removeprefix("SPAN_KIND_").lower()
    link = record.links[0] if record.links and kind == CONSUMER and not record.parentSpanId else {}
    start, end = int(record.startTimeUnixNano or 0), int(record.endTimeUnixNano or 0)
    return Span(
        record.traceId,
        record.spanId,
        record.parentSpanId or "",
        process.service,
        process.instance,
        process.machine,
        record.name or "",
        kind,
        _first(_attributes(msgspec.json.decode(record.attributes)), PEER_KEYS) if kind == CLIENT else "",
        link.get("traceId", ""),
        link.get("spanId", ""),
        start or None,
        end - start if start and end else None,
        (record.status or {}).get("code") in (OTLP_ERROR, "STATUS_CODE_ERROR"),
        _share_in(record.traceState),
    )
