"""The JSON exports of Jaeger, Zipkin and OpenTelemetry (OTLP), as one table of spans."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...common.errors import InputError
from ..options import Options
from ..values.text_columns import text_column
from . import markup
from .source import PREVIEW_ROWS, Cells, Source
from .unpacking import DataFile

MAX_EXPORT_BYTES = 700 * 2**20
# OTLP numbers its kinds of span, and a status of 2 is an error.
OTLP_KINDS, OTLP_ERROR = ("", "internal", "server", "client", "producer", "consumer"), 2
_KEPT_TAGS = ("error", "otel.status_code", "span.kind", "service.name")
_NO_TAG = {"key": "", "value": ""}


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


class TraceExportSource(Source):
    def __init__(self, file: DataFile, options: Options) -> None:
        super().__init__(file, options)
        try:
            documents = markup.json_documents(file, _compact, MAX_EXPORT_BYTES)
            self._spans = [span for document in documents for span in _spans_in(document)]
        except InputError:
            raise
        except (AttributeError, LookupError, TypeError, ValueError, OverflowError, RecursionError):
            raise InputError(f"{file.path} looks like an export of traces, but some of it is malformed.") from None
        self.check_row_count(len(self._spans))
        self.names = list(Span._fields)
        self.preview = [list(map(_text, span)) for span in self._spans[:PREVIEW_ROWS]]

    def read(self, indices: Sequence[int]) -> Cells:
        columns = {index: text_column(_text(span[index]) for span in self._spans) for index in set(indices)}
        return Cells([columns[index] for index in indices], 1 + np.arange(len(self._spans)))


def _text(value: Any) -> str:
    return value if type(value) is str else "" if value is None else str(value).lower()


def _compact(record: dict[str, Any]) -> Any:
    """Called for each object as soon as it is parsed, so that no span's tags and logs pile up in memory."""
    if "key" in record and "value" in record:
        return record if record["key"] in _KEPT_TAGS else _NO_TAG
    if "spanID" in record and "startTime" in record:
        return _jaeger_span(record)
    if "traceId" in record and "startTimeUnixNano" in record:
        return _otlp_span(record)
    if "traceId" in record and "id" in record:
        return _zipkin_span(record)
    return record


def _tags(pairs: Any) -> dict[str, Any]:
    return {pair["key"]: pair.get("value") for pair in pairs or ()}


def _from_microseconds(start: Any, duration: Any) -> tuple[int | None, int | None]:
    if not start:
        return None, None
    return int(start) * 1000, None if duration is None else (int(start) + int(duration)) * 1000


def _jaeger_span(record: dict[str, Any]) -> Span:
    """Until its trace is read, it may have its process's id for a service."""
    tags, trace = _tags(record.get("tags")), record["traceID"]
    references = [each for each in record.get("references") or () if each.get("traceID", trace) == trace]
    references.sort(key=lambda each: each.get("refType") != "CHILD_OF")
    return Span(
        trace,
        record["spanID"],
        references[0]["spanID"] if references else record.get("parentSpanID") or "",
        (record.get("process") or {}).get("serviceName") or record.get("processID") or "",
        record.get("operationName") or "",
        _text(tags.get("span.kind")),
        *_from_microseconds(record["startTime"], record.get("duration")),
        _text(tags.get("error")).lower() == "true" or tags.get("otel.status_code") == "ERROR",
    )


def _zipkin_span(record: dict[str, Any]) -> Span:
    """Any value of its error tag marks a failure, even an empty one."""
    return Span(
        record["traceId"],
        record["id"],
        record.get("parentId") or "",
        (record.get("localEndpoint") or {}).get("serviceName") or "",
        record.get("name") or "",
        (record.get("kind") or "").lower(),
        *_from_microseconds(record.get("timestamp"), record.get("duration")),
        _text((record.get("tags") or {}).get("error", "false")) != "false",
    )


def _otlp_span(record: dict[str, Any]) -> Span:
    """Its service comes later, from its resource."""
    kind = record.get("kind") or 0
    return Span(
        record["traceId"],
        record["spanId"],
        record.get("parentSpanId") or "",
        "",
        record.get("name") or "",
        OTLP_KINDS[kind] if isinstance(kind, int) else kind.removeprefix("SPAN_KIND_").lower(),
        int(record["startTimeUnixNano"]) or None,
        int(record.get("endTimeUnixNano") or 0) or None,
        (record.get("status") or {}).get("code") in (OTLP_ERROR, "STATUS_CODE_ERROR"),
    )


def _spans_in(value: Any, service: str = "", processes: dict[str, Any] | None = None) -> Iterator[Span]:
    """Wherever they are, each with the service that the mappings around it name."""
    if isinstance(value, dict):
        if isinstance(resource := value.get("resource"), dict):
            service = (_tags(resource.get("attributes")).get("service.name") or {}).get("stringValue", "")
        processes, value = value.get("processes") or processes, list(value.values())
    for each in value if isinstance(value, list) else [value] if isinstance(value, Span) else ():
        if isinstance(each, Span):
            own = processes[each.service]["serviceName"] if processes and each.service in processes else each.service
            yield each._replace(service=own or service)
        elif isinstance(each, dict | list):
            yield from _spans_in(each, service, processes)
