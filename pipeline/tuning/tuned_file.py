"""A tuned system as a YAML file with comments, and the tables of any measured times."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...models.common.arrays import Array
from ...models.common.checks import printable
from ...models.systems.job_tables import JobTable
from ...models.systems.keys import SYSTEM_KEYS
from ...models.systems.kinds import System
from ..fitted_systems.data_tables import column_name
from ..fitted_systems.yaml_lines import Line, commented, evidence_lines, spelled_rate
from .outcome import Number

MOST_INLINE = 50
SECTIONS = ("stations", "machines", "servers", "calls")


def tuned_text(system: System, numbers: Mapping[str, Number], prefix: str) -> tuple[str, dict[str, Array | JobTable]]:
    """``prefix`` starts the name of each table."""
    assert system.evidence
    tables: dict[str, Array | JobTable] = {}

    def table(times: Any) -> str:
        tables[name := f"{prefix}.times{len(tables) + 1}.csv"] = np.reshape(times, (len(times), -1))
        return name

    def short(value: Any) -> Any:
        """With each long list of times in a table."""
        if isinstance(value, list) and value and isinstance(value[0], dict | list):
            return list(map(short, value))
        if not isinstance(value, dict):
            return value
        if value.get("family") == "empirical" and len(value["values"]) > MOST_INLINE:
            return {"file": table(value["values"]), "column": column_name(0), "durations": True}
        if np.size(value.get("rows", ())) > MOST_INLINE:
            delays = {"delays": table(value["delays"])} if "delays" in value else {}
            return {"family": value["family"], "file": table(value["rows"]), "durations": True} | delays
        return {key: short(each) for key, each in value.items()}

    mapping = {key: value for key, value in system.to_mapping().items() if key != "evidence"}
    if system.jobs:
        mapping["jobs"] = f"{prefix}.jobs.parquet"
        tables[mapping["jobs"]] = system.jobs
    if system.arrival.family == "exponential":
        mapping["arrival"] = {"family": "exponential", "rate": spelled_rate(1 / system.arrival.mean, system.unit)}
    mapping = ({"unit": system.unit} if system.unit else {}) | short(mapping)
    mapping |= {
        axis: getattr(system, axis)
        for axis in numbers
        if axis in SYSTEM_KEYS and axis not in mapping and hasattr(system, axis)
    }
    lines = [Line(key, value, _comment(key)) for key, value in mapping.items() if key not in SECTIONS]
    sections = {name: [Line(*each) for each in mapping[name].items()] for name in SECTIONS if name in mapping}
    head = [
        f"#   {printable(axis)}: {own.value:.4g} ({own.low:.4g} to {own.high:.4g})\n" for axis, own in numbers.items()
    ]
    body = commented(lines, sections | {"evidence": evidence_lines(system.evidence, system.unit)})
    return "".join(["# The fitted numbers, with their 95% intervals:\n", *head, body]), tables


def _comment(key: str) -> str:
    if key == "arrival":
        return "Try others with --rate or --clients."
    return SYSTEM_KEYS[key].help if key in SYSTEM_KEYS else ""
