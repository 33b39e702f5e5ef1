"""Reading the text of a user's file, and YAML or JSON from it, within stated limits."""

import codecs
import json
import os
import re
from pathlib import Path
from typing import Any

from . import checks
from .errors import InputError

PathLike = str | os.PathLike[str]

MAX_DOCUMENT_BYTES = 32 * 2**20
# YAML parses slowly; larger samples belong in JSON or a data file.
MAX_YAML_BYTES = 2 * 2**20
MAX_DEPTH = 32
MAX_NODES = 500_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    stray = bytes(error.object[error.start : error.end])
    return stray.decode("cp1252", "replace") if error.encoding == "utf-8" else "\ufffd", error.end


# How bytes that do not fit a file's encoding are decoded. In UTF-8, they mostly come from a pasted Western letter.
STRAY_BYTES = "forkcal.stray_bytes"
codecs.register_error(STRAY_BYTES, _as_western)


def existing_file(path: PathLike, most_bytes: int) -> Path:
    """``path``, if it is a readable file within the size limit."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A file's path must be text, not {checks.shown(path)}.")
    file = Path(path).expanduser()
    try:
        if file.is_dir():
            raise InputError(f"{file} is a folder, not a file.")
        size = file.stat().st_size
        if not file.is_file():
            raise InputError(f"{file} is not an ordinary file; save the data to a file first.")
        file.open("rb").close()
    except FileNotFoundError:
        raise InputError(f"The file {file} does not exist.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"The file {file} cannot be read: {error}.") from None
    if size > most_bytes:
        raise InputError(f"{file} is {size:,} bytes, past the limit of {most_bytes / 2**20:,.0f} MB.")
    if size == 0:
        raise InputError(f"The file {file} is empty.")
    return file


def detect_encoding(head: bytes) -> tuple[str, bool]:
    """The encoding of a file that starts with ``head``, and whether that is certain rather than a guess."""
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name, True
    even, odd = head[:4096:2].count(0), head[1:4096:2].count(0)
    if max(even, odd) > min(len(head), 4096) / 5 > 10 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le", True
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
        return "utf-8", True
    except UnicodeDecodeError:
        pass
    # In a legacy code page, bytes seldom pair up as UTF-8 does.
    text = head.decode("utf-8", "replace")
    if 2 * text.count("\ufffd") <= len(text) - len(text.encode("ascii", "ignore")):
        return "utf-8", False
    # Accented Latin letters stand alone among ASCII; other scripts come in runs that detectors can judge.
    high = [byte > 127 for byte in head[:65536]]
    if 3 * sum(a and b and c for a, b, c in zip(high, high[1:], high[2:], strict=False)) < sum(high):
        return "cp1252", False
    from charset_normalizer import from_bytes

    pages = ["cp1252", "cp1251", "cp932", "gb18030", "cp949", "cp1253", "cp1250"]
    best = from_bytes(head[:65536].rpartition(b"\n")[0] or head, cp_isolation=pages).best()
    return best.encoding if best else "cp1252", False


def encoding_note(path: PathLike, guess: str) -> str:
    if guess == "utf-8":
        return f"{Path(path).name} is UTF-8 but for some stray bytes, which were read as cp1252"
    return f"{Path(path).name} is not UTF-8, so it was read as {guess}"


def read_text(path: PathLike, most_bytes: int = MAX_DOCUMENT_BYTES, notes: list[str] | None = None) -> str:
    """``notes`` gets a line if the encoding had to be guessed."""
    data = existing_file(path, most_bytes).read_bytes()
    encoding, is_certain = detect_encoding(data)
    if notes is not None and not is_certain:
        notes.append(f"{encoding_note(path, encoding)}; if its text comes out wrong, save it as UTF-8.")
    return data.decode(encoding, errors=STRAY_BYTES).replace("\r\n", "\n").replace("\r", "\n")


def read_document(path: PathLike, notes: list[str] | None = None) -> Any:
    """The content of a YAML 1.2 or JSON file, whatever its name, encoding or line ends."""
    text = read_text(path, notes=notes).replace("\xa0", " ").rstrip("\x1a\0")
    # Comments in JSON, and the fence around text that was pasted from a page.
    return parse_document(re.sub(r"(?m)^[ \t]*(//|```).*", "", text), path)


def parse_document(text: str, path: PathLike) -> Any:
    try:
        return json.loads(text, object_pairs_hook=lambda pairs: _without_duplicates(path, pairs))
    except RecursionError:
        raise InputError(f"{path} nests deeper than the limit of {MAX_DEPTH} levels.") from None
    except json.JSONDecodeError:
        return _read_yaml(path, text)


def _without_duplicates(path: PathLike, pairs: list[tuple[Any, Any]]) -> dict[Any, Any]:
    mapping = {}
    for key, value in pairs:
        if key in mapping:
            raise InputError(f"{path} has a duplicate key or station, {key!r}; each may appear only once.")
        mapping[key] = value
    return mapping


def _read_yaml(path: PathLike, text: str) -> Any:
    from ruamel.yaml import YAML, YAMLError
    from ruamel.yaml.constructor import DuplicateKeyError

    if len(text) > MAX_YAML_BYTES:
        raise InputError(f"{path} is not JSON, and is past the limit of {MAX_YAML_BYTES >> 20} MB for YAML.")
    hint = "; it has tabs, so try spaces" if "\t" in text else ""
    text = text.expandtabs(4)
    try:
        _check_expansion(path, YAML(typ="safe", pure=True).parse(text))
        return YAML(typ="safe", pure=True).load(text)
    except DuplicateKeyError as error:
        key = str(error.problem).partition(" with value")[0].removeprefix("found duplicate key ")
        raise InputError(f"{path} has a duplicate key or station, {key}; each may appear only once.") from None
    except (YAMLError, ValueError, TypeError) as error:
        if isinstance(error, InputError):
            raise
        mark = getattr(error, "problem_mark", None)
        problem = " ".join(str(getattr(error, "problem", None) or error).split())
        raise InputError(
            f"{path} is not valid YAML or JSON{f' at line {mark.line + 1}' if mark else ''}: {problem}{hint}."
        ) from None


def _check_expansion(path: PathLike, events: Any) -> None:
    """Refuse deep nesting, and aliases that would expand into too much, before building anything."""
    from ruamel.yaml import events as kinds

    sizes: dict[str, float] = {}
    open_nodes: list[tuple[str | None, float]] = []
    total = 0.0
    for event in events:
        if isinstance(event, kinds.AliasEvent):
            # An alias inside its own anchor has no size yet, and would expand for ever.
            total += sizes.get(event.anchor, float("inf") if event.anchor in dict(open_nodes) else 1)
        elif isinstance(event, kinds.CollectionStartEvent):
            open_nodes.append((event.anchor, total))
            total += 1
        elif isinstance(event, kinds.CollectionEndEvent):
            anchor, before = open_nodes.pop()
            if anchor:
                sizes[anchor] = total - before
        else:
            total += 1
        if len(open_nodes) > MAX_DEPTH:
            raise InputError(f"{path} nests deeper than the limit of {MAX_DEPTH} levels.")
        if total > MAX_NODES:
            raise InputError(f"{path} expands, with its aliases, past the limit of {MAX_NODES:,} values.")
