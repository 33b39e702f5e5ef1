"""Reading the text of a user's file, and YAML or JSON from it, within stated limits."""

import io
import json
import os
import re
from collections.abc import Iterator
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

CHUNK_BYTES = 2**24
# The encodings that are told apart, the likelier first.
UTF_8 = ("ascii", "utf_8")
ENCODINGS = (*UTF_8, "utf_16", "utf_32", "cp1252", "cp1251", "cp932", "gb2312", "euc_kr", "utf_16_le", "utf_16_be")
# The library counts digits' points and signs as a mess, up to 1. Control codes count for more.
MOST_MESS = 2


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


def unpacked(path: Path, most_bytes: int) -> Iterator[bytes]:
    """A file's bytes, chunk by chunk, and decompressed if they are compressed."""
    import xopen

    size = 0
    # Given no name, xopen goes by the content.
    with path.open("rb") as file, open(file.fileno(), "rb", closefd=False) as nameless:
        try:
            with xopen.xopen(nameless, "rb", threads=0) as stream:
                while size <= most_bytes and (chunk := stream.read(CHUNK_BYTES)):
                    size += len(chunk)
                    yield chunk
        except Exception as error:  # each codec has errors of its own
            raise InputError(f"{path} is compressed, but cannot be unpacked ({error}).") from None
    if size > most_bytes:
        raise InputError(f"{path} unpacks to more than the limit of {most_bytes / 2**20:,.0f} MB.")


def encoding_of(content: bytes, path: PathLike, notes: list[str], remedy: str) -> str:
    """``notes`` gets a line, with the ``remedy``, if the encoding is a guess."""
    from charset_normalizer import from_bytes

    matches = from_bytes(content, cp_isolation=list(ENCODINGS), threshold=MOST_MESS, preemptive_behaviour=False)
    if not matches:
        raise InputError(f"{path} is binary, or is text in an encoding that is not known; {remedy}.")
    # Its own best is for prose: it takes a third of the tables with a Western "µs" for Chinese or Korean.
    match = min(
        matches, key=lambda each: (each.encoding not in UTF_8, round(each.chaos, 1), ENCODINGS.index(each.encoding))
    )
    if not match.encoding.startswith(("ascii", "utf")):
        notes.append(f"{Path(path).name} is not UTF-8, so it was read as {match.encoding}; if that is wrong, {remedy}.")
    return "utf-8-sig" if match.encoding in UTF_8 else match.encoding


def read_text(path: PathLike, notes: list[str] | None = None) -> str:
    """``notes`` gets a line if the encoding had to be guessed."""
    content = b"".join(unpacked(existing_file(path, MAX_DOCUMENT_BYTES), MAX_DOCUMENT_BYTES))
    encoding = encoding_of(content, path, [] if notes is None else notes, "save it as UTF-8")
    return io.TextIOWrapper(io.BytesIO(content), encoding).read()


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
