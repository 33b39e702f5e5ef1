"""``forkcal plan``."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import cloup
from cloup import option

from ...models.calibration import sensitivity
from ...models.calibration.bootstrap import RESAMPLES
from ...models.calibration.calibration import Calibration
from ...models.common import checks
from ...models.common.errors import InputError
from ...models.planning.answers import Plan
from ...models.planning.plans import best_split, optimise
from ...models.systems.axis_names import kind_of, time_power
from ...models.systems.dials import HELPS, axis_for
from ...models.systems.fork_join import ForkJoin
from ...models.systems.keys import MAX_K, UNLIMITED
from ...models.systems.kinds import System
from ..answers.plot_files import plot_path
from ..answers.simulated import for_commands
from ..common.progress import working
from ..common.terminal import note, warned_after
from . import options, output, plan_output
from .assumptions import Assumptions
from .described import Described, Entry, described, pairs
from .flags import Flags

Solver = Callable[[Any], Plan]
Finds = dict[str, tuple[str, str] | None]
SPLIT = "split"
# What stands in for a number that the search will set, while the system is read.
STAND_INS: dict[str, Entry] = {
    "rate": {"rho": 0.5},
    **{word: {"k": 1} for word in ("k", SPLIT)},
    "concurrency": {"concurrency": UNLIMITED},
    "wait_for": {"wait_for": 1},
    "replicas": {"replicas": 1000},
    "pool": {"pool": MAX_K},
    "clients": {"clients": 1},
    "hedge_after": {"hedge_after": None},
}


@cloup.command("plan", align_option_groups=False)
@options.group(
    "The question",
    option("--target", metavar="TIME", help="The response time to stay within, such as 200ms."),
    option("--quantile", metavar="LEVEL", help="Put the target on this quantile, such as 0.99, not on the mean."),
    option(
        "--find",
        multiple=True,
        metavar="NAME[=LOW:HIGH]",
        help="rate (the default), k, wait-for or clients for the most that meets the target; concurrency, replicas or "
        "pool for the least; hedge-after for the best delay; split for the best K to split the service time between; "
        "or any name that --set takes. May be repeated, with a --price for each.",
    ),
    option(
        "--price", multiple=True, metavar="NAME=COST", help="What one more of a number costs, for the cheapest choice."
    ),
    option("--recovered", metavar="SHARE", help="In place of a target: the share of a schedule's runs to end healthy."),
    option("--overhead", metavar="TIME", help="With --find split, the fixed cost of each task."),
)
@options.system_flags
@options.group("What if", options.set_flag)
@options.group(
    "The answer",
    option("--verify", is_flag=True, help="Check the answer by simulation."),
    option("--plot", metavar="FILE", help="Draw latency against the rate, the cost or the time, as PNG, SVG or PDF."),
    options.json_flag,
    options.calibration_flag,
    options.replay_flag,
    options.bootstrap_flag,
    options.max_tasks_flag,
)
@options.further_system_flags
def command(**values: Any) -> None:
    """Find the capacity, or the cheapest configuration, that meets a latency target.

    \b
      forkcal plan --k 32 --mean 5ms --scv 2 --target 200ms --quantile 0.99
      forkcal plan --system search.yaml --target 80ms --find concurrency
    """
    flags = Flags(**values)
    finds, plot = _finds(flags), flags.plot and plot_path(flags.plot)
    find = next(iter(finds))
    calibration = for_commands(flags.calibration, flags.replay, note, max_tasks=flags.max_tasks)
    stand_ins = {key: value for name in finds for key, value in STAND_INS.get(name, {}).items()}
    source = described(flags, stand_ins, not flags.as_json and find != SPLIT, flags.target)
    source = dataclasses.replace(source, settings=flags.settings, is_rate_sought="rate" in finds)
    given, solve = _split(source, flags, calibration) if find == SPLIT else _question(source, finds, flags, calibration)
    with warned_after() as warnings, working("Planning"):
        plan, shapes = solve(given), dict[str, Plan]()
        if source.assumes_shape and not calibration.selection.results and (others := sensitivity.usual_shapes(given)):
            shapes = {"two_moment": plan} | {family: solve(other) for family, other in others.items()}
            plan = min(shapes.values(), key=lambda each: _boldness(each, find))
        safest = next((family for family, own in shapes.items() if own is plan), None)
        levels = () if plan.quantile is None else (plan.quantile,)
        warnings += [*plan.warnings, *source.data_warnings(plan.system, levels, flags.replay)]
        check = None
        if flags.verify:
            from ..answers.verification import verify

            if results := calibration.selection.results:
                raise InputError(f"--verify simulates the ideal queue, which cannot check a fit to {results}.")
            check = verify(plan, flags.replay)
            warnings += check.warnings
        if plot:
            from ..answers.plan_plot import draw

            draw(plan, calibration, plot)
        assumed = Assumptions(plan.system, source.has_rate)
        if not source.has_rate:
            plan = dataclasses.replace(plan, prediction=source.without_made_up_rate(plan.prediction))
        if not flags.as_json:
            axis = axis_for(find, given) if find in STAND_INS and find != SPLIT else find
            plan_output.show(plan, find, axis, shapes, safest, check, bool(flags.recovered))
            return assumed.show()
        content = plan_output.as_object(plan) | assumed.as_object() | _shapes_object(shapes, find)
        content |= {} if source.has_rate else dict.fromkeys(("rate", "rate_per_second"))
        verification = check and {"value": check.value, "stderr": check.stderr, "agrees": check.agrees}
        return output.print_json(content | {"verification": verification, "warnings": list(dict.fromkeys(warnings))})


def _finds(flags: Flags) -> Finds:
    finds: Finds = {}
    for text in flags.find or ["rate"]:
        name, _, span = (part.strip() for part in text.partition("="))
        name = word if (word := name.lower().replace("-", "_")) in STAND_INS else name
        low, colon, high = span.partition(":")
        if name in finds or (span and not (low and colon and high)):
            raise InputError(f"--find takes each NAME or NAME=LOW:HIGH once, not {checks.shown(text)}.")
        finds[name] = (low, high) if span else None
    is_optimum = SPLIT in finds or all(kind_of(name) == "hedge_after" for name in finds)
    if flags.target is None and not (is_optimum or flags.recovered):
        raise InputError("Give the response time to stay within, as in --target 200ms.")
    if (flags.overhead is None) == (SPLIT in finds):
        raise InputError("--find split and --overhead go together; give both, or neither.")
    if SPLIT in finds and (flags.settings or flags.price or flags.recovered or finds != {SPLIT: None}):
        raise InputError("--find split goes with no other --find, and no --set; change the flags or the file instead.")
    if "k" in finds and not (flags.k or flags.system) and flags.keys.keys() & {"wait_for", "pool", "slowdown"}:
        raise InputError("With --wait-for, --pool or --slowdown, give today's fan-out too, as --k.")
    if flags.verify and flags.recovered:
        raise InputError("--verify checks a response time, and does not go with --recovered.")
    return finds


def _resamples(flags: Flags) -> int:
    return checks.whole("bootstrap", flags.bootstrap or RESAMPLES, 0, 10_000)


def _question(source: Described, finds: Finds, flags: Flags, calibration: Calibration) -> tuple[System, Solver]:
    """The system as given, and what finds the plan for it or for one like it."""
    system = source.system()
    prices: Any = pairs("--price", flags.price)
    target = None if flags.target is None else source.typed_time("--target", flags.target)
    spans: Any = {
        name: span and [source.in_own_unit(end, time_power(name)) for end in span] for name, span in finds.items()
    }
    keywords: Any = {"recovered": flags.recovered, "bootstrap": _resamples(flags)}

    def solve(own: System) -> Plan:
        plan = optimise(own, target, spans, prices, flags.quantile, calibration, **keywords)
        if plan.tried or not plan.answer:
            return plan
        return dataclasses.replace(plan, answer=next(iter(plan.answer.values())))

    return system, solve


def _split(source: Described, flags: Flags, calibration: Calibration) -> tuple[System, Solver]:
    arrival, work, keys = source.parser.unsplit()
    overhead = source.time("--overhead", flags.overhead or "0")
    target = None if flags.target is None else source.time("--target", flags.target)
    keys |= {"unit": source.parser.clock.unit, "evidence": source.parser.evidence(), "bootstrap": _resamples(flags)}

    def solve(whole: Any) -> Plan:
        return best_split(whole.arrival, whole.service, overhead, target, flags.quantile, calibration, **keys)

    # A whole job's work may overload one server, but not an unlimited one.
    return ForkJoin(1, arrival, work, unit=keys["unit"], concurrency=UNLIMITED), solve


def _boldness(plan: Plan, find: str) -> tuple[bool, float, float]:
    """For choosing the safest of several plans."""
    if not plan.feasible or find == SPLIT or kind_of(find) == "hedge_after":
        servers = plan.fewest.answer or 0 if plan.fewest else 0
        return bool(plan.feasible), -servers, -plan.value
    if plan.cost is not None:
        return True, -plan.cost, -plan.value
    return True, -plan.answer if kind_of(find) in HELPS else plan.answer, -plan.value


def _shapes_object(shapes: Mapping[str, Plan], find: str) -> output.JsonObject:
    answers = [each.answer for each in shapes.values()]
    has_range = answers and all(isinstance(each, int | float) for each in answers)
    name = plan_output.TITLES.get(find, (find,))[0].lower().replace(" arrival", "")
    others = {
        family: {name: each.answer, "value": each.value} for family, each in shapes.items() if family != "two_moment"
    }
    return {"other_shapes": others, "shape_range": (min(answers), max(answers)) if has_range else None}
