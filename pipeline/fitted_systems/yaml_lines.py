"""A system file as people like to read it: a line for each key, with comments."""

import io
import json
import sys
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ruamel.yaml import YAML, CommentedMap, CommentedSeq

from ...models.common.units import SECONDS
from ...models.systems.evidence import Evidence

WIDEST_LINE = 110
REMARKS = {
    "servers": "factor: 0.5 makes one twice as fast; add calls: {NAME: {hedge_after: 20ms}} for its calls",
    "evidence": "what was measured; answers lead with it where it matters",
}


class Line(NamedTuple):
    key: str
    value: Any
    comment: str = ""


def commented(lines: Sequence[Line], sections: Mapping[str, Sequence[Line]]) -> str:
    """A comment stands beside its line; or above one of the ``lines``, if that would be too wide."""
    document = CommentedMap()
    for line in lines:
        document[line.key] = _on_one_line(line.value)
        if line.comment and len(f"{line.key}{line.value}{line.comment}") < WIDEST_LINE:
            document.yaml_add_eol_comment(line.comment, line.key, column=0)
        else:
            document.yaml_set_comment_before_after_key(line.key, line.comment or None)
    for name, section in sections.items():
        document[name] = CommentedMap()
        if name in REMARKS:
            document.yaml_add_eol_comment(REMARKS[name], name, column=0)
        for line in section:
            document[name][line.key] = _on_one_line(line.value)
            if line.comment:
                document[name].yaml_add_eol_comment(line.comment, line.key, column=0)
    writer, text = YAML(), io.StringIO()
    writer.width = sys.maxsize
    writer.dump(document, text)
    return text.getvalue()


def _on_one_line(value: Any) -> Any:
    # Through JSON, which also makes NumPy's floats plain ones.
    plain = json.loads(json.dumps(value))
    if not isinstance(plain, dict | list):
        return plain
    collection = CommentedMap(plain) if isinstance(plain, dict) else CommentedSeq(plain)
    collection.fa.set_flow_style()
    return collection


def evidence_lines(evidence: Evidence, unit: str | None) -> list[Line]:
    mapping = evidence.to_mapping()
    mapping["logged"] = [each | {"rate": spelled_rate(each["rate"], unit)} for each in mapping["logged"]]
    return [Line(key, value) for key, value in mapping.items()]


def spelled_rate(rate: float, unit: str | None) -> str | float:
    if unit and SECONDS[unit] < 1:
        rate, unit = rate / SECONDS[unit], "s"
    return f"{rate:g}/{unit}" if unit else rate
