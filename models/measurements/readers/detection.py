"""Telling a file's format from its content, whatever its name."""

import codecs
import re

from ...common.documents import PathLike
from ...common.errors import InputError
from ..names import Meaning, meaning
from ..options import Options
from ..values.cells import REMARKS
from ..values.patterns import group_names
from . import free_text, hdr, labelled, nested, prometheus
from .delimited import DelimitedSource
from .source import Source
from .structured import ParquetSource
from .trace_exports import Export, read_export
from .unpacking import DataFile
from .workbooks import WorkbookSource

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# Formats that are not read, by how they start.
_BINARY = {
    rb"%PDF": "a PDF",
    rb"SQLite format 3": "an SQLite database",
    rb"\x89HDF": "an HDF5 file",
    rb"\x89PNG|\xff\xd8\xff|GIF8": "a picture",
    rb"7z\xbc\xaf|Rar!|.{257}ustar": "an archive of files",
    rb"\x04\x22\x4d\x18|\xff\x06\0\0sNaPpY": "compressed with LZ4 or Snappy",
    rb"\x1f\x8b|\xfd7zXZ|\x28\xb5\x2f\xfd": "compressed twice",
    rb"ARROW1|FEA1": "an Arrow or Feather file",
    rb"Obj\x01": "an Avro file",
    rb"\x93NUMPY": "a NumPy array",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"\xd4\xc3\xb2\xa1|\xa1\xb2\xc3\xd4|\x0a\x0d\x0d\x0a\S\0": "a packet capture",
}
_TEXT = {
    r"(?i)<!doctype html|<html": "an HTML page",
    r"(?s).{0,2000}(,HISTFAAA|Interval_Compressed_Histogram)": "an HdrHistogram interval log",
    r"(?s)goos: .{0,2000}ns/op|Benchmark\S+\s+\d+\s+[\d.]+ ns/op": "a report of Go benchmarks, which holds averages",
    r"(?:---\s*\n)?(?:[\w-]+: .*\n)*[\w-]+:[ \t]*\n\s*(?:- |[ \t][\w-]+:)": "YAML",
}
READ = "forkcal reads text tables, JSON, XML, Prometheus text, Parquet and spreadsheets"


def open_source(path: PathLike, options: Options) -> Source:
    file = DataFile(path)
    source: Source
    if file.head.startswith(b"PAR1") and b"\0" in file.head:
        source = ParquetSource(file, options)
    elif file.head.startswith(_WORKBOOKS):
        source = WorkbookSource(file, options)
    else:
        for pattern, name in _BINARY.items():
            if re.match(pattern, file.head, re.DOTALL):
                raise InputError(f"{file.path} is {name}, a format that is not read; {READ}.")
        file.settle_encoding(options.encoding)
        source = _text_source(file, options)
        source.notes += file.notes
    for name, holder in (("sheet", WorkbookSource), ("delimiter", DelimitedSource), ("records", nested.NestedSource)):
        if getattr(source.options, name) is not None and not isinstance(source, holder):
            source.notes.append(f"--{name} does not apply to the format of {file.path.name}, and was not used.")
    if source.options.pattern and not source.options.column:
        raise InputError(f"For {file.path}, --pattern needs the --column that it is to be matched in.")
    if not source.names or not source.preview:
        raise InputError(f"{file.path} has no rows of data.")
    return source


def open_trace_export(path: PathLike, options: Options) -> Export | None:
    """``None`` for any other kind of file."""
    file = DataFile(path)
    if file.head.startswith((b"PAR1", *_WORKBOOKS)):
        return None
    file.settle_encoding(options.encoding)
    text = _head_text(file)
    is_json = re.search(r"(?m)^[\ufeff \t]*[{\[]", text) and re.search(r'"trace(ID|Id)"', text)
    return export if is_json and len((export := read_export(file)).spans) else None


def _head_text(file: DataFile) -> str:
    try:
        return codecs.decode(file.head[: 2**17], file.encoding, "replace").replace("\r\n", "\n").replace("\r", "\n")
    except (LookupError, TypeError, AssertionError):
        raise InputError(
            f"Unknown encoding {file.encoding!r}; give a name such as utf-8, cp1252 or shift_jis."
        ) from None


def _text_source(file: DataFile, options: Options) -> Source:
    whole = _head_text(file)
    if whole[:4096].rstrip("\0").count("\0") > 2:
        raise InputError(f"{file.path} is in a binary format that is not read; {READ}.")
    text = "".join(line for line in whole.splitlines(True) if not line.startswith(REMARKS)).lstrip("\ufeff \t\n")
    if options.pattern and not (options.column and options.column not in group_names(options.pattern)):
        return free_text.PatternSource(file, options, options.pattern)
    if options.delimiter:
        return DelimitedSource(file, options)
    if prometheus.is_query_reply(text) and not options.records:
        return prometheus.PrometheusSource(file, options)
    for start, name in _TEXT.items():
        if re.match(start, text):
            raise InputError(f"{file.path} is {name}, a format that is not read; {READ}.")
    if prometheus.is_prometheus(whole) and not re.match(r'<|\[|\{\s*"[^"]*"\s*:|\{\s*$', text):
        return prometheus.PrometheusSource(file, options)
    if re.match(r"\{|\[\s*(\{|\[|\"|[-\d.eE]+\s*(,\s*[-\d\"n]|\]\s*$))", text):
        return nested.json_source(file, options)
    if re.match(r"<[?!]|<[^\W\d][\w:.-]*[\s>/]", text):
        return nested.xml_source(file, options)
    if hdr.is_hdr(text):
        return hdr.HdrSource(file, options)
    if split := labelled.splitter_for(text):
        source = labelled.LabelledSource(file, options, split)
        if (
            options.wanted
            or options.timestamps
            or any(meaning(name) in (Meaning.DURATION, Meaning.TIME) for name in source.names)
        ):
            return source
    if not options.pattern and (pattern := free_text.pattern_for(whole, file, options)):
        return free_text.PatternSource(file, options, pattern)
    if split:
        return source
    return DelimitedSource(file, options)
