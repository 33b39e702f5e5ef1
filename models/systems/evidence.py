"""What the logs or the load test that a system was fitted to showed, and what an answer must therefore say first."""

import dataclasses
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..common import checks
from ..common.checks import quantile_label
from ..common.errors import InputError
from ..common.units import Clock, rate_text, unit_named
from .axis_names import time_power
from .binding import CLIENTS, RATE, Binding
from .keys import UNLIMITED

# A rate this many times the highest logged one, or less, is the log's own.
SAME_RATE = 1.02
# Curves were weighed for a capacity within about this many times that rate.
FAR_PAST = 4
LOG, LOAD_TEST = "log", "load test"
FACTOR = "factor"
TRUSTED_ROOM = 0.5
NOTABLE_MISS = 0.1
# A job that fails never counts as meeting a target. A quantile leaves room for some; the mean, for this share.
FAILED_FOR_MEAN = 0.01
Numbers = tuple[tuple[str, float], ...]


@dataclass(frozen=True)
class Logged:
    """One recording: its arrival rate, and the response times seen. ``quantiles`` pairs rising levels with times."""

    rate: float
    mean: float | None = None
    quantiles: tuple[tuple[float, float], ...] = ()
    clients: int | None = None  # if so many set the rate
    failed: float = 0.0

    def met(self, target: float, level: float | None) -> bool:
        """A level that was not kept is judged by the next higher one."""
        # Fixed clients hide queueing, so they say nothing of open arrivals.
        if self.clients or self.failed > (FAILED_FOR_MEAN if level is None else 1 - level):
            return False
        times = [self.mean] if level is None else [time for kept, time in self.quantiles if kept >= level - 1e-12]
        return bool(times) and times[0] is not None and times[0] <= target

    def least(self, level: float | None) -> float:
        """What the figure was at least: a level that was not kept is no lower than the next lower one."""
        if level is None:
            return self.mean or 0.0
        return max((time for kept, time in self.quantiles if kept <= level + 1e-12), default=0.0)

    def load(self, axis: str) -> float | None:
        return self.clients if axis == CLIENTS else None if self.clients else self.rate


@dataclass(frozen=True)
class Evidence:
    """``holds`` and ``verdict`` are the back-test's. ``limit_seen`` is whether tasks queued at the busiest server.

    ``forecast_errors`` are those at the busiest log, by figure, of a model that was fitted on lighter ones. Each of the
    ``alternatives`` is another set of numbers that the logs allow, in place of those that were ``fitted``. They have
    the names of a sweep's axes, or ``FACTOR`` for one on all the jobs' times.
    """

    holds: bool | None
    verdict: str
    limit_seen: bool
    logged: tuple[Logged, ...] = ()
    shown_unit: str | None = None  # for the commands to answer in
    forecast_errors: Numbers = ()
    fitted: Numbers = ()
    alternatives: tuple[Numbers, ...] = ()
    source: str = LOG
    binding: Binding | None = None

    @classmethod
    def parsed(cls, mapping: Any, clock: Clock) -> Self:
        keys = checks.keyed(
            "evidence",
            mapping,
            ["holds", "limit_seen"],
            ["verdict", "logged", "shown_unit", "forecast_errors", "fitted", "alternatives", "source", "binding"],
        )
        others = checks.listed("evidence.alternatives", keys.get("alternatives") or ())
        return cls(
            None if keys["holds"] is None else checks.truth("evidence.holds", keys["holds"]),
            " ".join(str(keys.get("verdict") or "").split()),
            checks.truth("evidence.limit_seen", keys["limit_seen"]),
            tuple(_logged(each, clock) for each in checks.listed("evidence.logged", keys.get("logged") or ())),
            None if keys.get("shown_unit") is None else unit_named(keys["shown_unit"]),
            _numbers("evidence.forecast_errors", keys.get("forecast_errors"), -1),
            _numbers("evidence.fitted", keys.get("fitted")),
            tuple(_numbers("each of evidence.alternatives", each) for each in others),
            LOAD_TEST if keys.get("source") == LOAD_TEST else LOG,
            Binding.parsed(keys["binding"]) if keys.get("binding") else None,
        )

    def to_mapping(self) -> dict[str, Any]:
        logged = [
            {"rate": each.rate}
            | ({"clients": each.clients} if each.clients else {})
            | ({} if each.mean is None else {"mean": each.mean})
            | {quantile_label(level): time for level, time in each.quantiles}
            | ({"failed": each.failed} if each.failed else {})
            for each in self.logged
        ]
        mapping = {"holds": self.holds, "verdict": self.verdict, "limit_seen": self.limit_seen, "logged": logged}
        further = {
            "source": self.source if self.source != LOG else None,
            "shown_unit": self.shown_unit,
            "forecast_errors": dict(self.forecast_errors),
            "fitted": _spelled(self.fitted),
            "alternatives": list(map(_spelled, self.alternatives)),
            "binding": self.binding and self.binding.to_mapping(),
        }
        return mapping | {key: value for key, value in further.items() if value}

    def scaled(self, factor: float) -> Self:
        """With every time multiplied by ``factor``."""
        logged = (
            Logged(
                each.rate / factor,
                each.mean and each.mean * factor,
                tuple((level, time * factor) for level, time in each.quantiles),
                each.clients,
                each.failed,
            )
            for each in self.logged
        )
        fitted, *alternatives = (
            tuple((axis, value * factor ** time_power(axis)) for axis, value in numbers)
            for numbers in (self.fitted, *self.alternatives)
        )
        binding = self.binding and self.binding.scaled(factor)
        return dataclasses.replace(
            self, logged=tuple(logged), fitted=fitted, alternatives=tuple(alternatives), binding=binding
        )

    @property
    def has_curves(self) -> bool:
        return bool(self.binding and self.binding.curves)

    def first_miss(self, target: float, level: float | None) -> float:
        """The lowest rate at which the system was seen to miss a target, or was overloaded."""
        rates = (rate for rate, _ in self._recordings(RATE) if self.slowest_up_to(RATE, rate, level) > target)
        return min([*rates, self.binding.limits.get(RATE, math.inf) if self.binding else math.inf])

    def _recordings(self, axis: str) -> list[tuple[float, Logged]]:
        own = ((load, each) for each in self.logged if (load := each.load(axis)))
        return sorted(own, key=lambda pair: pair[0])

    def failed_at(self, axis: str, load: float) -> float:
        own = self._recordings(axis)
        return float(np.interp(load, [at for at, _ in own], [each.failed for _, each in own])) if own else 0.0

    def slowest_up_to(self, axis: str, load: float, level: float | None) -> float:
        """The worst figure at this load or less. Those lighter than the fastest were only slow from idling."""
        own = [(at, least) for at, each in self._recordings(axis) if (least := each.least(level))]
        warm = min(own, key=lambda pair: pair[1], default=(0, 0))[0]
        return max((least for at, least in own if warm <= at <= load * (1 + 1e-9)), default=0.0)

    @property
    def highest_rate(self) -> float:
        """0 if the file does not say."""
        return max((each.rate for each in self.logged), default=0.0)

    @property
    def is_of_clients(self) -> bool:
        return bool(self.logged) and all(each.clients for each in self.logged)

    @property
    def no_limit(self) -> str:
        return f"Nothing in the {self.source} shows a limit"

    @property
    def has_contention(self) -> bool:
        """Whether tasks were seen to slow each other down."""
        return self.has_cores or bool(dict(self.fitted).get("contention"))

    @property
    def has_cores(self) -> bool:
        return self.source == LOG and any(name.startswith("machines.") for name, _ in self.fitted)

    @property
    def shows_limit(self) -> bool:
        return self.limit_seen or self.has_contention

    @property
    def tells_capacity(self) -> bool:
        """A forecast that failed still tells by how much."""
        return self.shows_limit and (self.holds is not False or bool(self.forecast_errors))

    def forecast_factor(self, level: float | None) -> float:
        """The observed figure over the forecast one, for the figure nearest to this ``level``."""
        errors = dict(self.forecast_errors)
        return 1 / max(1 + errors.get(_nearest_figure(level), errors.get("mean", 0.0)), 0.01)

    def of_figures(self, levels: Iterable[float | None]) -> tuple[str, ...]:
        """How the forecast did for the figures asked for, if it missed them or others. ``None`` is the mean."""
        errors = dict(self.forecast_errors)
        asked = {name: errors[name] for name in map(_nearest_figure, levels) if name in errors}
        if not asked or self.source != LOG:
            return ()
        name, error = max(asked.items(), key=lambda each: abs(each[1]))
        if abs(error) >= NOTABLE_MISS:
            side, cut = ("low", "hopeful") if error < 0 else ("high", "wary")
            return (f"In the forecast, {name} was {abs(error):.0%} too {side}, so this answer may be too {cut}.",)
        close = (
            f"For what is asked here, {checks.joined(list(asked), 'and')}, the forecast was within {abs(error):.0%}."
        )
        return (close,) * (self.holds is False)

    def surest_rate(self, answer: float, target: float, level: float | None) -> float:
        """The most that the lower end of an ``answer``'s interval may be.

        Slots fill as the model says. But real contention grows faster than the logs can show, so of the room that it
        leaves past them, only a share is counted on; and none if no forecast was tested. Fixed clients leave
        all of it in doubt.
        """
        if self.is_of_clients:
            return TRUSTED_ROOM * answer
        if self.has_curves or not (self.is_past(answer) and (self.has_contention or self.holds is False)):
            return answer
        met = self.highest_rate_that_met(target, level)
        return met + TRUSTED_ROOM * bool(self.forecast_errors) * (answer - met)

    def boldest_rate(self, answer: float) -> float:
        """The least that the upper end may be. Past the logs, work on real cores may also get cheaper."""
        return answer + TRUSTED_ROOM * self.has_cores * max(answer - self.highest_rate, 0)

    def is_past(self, rate: float) -> bool:
        return rate > SAME_RATE * self.highest_rate

    def highest_rate_that_met(self, target: float, level: float | None) -> float:
        return max((each.rate for each in self.logged if each.met(target, level)), default=0.0)

    def warnings(self, rate: float, unit: str | None, is_plan: bool = False, is_open: bool = True) -> tuple[str, ...]:
        """What matters to an answer at this arrival ``rate``, the gravest first."""
        found, is_log = [], self.source == LOG
        if not self.shows_limit and (is_plan or self.is_past(rate)):
            found.append(
                f"{self.no_limit}: no task was seen to queue at the busiest server, so the {self.source} cannot tell "
                f"the capacity. {'Derive' if is_log else 'Tune'} the system again from a {self.source} at a "
                "higher rate."
            )
        # The curves' own intervals say what so few rows leave open.
        if self.holds is False or not (self.holds or self.has_curves):
            told = self.verdict or ("The model does not hold." if self.holds is False else "The model is untested.")
            found.append(f"{told} Answers from it may be far from the real system.")
        if self.is_of_clients and is_open:
            found.append(
                "The model was fitted to fixed clients alone, who hide queueing. For open arrivals such a model has "
                "overstated a real capacity by nearly half; test at a fixed rate too."
            )
        if self.logged and self.is_past(rate) and not (self.has_curves and rate < FAR_PAST * self.highest_rate):
            far = f"at {rate / self.highest_rate:,.3g} times" if math.isfinite(rate) else "far past"
            more = "more than a lighter load can show" if self.has_contention else "which the model leaves out"
            untested = " The forecast is untested; derive it with a second log at another rate."
            found.append(
                f"This answer lies {far} the highest {'logged' if is_log else 'tested'} rate, "
                f"{rate_text(self.highest_rate, unit)}. Real tasks often slow each other down as the load rises, "
                f"{more}." + untested * (is_log and not self.forecast_errors)
            )
        return tuple(found)


def _nearest_figure(level: float | None) -> str:
    return "mean" if level is None else "p50" if level < 0.75 else "p99"


def _numbers(where: str, mapping: Any, low: float = 0.0) -> Numbers:
    if not isinstance(mapping, Mapping | None):
        raise InputError(f"{where} must map names to numbers, not {checks.shown(mapping)}.")
    return tuple(
        (str(name), math.inf if value == UNLIMITED else checks.number(f"{name} in {where}", value, low))
        for name, value in (mapping or {}).items()
    )


def _spelled(numbers: Numbers) -> dict[str, Any]:
    return {name: UNLIMITED if math.isinf(value) else value for name, value in numbers}


def _logged(mapping: Any, clock: Clock) -> Logged:
    if not isinstance(mapping, Mapping):
        raise InputError(
            f"Each of evidence.logged must be a mapping such as {{rate: 60/s}}, not {checks.shown(mapping)}."
        )
    labels = [key for key in checks.lower_keys("evidence.logged", mapping) if re.fullmatch(r"p\d\d?(\.\d+)?", key)]
    keys = checks.keyed("evidence.logged", mapping, ["rate"], ["mean", "clients", "failed", *labels])
    rate = checks.number("evidence.logged.rate", clock.rate("evidence.logged.rate", keys["rate"]), ends="(]")
    times = {
        name: clock.time(f"evidence.logged.{name}", value)
        for name, value in keys.items()
        if name not in ("rate", "clients", "failed")
    }
    quantiles = sorted((round(float(label[1:]) / 100, 12), times[label]) for label in labels)
    clients = checks.whole("evidence.logged.clients", keys["clients"], 1, 10**9) if keys.get("clients") else None
    return Logged(
        rate,
        times.get("mean"),
        tuple(quantiles),
        clients,
        checks.number("evidence.logged.failed", keys.get("failed", 0), high=1),
    )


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
