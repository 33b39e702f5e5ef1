"""``forkcal plan``."""

import dataclasses
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import click
import cloup
from cloup import option

from ...models.calibration import sensitivity
from ...models.calibration.calibration import Calibration
from ...models.calibration.sensitivity import Figures
from ...models.common import checks
from ...models.common.checks import quantile_label
from ...models.common.errors import InputError
from ...models.common.units import SECONDS, rate_text
from ...models.planning import answers, hedging, plans, sizing
from ...models.planning.answers import Plan
from ...models.systems.clients import Clients
from ...models.systems.evidence import Evidence
from ...models.systems.fork_join import ForkJoin
from ...models.systems.keys import MAX_K, UNLIMITED
from ...models.systems.kinds import System
from ..answers.plot_files import plot_path
from ..answers.simulated import for_commands
from ..common.progress import working
from ..common.terminal import note, percent, say, time_text, warn
from . import options, output
from .assumptions import Assumptions
from .described import Described, Entry, described
from .flags import Flags

if TYPE_CHECKING:
    from ..answers.verification import Verification

Solver = Callable[[Any, Calibration, int], Plan]


class Find(NamedTuple):
    search: Callable[..., Plan]
    title: str
    at_best: str
    varied: Entry  # stands in for what the search will set, while the system is read


FINDS = {
    "rate": Find(plans.max_rate, "Highest arrival rate", "with next to no load", {"rho": 0.5}),
    "k": Find(plans.max_fan_out, "Largest fan-out", "at K = {system.k}", {"k": 1}),
    "concurrency": Find(
        plans.min_concurrency,
        "Least concurrency",
        "at a concurrency of {system.concurrency}",
        {"concurrency": UNLIMITED},
    ),
    "wait-for": Find(plans.max_wait_for, "Largest wait_for", "waiting for one reply", {"wait_for": 1}),
    "split": Find(plans.best_split, "Best split", "at K = {system.k}", {"k": 1}),
    "replicas": Find(sizing.min_replicas, "Fewest replicas", "with {system.replicas} replicas", {"replicas": 1000}),
    "pool": Find(sizing.min_pool, "Smallest pool", "with a pool of {system.pool}", {"pool": MAX_K}),
    "clients": Find(sizing.max_clients, "Most clients", "with one client", {"clients": 1}),
    "hedge-after": Find(
        hedging.best_hedge, "Best delay for a hedge", "at the best delay for a hedge", {"hedge_after": None}
    ),
}
# These find the best figure, so they need no target.
OPTIMA = ("split", "hedge-after")


@cloup.command("plan", align_option_groups=False)
@options.group(
    "The question",
    option("--target", metavar="TIME", help="The response time to stay within, such as 200ms."),
    option("--quantile", metavar="LEVEL", help="Put the target on this quantile, such as 0.99, not on the mean."),
    option(
        "--find",
        type=click.Choice([*FINDS, "wait_for", "hedge_after"], case_sensitive=False),
        default="rate",
        show_default=True,
        metavar="WHAT",
        help="rate, k, wait-for or clients for the most that meets the target; concurrency, replicas or pool for the "
        "least; hedge-after for the best delay; or split for the best K to split the service time between.",
    ),
    option("--overhead", metavar="TIME", help="With --find split, the fixed cost of each task."),
)
@options.system_flags
@options.group("What if", options.set_flag)
@options.group(
    "The answer",
    option("--verify", is_flag=True, help="Check the answer by simulation."),
    option("--plot", metavar="FILE", help="Draw latency against load, as PNG, SVG or PDF."),
    options.json_flag,
    options.calibration_flag,
    options.replay_flag,
    option(
        "--bootstrap",
        default=str(answers.RESAMPLES),
        show_default=True,
        metavar="N",
        help="Resamples of measured data, for the sample's part in the answer's interval.",
    ),
)
@options.further_system_flags
def command(**values: Any) -> None:
    """Find the capacity that meets a latency target.

    \b
      forkcal plan --k 32 --mean 5ms --scv 2 --target 200ms --quantile 0.99
      forkcal plan --system search.yaml --target 80ms --find concurrency
    """
    flags = Flags(**values)
    find, calibration = flags.find.replace("_", "-"), for_commands(flags.calibration, flags.replay, note)
    _refuse_conflicts(flags, find)
    plot = flags.plot and plot_path(flags.plot)
    source = described(flags, FINDS[find].varied, not flags.as_json and find != "split", flags.target)
    source = dataclasses.replace(source, settings=flags.settings, is_rate_sought=find == "rate")
    given, solve = _question(source, find, flags)
    rough, other_shapes = calibration.roughly(sensitivity.TOLERANCE), {}
    with working("Planning"):
        plan = solve(given, calibration, checks.whole("bootstrap", flags.bootstrap, 0, 10_000))
        if not calibration.selection.results:
            other_shapes = sensitivity.other_shapes(given, lambda other: _headline(solve(other, rough, 0), find))
    assumed = Assumptions(plan.system, other_shapes, source.has_rate)
    plan = dataclasses.replace(plan, prediction=source.without_made_up_rate(plan.prediction))
    levels = () if plan.quantile is None else (plan.quantile,)
    plan = dataclasses.replace(plan, warnings=plan.warnings + source.data_warnings(plan.system, levels, flags.replay))
    warn(*plan.warnings)
    check = None
    if flags.verify:
        from ..answers.verification import verify

        if results := calibration.selection.results:
            raise InputError(f"--verify simulates the ideal queue, which cannot check a fit to {results}.")
        check = verify(plan, flags.replay)
        warn(*(warning for warning in check.warnings if warning not in plan.warnings))
    if plot:
        from ..answers.plan_plot import draw

        draw(plan, calibration, plot)
    if not flags.as_json:
        _show(plan, find, check, given.evidence)
        output.show_parts(plan.system, plan.prediction.estimate)
        spelled = sensitivity.figure_text(plan.system.unit)
        return assumed.show(lambda name, value: spelled(name, value) if isinstance(value, float) else str(value))
    fewest: output.JsonObject = (
        {"fewest": _as_object(plan.fewest), "fewest_k": plan.fewest.answer} if plan.fewest else {}
    )
    fewest |= {"unhedged": _as_object(plan.unhedged)} if plan.unhedged else {}
    fewest |= {} if source.has_rate else dict.fromkeys(("rate", "rate_per_second"))
    verification = check and {"value": check.value, "stderr": check.stderr, "agrees": check.agrees}
    return output.print_json(_as_object(plan) | fewest | assumed.as_object() | {"verification": verification})


def _refuse_conflicts(flags: Flags, find: str) -> None:
    if flags.target is None and find not in OPTIMA:
        raise InputError("Give the response time to stay within, as in --target 200ms.")
    if (flags.overhead is None) == (find == "split"):
        raise InputError("--find split and --overhead go together; give both, or neither.")
    if flags.settings and find == "split":
        raise InputError("--set does not go with --find split; change the flags or the file instead.")
    if find == "k" and not (flags.k or flags.system) and flags.keys.keys() & {"wait_for", "pool", "slowdown"}:
        raise InputError("With --wait-for, --pool or --slowdown, give today's fan-out too, as --k.")


def _as_object(plan: Plan) -> output.JsonObject:
    system = plan.system
    where = {"rate": plan.rate, "rho": plan.load, "unit": system.unit}
    where |= {"rate_per_second": plan.rate / SECONDS[system.unit] if system.unit else None}
    where |= {
        name: getattr(system, name, None)
        for name in ("k", "concurrency", "wait_for", "replicas", "pool", "hedge_after")
    }
    where |= {"clients": system.arrival.count if isinstance(system.arrival, Clients) else None}
    content = {key: value for key, value in output.as_object(plan).items() if key != "system"}
    return (
        where
        | content
        | {"prediction": output.as_object(plan.prediction) | output.servers_object(system, plan.prediction.estimate)}
    )


def _question(source: Described, find: str, flags: Flags) -> tuple[System, Solver]:
    """The system as given, and what finds the plan for it or for one like it."""

    def time(name: str) -> float | None:
        return None if getattr(flags, name) is None else source.time(f"--{name}", getattr(flags, name))

    quantile = None if flags.quantile is None else checks.quantile_level(flags.quantile)
    search = FINDS[find].search
    if find != "split":
        return source.system(), lambda system, calibration, resamples: search(
            system, time("target"), quantile, calibration, bootstrap=resamples
        )
    arrival, work, keys = source.parser.unsplit()
    target, unit = time("target"), source.parser.clock.unit

    def split(whole: Any, calibration: Calibration, resamples: int) -> Plan:
        laws = whole.arrival, whole.service
        plan = search(*laws, time("overhead"), target, quantile, calibration, unit=unit, bootstrap=resamples, **keys)
        return answers.with_evidence(plan, whole.evidence)

    # A whole job's work may overload one server, but not an unlimited one.
    return ForkJoin(1, arrival, work, unit=unit, evidence=source.parser.evidence(), concurrency=UNLIMITED), split


def _headline(plan: Plan, find: str) -> Figures:
    if not plan.feasible:
        return {f"the target {_miss(plan)}; best {_figure_name(plan)}": plan.value}
    if find == "rate":
        return {sensitivity.RATE: plan.rate} if plan.answer != math.inf else {_figure_name(plan): plan.value}
    if find == "hedge-after":
        return ({"best delay": plan.answer or 0.0} if plan.answer != math.inf else {}) | {
            _figure_name(plan): plan.value
        }
    if plan.fewest:
        return {"fewest servers": plan.fewest.answer or 0}
    return {FINDS[find].title.lower(): plan.answer or 0}


def _miss(plan: Plan) -> str:
    return "lies within the noise of the floor" if plan.feasible is None else "cannot be met"


def _figure_name(plan: Plan) -> str:
    return "mean" if plan.quantile is None else quantile_label(plan.quantile)


def _answer_text(plan: Plan, find: str) -> str:
    def text(value: float) -> str:
        if find == "hedge-after":
            return time_text(float(f"{value:.3g}"), plan.system.unit)
        return rate_text(value, plan.system.unit) if find == "rate" else f"{value:.0f}"

    assert plan.answer is not None
    if math.isinf(plan.answer):
        return "never." if find == "hedge-after" else "no limit."
    span = ""
    if plan.answer_interval:
        low, high = (text(end).removesuffix(" jobs per unit of time") for end in plan.answer_interval)
        ends = f"{low} to {high}"
        if plan.answer_interval[0] == plan.answer_interval[1]:
            ends = f"{low} only"
        elif math.isinf(plan.answer_interval[1]):
            ends = f"{low} or more"
        span = f" (as good: {ends})" if find == "hedge-after" else f" (95% interval {ends})"
    has_load = (plan.load or not plan.system.has_events) and not plan.system.has_rough_load
    load = f", at {'an offered' if plan.system.cancels else 'a'} load of {plan.load:.3f}" if has_load else ""
    return f"{'K = ' if find in ('k', 'split') else ''}{text(plan.answer)}{span}{load}."


def _show(plan: Plan, find: str, check: "Verification | None", evidence: Evidence | None) -> None:
    unit, name, title = plan.system.unit, _figure_name(plan), FINDS[find].title
    if evidence and not evidence.tells_capacity:
        cause = f"The model does not hold for its own {evidence.source}" if evidence.shows_limit else evidence.no_limit
        say(f"{cause}, so the real system's capacity is not known.")
        title += " in the model"
    if plan.feasible:
        say(f"{title}: {_answer_text(plan, find)}")
    else:
        best = FINDS[find].at_best.format(system=plan.system)
        say(
            f"The target of {time_text(plan.target, unit)} {_miss(plan)}. "
            f"The best achievable {name} is {time_text(plan.value, unit)}, {best}."
        )
    _show_value(plan)
    if plan.unhedged and plan.system.hedge_after is not None:
        added = percent(plan.prediction.hedged)
        say(f"Without hedging: {time_text(plan.unhedged.value, unit)}. The hedges add {added} to the tasks sent.")
    if check:
        verdict = "agrees" if check.agrees else "does NOT agree"
        say(
            f"Simulated {name}: {time_text(check.value, unit)} (standard error {check.stderr:.2g}), "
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
    if outcomes := output.outcome_rows(plan.prediction, unit):
        texts = (f"{name} {value}" + f" ({span})" * (span not in (value, "–")) for name, value, span in outcomes)
        say(f"There: {'; '.join(texts)}.")
