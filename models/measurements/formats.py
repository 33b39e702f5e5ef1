"""Telling a file's format from its content, whatever its name."""

import codecs
import re

from ..documents import PathLike, detect_encoding, existing_file
from ..errors import InputError
from .delimited import DelimitedSource
from .layout import REMARKS
from .source import MAX_FILE_BYTES, Options, Source
from .structured import JsonSource, ParquetSource, WorkbookSource

HEAD_BYTES = 2**20
_COMPRESSED = (b"\x1f\x8b", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"BZh9")


def open_source(path: PathLike, options: Options) -> Source:
    file = existing_file(path, MAX_FILE_BYTES)
    if options.decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {options.decimal!r}.")
    with file.open("rb") as stream:
        head = stream.read(HEAD_BYTES)
    source: Source
    if head.startswith(b"PAR1") and b"\0" in head:
        source = ParquetSource(file)
    elif head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        source = WorkbookSource(file, options)
    elif head.startswith(_COMPRESSED):
        raise InputError(f"{file} is compressed; unpack it first.")
    else:
        encoding, certain = (options.encoding, True) if options.encoding else detect_encoding(head)
        try:
            text = codecs.decode(head[:4096], encoding, "replace").lstrip()
        except (LookupError, TypeError, AssertionError):
            raise InputError(
                f"Unknown encoding {encoding!r}; give a name such as utf-8, cp1252 or shift_jis."
            ) from None
        if text.rstrip("\0").count("\0") > 2:
            raise InputError(f"{file} is not text, a spreadsheet or Parquet.")
        text = "".join(line for line in text.splitlines(True) if not line.startswith(REMARKS)).lstrip()
        is_array = bool(re.match(r"\[\s*(\{|\[|\"|[-\d.eE]+\s*[,\]])", text))
        source = (
            JsonSource(file, encoding, is_array)
            if is_array or text[:1] == "{"
            else DelimitedSource(file, encoding, options)
        )
        if not certain:
            source.notes.append(f"{file.name} is not UTF-8, so it was read as {encoding}; --encoding changes that.")
    if not source.names or not source.preview:
        raise InputError(f"{file} has no rows of data.")
    return source
