"""A system file as people like to read it: a line for each key, with comments."""

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ...models.common.units import SECONDS
from ...models.systems.evidence import Evidence

REMARKS = {
    "servers": "  # factor: 0.5 makes one twice as fast; one may also have cores, or a host whose slots it uses",
    "evidence": "  # what was measured; answers lead with it where it matters",
}


class Line(NamedTuple):
    key: str
    value: Any
    comment: str = ""


def commented(lines: Sequence[Line], sections: Mapping[str, Sequence[Line]]) -> str:
    rows = [f"# {line.comment}\n" * bool(line.comment) + _entry(line) for line in lines]
    for name, own in sections.items():
        rows.append(f"{name}:{REMARKS.get(name, '')}")
        rows += [f"  {_entry(line)}" + f"  # {line.comment}" * bool(line.comment) for line in own]
    return "".join(f"{row}\n" for row in rows)


def evidence_lines(evidence: Evidence, unit: str | None) -> list[Line]:
    mapping = evidence.to_mapping()
    mapping["logged"] = [each | {"rate": spelled_rate(each["rate"], unit)} for each in mapping["logged"]]
    return [Line(key, value) for key, value in mapping.items()]


def spelled_rate(rate: float, unit: str | None) -> str | float:
    if unit and SECONDS[unit] < 1:
        rate, unit = rate / SECONDS[unit], "s"
    return f"{rate:g}/{unit}" if unit else rate


def _entry(line: Line) -> str:
    return f"{flow(line.key)}: {flow(line.value)}"


def flow(value: Any) -> str:
    """YAML on one line. Text is quoted unless every reader would take it for text."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{flow(key)}: {flow(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(flow, value)) + "]"
    is_plain = re.fullmatch(r"(?!(?i:y|n|yes|no|on|off|true|false|null)$)[A-Za-z][\w./-]*|[\d.]+/\w+", str(value), re.A)
    if isinstance(value, str) and is_plain:
        return value
    return json.dumps(value, ensure_ascii=not str(value).isprintable())
