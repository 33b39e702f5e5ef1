"""What the log that a system was derived from showed, and what an answer must therefore say first."""

import dataclasses
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from ..common import checks
from ..common.checks import quantile_label
from ..common.errors import InputError
from ..common.units import Clock, rate_text

# A rate this many times the highest logged one, or less, is the log's own.
SAME_RATE = 1.02
NO_LIMIT = "Nothing in the log shows a limit"


@dataclass(frozen=True)
class Logged:
    """One recording: its arrival rate, and the response times seen. ``quantiles`` pairs rising levels with times."""

    rate: float
    mean: float | None = None
    quantiles: tuple[tuple[float, float], ...] = ()

    def met(self, target: float, level: float | None) -> bool:
        """A level that was not kept is judged by the next higher one."""
        times = [self.mean] if level is None else [time for kept, time in self.quantiles if kept >= level - 1e-12]
        return bool(times) and times[0] is not None and times[0] <= target


@dataclass(frozen=True)
class Evidence:
    """``holds`` and ``verdict`` are the back-test's. ``limit_seen`` is whether tasks queued at the busiest server."""

    holds: bool | None
    verdict: str
    limit_seen: bool
    logged: tuple[Logged, ...] = ()

    @classmethod
    def parsed(cls, mapping: Any, clock: Clock) -> Self:
        keys = checks.keyed("evidence", mapping, ["holds", "limit_seen"], ["verdict", "logged"])
        return cls(
            None if keys["holds"] is None else checks.truth("evidence.holds", keys["holds"]),
            " ".join(str(keys.get("verdict") or "").split()),
            checks.truth("evidence.limit_seen", keys["limit_seen"]),
            tuple(_logged(each, clock) for each in checks.listed("evidence.logged", keys.get("logged") or ())),
        )

    def to_mapping(self) -> dict[str, Any]:
        logged = [
            {"rate": each.rate}
            | ({} if each.mean is None else {"mean": each.mean})
            | {quantile_label(level): time for level, time in each.quantiles}
            for each in self.logged
        ]
        return {"holds": self.holds, "verdict": self.verdict, "limit_seen": self.limit_seen, "logged": logged}

    def scaled(self, factor: float) -> Self:
        """With every time multiplied by ``factor``."""
        logged = (
            Logged(
                each.rate / factor,
                each.mean and each.mean * factor,
                tuple((level, time * factor) for level, time in each.quantiles),
            )
            for each in self.logged
        )
        return dataclasses.replace(self, logged=tuple(logged))

    @property
    def highest_rate(self) -> float:
        """0 if the file does not say."""
        return max((each.rate for each in self.logged), default=0.0)

    @property
    def tells_capacity(self) -> bool:
        return self.limit_seen and self.holds is not False

    def is_past(self, rate: float) -> bool:
        return rate > SAME_RATE * self.highest_rate

    def highest_rate_that_met(self, target: float, level: float | None) -> float:
        return max((each.rate for each in self.logged if each.met(target, level)), default=0.0)

    def warnings(self, rate: float, unit: str | None, is_plan: bool = False) -> tuple[str, ...]:
        """What matters to an answer at this arrival ``rate``, the gravest first."""
        found = []
        if not self.limit_seen and (is_plan or self.is_past(rate)):
            found.append(
                f"{NO_LIMIT}: no task was seen to queue at the busiest server, so the log cannot tell the capacity. "
                "Derive the system again from a log at a higher rate."
            )
        if not self.holds:
            told = self.verdict or ("The model does not hold." if self.holds is False else "The model is untested.")
            found.append(f"{told} Answers from it may be far from the real system.")
        if self.logged and self.is_past(rate):
            far = f"at {rate / self.highest_rate:,.3g} times" if math.isfinite(rate) else "far past"
            found.append(
                f"This answer lies {far} the highest logged rate, {rate_text(self.highest_rate, unit)}. Real tasks "
                "often slow each other down as the load rises, which the model leaves out."
            )
        return tuple(found)


def _logged(mapping: Any, clock: Clock) -> Logged:
    if not isinstance(mapping, Mapping):
        raise InputError(
            f"Each of evidence.logged must be a mapping such as {{rate: 60/s}}, not {checks.shown(mapping)}."
        )
    labels = [key for key in checks.lower_keys("evidence.logged", mapping) if re.fullmatch(r"p\d\d?(\.\d+)?", key)]
    keys = checks.keyed("evidence.logged", mapping, ["rate"], ["mean", *labels])
    rate = checks.number("evidence.logged.rate", clock.rate("evidence.logged.rate", keys["rate"]), ends="(]")
    times = {name: clock.time(f"evidence.logged.{name}", value) for name, value in keys.items() if name != "rate"}
    quantiles = sorted((round(float(label[1:]) / 100, 12), times[label]) for label in labels)
    return Logged(rate, times.get("mean"), tuple(quantiles))


def check_evidence(evidence: object) -> None:
    if not isinstance(evidence, Evidence | None):
        raise InputError(f"evidence must be that of a derived system, not {checks.shown(evidence)}.")


def from_comments(text: str) -> dict[str, Any] | None:
    """The evidence of a file that version 0.1.0 derived, which has it in comments alone, and without the rate."""
    verdicts = {"The model holds": True, "The model does not hold": False, "The log is too short": None}
    if not (found := re.match(rf"# Derived from .*\s+# (({'|'.join(verdicts)}).*)", text)):
        return None
    holds = verdicts[found[2]]
    return {"holds": holds, "verdict": found[1], "limit_seen": "No task queued, so the concurrency" not in text}
