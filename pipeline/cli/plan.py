"""``forkcal plan``."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import click

from ...models import checks, doubts, planning
from ...models.calibration import Calibration
from ...models.checks import quantile_label
from ...models.doubts import Figures
from ...models.errors import InputError
from ...models.networks import System
from ...models.planning import Plan
from ...models.systems import UNLIMITED, ForkJoin
from ...models.units import SECONDS, rate_text
from ..fallback import usable_cores
from ..terminal import say, time_text, warn
from . import options, output, plan_plot
from .assumptions import Assumptions

PLOT_FORMATS = (".png", ".svg", ".pdf")
VERIFY_PRECISION, VERIFY_QUANTILE_PRECISION, VERIFY_TASKS = 0.002, 0.004, 2 * 10**10
VERIFY_SEED = 2  # not the search's, so that the check is independent of it


Solver = Callable[[Any, Calibration, int], Plan]


class Find(NamedTuple):
    search: Callable[..., Plan]
    title: str
    at_best: str
    varied: Mapping[str, Any]  # stands in for what the search will set, while the system is read


FINDS = {
    "rate": Find(planning.max_rate, "Highest arrival rate", "with next to no load", {"rho": 0.5}),
    "k": Find(planning.max_fan_out, "Largest fan-out", "at K = {system.k}", {"k": 1}),
    "concurrency": Find(
        planning.min_concurrency,
        "Least concurrency",
        "at a concurrency of {system.concurrency}",
        {"concurrency": UNLIMITED},
    ),
    "wait-for": Find(planning.max_wait_for, "Largest wait_for", "waiting for one reply", {"wait_for": 1}),
    "split": Find(planning.best_split, "Best split", "at K = {system.k}", {"k": 1}),
}


@click.command("plan")
@click.option("--target", metavar="TIME", help="The response time to stay within, such as 200ms.")
@click.option("--quantile", metavar="LEVEL", help="Put the target on this quantile, not on the mean.")
@click.option(
    "--find",
    type=click.Choice([*FINDS, "wait_for"], case_sensitive=False),
    default="rate",
    show_default=True,
    metavar=f"[{'|'.join(FINDS)}]",
    help="The highest arrival rate, the largest fan-out, the least concurrency, the largest wait_for, or the best K "
    "to split the service time between.",
)
@click.option("--overhead", metavar="TIME", help="With --find split, the fixed cost of each task.")
@options.system_flags
@options.calibration_flag
@options.replay_flag
@click.option(
    "--bootstrap",
    default=str(planning.RESAMPLES),
    show_default=True,
    metavar="N",
    help="Resamples of measured data, for the sample's part in the answer's interval.",
)
@click.option("--verify", is_flag=True, help="Check the answer by simulation.")
@click.option("--plot", metavar="FILE", help="Draw latency against load, as PNG, SVG or PDF.")
@options.json_flag
def command(**flags: Any) -> None:
    """Find the capacity that meets a latency target."""
    find, calibration = flags["find"].replace("_", "-"), options.calibration(flags)
    if flags["target"] is None and find != "split":
        raise InputError("Give the response time to stay within, as in --target 200ms.")
    if (flags["overhead"] is None) == (find == "split"):
        raise InputError("--find split and --overhead go together; give both, or neither.")
    if flags["plot"] and Path(flags["plot"]).suffix.lower() not in PLOT_FORMATS:
        raise InputError(f"--plot must name a file ending in {', '.join(PLOT_FORMATS)}.")
    if (
        find == "k"
        and not (flags["k"] or flags["system"])
        and (flags["wait_for"] or flags["pool"] or flags["slowdown"])
    ):
        raise InputError("With --wait-for, --pool or --slowdown, give today's fan-out too, as --k.")
    source = options.described(flags, FINDS[find].varied)
    given, solve = _question(source, find, flags)
    plan, rough = solve(given, calibration, flags["bootstrap"]), calibration.roughly(doubts.TOLERANCE)
    assumed = Assumptions(
        plan.system, doubts.other_shapes(given, lambda other: _headline(solve(other, rough, 0), find))
    )
    levels = () if plan.quantile is None else (plan.quantile,)
    plan = dataclasses.replace(plan, warnings=source.data_warnings(plan.system, levels) + plan.warnings)
    warn(*plan.warnings)
    check = _verify(plan, flags["replay"]) if flags["verify"] else None
    if flags["plot"]:
        plan_plot.draw(plan, calibration, Path(flags["plot"]).expanduser())
    if not flags["as_json"]:
        _show(plan, find, check)
        spelled = doubts.figure_text(plan.system.unit)
        return assumed.show(lambda name, value: spelled(name, value) if isinstance(value, float) else str(value))
    fewest = {"fewest": _as_object(plan.fewest), "fewest_k": plan.fewest.answer} if plan.fewest else {}
    return output.print_json(_as_object(plan) | fewest | assumed.as_object() | {"verification": check})


def _as_object(plan: Plan) -> dict[str, Any]:
    system = plan.system
    where = {"rate": plan.rate, "rho": system.rho, "unit": system.unit}
    where |= {"rate_per_second": plan.rate / SECONDS[system.unit] if system.unit else None}
    where |= {name: getattr(system, name, None) for name in ("k", "concurrency", "wait_for")}
    content = {key: value for key, value in output.as_object(plan).items() if key != "system"}
    return where | content | {"prediction": output.as_object(plan.prediction)}


def _question(source: options.Described, find: str, flags: dict[str, Any]) -> tuple[System, Solver]:
    """The system as given, and what finds the plan for it or for one like it."""

    def time(name: str) -> float:
        return source.parser.clock.time(f"--{name}", flags[name])

    quantile = None if flags["quantile"] is None else checks.number("quantile", flags["quantile"], 0, 1, "()")
    search = FINDS[find].search
    if find != "split":
        return source.system(), lambda system, calibration, resamples: search(
            system, time("target"), quantile, calibration, bootstrap=resamples
        )
    arrival, work, keys = source.parser.unsplit()
    target, unit = None if flags["target"] is None else time("target"), source.parser.clock.unit

    def split(whole: Any, calibration: Calibration, resamples: int) -> Plan:
        laws = whole.arrival, whole.service
        return search(*laws, time("overhead"), target, quantile, calibration, unit=unit, bootstrap=resamples, **keys)

    # A whole job's work may overload one server, but not an unlimited one.
    return ForkJoin(1, arrival, work, unit=unit, concurrency=UNLIMITED), split


def _headline(plan: Plan, find: str) -> Figures:
    if not plan.feasible:
        return {f"the target cannot be met; best {_figure_name(plan)}": plan.value}
    if find == "rate":
        return {doubts.RATE: plan.rate} if plan.answer != math.inf else {_figure_name(plan): plan.value}
    if plan.fewest:
        return {"fewest servers": plan.fewest.answer or 0}
    return {FINDS[find].title.lower(): plan.answer or 0}


def _figure_name(plan: Plan) -> str:
    return "mean" if plan.quantile is None else quantile_label(plan.quantile)


def _answer_text(plan: Plan, find: str) -> str:
    def text(value: float) -> str:
        return rate_text(value, plan.system.unit) if find == "rate" else f"{value:.0f}"

    assert plan.answer is not None
    if math.isinf(plan.answer):
        return "no limit."
    span = ""
    if plan.answer_interval:
        low, high = plan.answer_interval
        ends = f"{text(low).removesuffix(' jobs per unit of time')} " + (
            "or more" if math.isinf(high) else f"to {text(high)}"
        )
        span = f" (95% interval {text(low) + ' only' if low == high else ends.removesuffix(' jobs per unit of time')})"
    return f"{'K = ' if find in ('k', 'split') else ''}{text(plan.answer)}{span}, at a load of {plan.system.rho:.3f}."


def _show(plan: Plan, find: str, check: dict[str, Any] | None) -> None:
    unit, name = plan.system.unit, _figure_name(plan)
    if plan.feasible:
        say(f"{FINDS[find].title}: {_answer_text(plan, find)}")
    else:
        best = FINDS[find].at_best.format(system=plan.system)
        say(
            f"The target of {time_text(plan.target, unit)} cannot be met. "
            f"The best achievable {name} is {time_text(plan.value, unit)}, {best}."
        )
    _show_value(plan)
    if check:
        verdict = "agrees" if check["agrees"] else "does NOT agree"
        say(
            f"Simulated {name}: {time_text(check['value'], unit)} (standard error {check['stderr']:.2g}), "
            f"which {verdict} within the stated error."
        )
    if plan.fewest:
        say(f"Fewest servers that meet the target: {_answer_text(plan.fewest, find)}")
        _show_value(plan.fewest)


def _show_value(plan: Plan) -> None:
    unit, name = plan.system.unit, _figure_name(plan)
    error = f"95% interval {output.span_text(plan.interval, unit)}" if plan.interval else "no measured error"
    say(
        f"Predicted {name}: {time_text(plan.value, unit)} ({error}), "
        f"by {plan.prediction.quantile_predictor or plan.prediction.predictor}."
    )


def _verify(plan: Plan, replay: bool) -> dict[str, Any]:
    from ..engine.simulation import simulate

    level = plan.quantile
    low, high = plan.interval or (plan.value, plan.value)
    # A check need not be far more precise than what it checks.
    enough = min((high - low) / (6 * plan.value), 0.1) if plan.prediction.estimate and plan.value else 0
    estimate = simulate(
        plan.system,
        None if level else max(VERIFY_PRECISION, enough),
        VERIFY_SEED,
        [level] if level else [],
        usable_cores(),
        VERIFY_TASKS,
        replay=replay,
        quantile_precision=max(VERIFY_QUANTILE_PRECISION, enough) if level else None,
    )
    warn(*estimate.warnings)
    value, stderr = (
        (estimate.quantiles[level], estimate.quantile_stderr[level]) if level else (estimate.mean, estimate.stderr)
    )
    return {"value": value, "stderr": stderr, "agrees": low - 2.5 * stderr <= value <= high + 2.5 * stderr}
