"""The JSON exports of Jaeger, Zipkin and OpenTelemetry (OTLP), as one table of spans.

An export may hold millions, so it is decoded a list of spans at a time, and only the fields that matter.
"""

import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import msgspec
import numpy as np
import pyarrow as pa

from ...common.errors import InputError
from ..options import Options
from .markup import JSON_REMARK
from .source import PREVIEW_ROWS, Cells, Source
from .unpacking import DataFile

MAX_EXPORT_BYTES = 700 * 2**20
BATCH_SPANS = 20_000
# OTLP numbers its kinds of span, and a status of 2 is an error.
OTLP_KINDS, OTLP_ERROR = ("", "internal", "server", "client", "producer", "consumer"), 2
_REMARK = re.compile(JSON_REMARK.encode())


class Span(NamedTuple):
    """Times are in nanoseconds, and ``None`` where the export has none."""

    trace: str
    span: str
    parent: str
    service: str
    operation: str
    kind: str
    start_ns: int | None
    end_ns: int | None
    error: bool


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
    timestamp: Any = None
    name: str | None = None
    kind: str | int | None = None
    spanId: str = ""
    parentSpanId: str | None = None
    startTimeUnixNano: Any = None
    endTimeUnixNano: Any = None
    status: Any = None


_PARTS = msgspec.json.Decoder(dict[str, msgspec.Raw] | list[msgspec.Raw] | str | float | bool | None)
_RECORD = msgspec.json.Decoder(_Record)
_TYPES = [*[pa.string()] * 6, pa.int64(), pa.int64(), pa.bool_()]


class TraceExportSource(Source):
    def __init__(self, file: DataFile, options: Options) -> None:
        super().__init__(file, options)
        content, batches = file.text(MAX_EXPORT_BYTES, "an export of traces").encode(), []
        if _REMARK.search(content[:10_000]) or _REMARK.search(content[-100:]):
            content = _REMARK.sub(b"", content)
        try:
            spans = (span for document in _PARTS.decode_lines(content) for span in _spans_in(document, "", {}))
            while batch := list(itertools.islice(spans, BATCH_SPANS)):
                batches.append([pa.array(*each) for each in zip(zip(*batch, strict=True), _TYPES, strict=True)])
        except (msgspec.ValidationError, AttributeError, LookupError, TypeError, OverflowError, RecursionError):
            raise InputError(f"{file.path} looks like an export of traces, but some of it is malformed.") from None
        except (msgspec.DecodeError, ValueError) as error:
            raise InputError(f"{file.path} is truncated, or is malformed JSON ({error}).") from None
        self.names = list(Span._fields)
        self._columns = [pa.chunked_array([each[place] for each in batches], kind) for place, kind in enumerate(_TYPES)]
        self.check_row_count(len(self._columns[0]))
        self.preview = list(zip(*(_as_text(each[:PREVIEW_ROWS]).to_pylist() for each in self._columns), strict=True))

    def read(self, indices: Sequence[int]) -> Cells:
        columns = {index: _as_text(self._columns[index]) for index in set(indices)}
        return Cells([columns[index] for index in indices], 1 + np.arange(len(self._columns[0])))


def _as_text(column: Any) -> Any:
    return column.cast(pa.string()).fill_null("")


def _spans_in(value: Any, service: str, processes: Mapping[str, Any]) -> Iterator[Span]:
    """Wherever they are, each with the service that the mappings around it name."""
    if isinstance(value, list):
        for place, part in enumerate(value):
            inner = _PARTS.decode(part)
            if _is_span(inner):
                records = map(_RECORD.decode, value[place:])
                yield from (_span(record, service, processes) for record in records)
                return
            yield from _spans_in(inner, service, processes)
    elif _is_span(value):
        yield _span(_RECORD.decode(msgspec.json.encode(value)), service, processes)
    elif isinstance(value, dict):
        if "resource" in value and isinstance(resource := msgspec.json.decode(value.pop("resource")), dict):
            named = (each["value"] for each in resource.get("attributes") or () if each["key"] == "service.name")
            service = next((each.get("stringValue", "") for each in named), "")
        if "processes" in value:
            processes = msgspec.json.decode(value.pop("processes")) or processes
        for part in value.values():
            if memoryview(part)[0] in b"[{":
                yield from _spans_in(_PARTS.decode(part), service, processes)


def _is_span(value: Any) -> bool:
    return isinstance(value, dict) and (
        ("spanID" in value and "startTime" in value)
        or ("traceId" in value and ("startTimeUnixNano" in value or "id" in value))
    )


def _span(record: _Record, service: str, processes: Mapping[str, Any]) -> Span:
    if record.spanID:
        return _jaeger_span(record, processes)
    return _zipkin_span(record) if record.id else _otlp_span(record, service)


def _from_microseconds(start: Any, duration: Any) -> tuple[int | None, int | None]:
    if not start:
        return None, None
    return int(start) * 1000, None if duration is None else (int(start) + int(duration)) * 1000


def _jaeger_span(record: _Record, processes: Mapping[str, Any]) -> Span:
    tags = record.tags if isinstance(record.tags, dict) else {tag.key: tag.value for tag in record.tags or ()}
    references = [each for each in record.references or () if each.traceID in ("", record.traceID)]
    if len(references) > 1:
        references.sort(key=lambda each: each.refType != "CHILD_OF")
    process = record.process or processes.get(record.processID or "")
    return Span(
        record.traceID,
        record.spanID,
        references[0].spanID if references else record.parentSpanID or "",
        (process and process.get("serviceName")) or record.processID or "",
        record.operationName or "",
        str(tags.get("span.kind") or ""),
        *_from_microseconds(record.startTime, record.duration),
        str(tags.get("error")).lower() == "true" or tags.get("otel.status_code") == "ERROR",
    )


def _zipkin_span(record: _Record) -> Span:
    """Any value of its error tag marks a failure, even an empty one."""
    error = record.tags.get("error", "false") if isinstance(record.tags, dict) else "false"
    return Span(
        record.traceId,
        record.id,
        record.parentId or "",
        (record.localEndpoint or {}).get("serviceName") or "",
        record.name or "",
        str(record.kind or "").lower(),
        *_from_microseconds(record.timestamp, record.duration),
        str(error).lower() != "false",
    )


def _otlp_span(record: _Record, service: str) -> Span:
    kind = record.kind or 0
    return Span(
        record.traceId,
        record.spanId,
        record.parentSpanId or "",
        service,
        record.name or "",
        OTLP_KINDS[kind] if isinstance(kind, int) else kind.removeprefix("SPAN_KIND_").lower(),
        int(record.startTimeUnixNano or 0) or None,
        int(record.endTimeUnixNano or 0) or None,
        (record.status or {}).get("code") in (OTLP_ERROR, "STATUS_CODE_ERROR"),
    )
