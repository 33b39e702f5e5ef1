"""Whole JSON and XML documents, as plain mappings and lists."""

import io
import json
import re
from collections.abc import Iterator
from typing import Any

from ...common.documents import MAX_DEPTH
from ...common.errors import InputError
from .unpacking import DataFile

MAX_DOCUMENT_BYTES = 256 * 2**20
# Lines that people leave around pasted JSON.
JSON_REMARK = r"(?m)^(```|//|# ).*"


def json_documents(file: DataFile) -> Iterator[Any]:
    """One document, or several end to end."""
    text = re.sub(JSON_REMARK, "", file.text(MAX_DOCUMENT_BYTES, "nested JSON")).rstrip()
    if text.lstrip().startswith("[") and text.endswith(("}", "},")):
        text = text.rstrip(",") + "]"  # the Chrome trace format lets a writer leave its list open
    position, decoder, blank = 0, json.JSONDecoder(), re.compile(r"\s*")
    while (position := blank.match(text, position).end()) < len(text):  # type: ignore[union-attr]
        try:
            document, position = decoder.raw_decode(text, position)
        except json.JSONDecodeError as error:
            raise InputError(f"{file.path} is truncated or is not JSON: {error.msg} at line {error.lineno}.") from None
        except ValueError as error:
            raise InputError(f"{file.path} is not JSON that can be read: {error}.") from None
        yield document


def xml_document(file: DataFile) -> dict[str, Any]:
    """Attributes and plain children become fields, and other children lists of records."""
    from defusedxml import DefusedXmlException, ElementTree

    def named(tag: str) -> str:
        return tag.rpartition("}")[2]

    open_nodes: list[dict[str, Any]] = [{}]
    text = re.sub(r"(?m)^```.*", "", file.text(MAX_DOCUMENT_BYTES, "XML")).lstrip()
    try:
        for event, element in ElementTree.iterparse(io.StringIO(text), ("start", "end")):
            if event == "start":
                open_nodes.append({named(name): value for name, value in element.attrib.items()})
                if 2 * len(open_nodes) > MAX_DEPTH:
                    raise InputError(f"{file.path} nests deeper than the limit of {MAX_DEPTH // 2 - 1} levels for XML.")
                continue
            node, content, name = open_nodes.pop(), (element.text or "").strip(), named(element.tag)
            element.clear()
            if node and content:
                node["text"] = content
            child = node or content
            parent = open_nodes[-1]
            if isinstance(parent.get(name), list):
                parent[name].append(child)
            elif name in parent:
                parent[name] = [parent[name], child]
            else:
                parent[name] = [child] if node else child
    except DefusedXmlException:
        raise InputError(f"{file.path} declares XML entities, which are never expanded; remove its DOCTYPE.") from None
    except ElementTree.ParseError as error:
        raise InputError(f"{file.path} is truncated or is not XML: {error}.") from None
    return open_nodes[0]
