"""How a plan is printed."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

from ...models.common.checks import figure_label, printable
from ...models.common.units import SECONDS, rate_text, rounded_texts
from ...models.planning.answers import Plan
from ...models.systems.axis_names import kind_of, time_power
from ...models.systems.clients import Clients
from ..common.terminal import percent, say, time_text
from . import output

if TYPE_CHECKING:
    from ..answers.verification import Verification

# For each word of --find: what its answer is called, and where the figure is at its best.
TITLES = {
    "rate": ("Highest arrival rate", "with next to no load"),
    "k": ("Largest fan-out", "at K = {k}"),
    "concurrency": ("Least concurrency", "with slots to spare"),
    "wait_for": ("Largest wait_for", "waiting for one reply"),
    "split": ("Best split", "at K = {k}"),
    "replicas": ("Fewest replicas", "with replicas to spare"),
    "pool": ("Smallest pool", "with servers to spare"),
    "clients": ("Most clients", "with one client"),
    "hedge_after": ("Best delay for a hedge", "at the best delay for a hedge"),
}


def as_object(plan: Plan) -> output.JsonObject:
    system = plan.system
    where = {"rate": plan.rate, "rho": plan.load, "unit": system.unit, "rate_per_second": plan.rate_per_second}
    where |= {
        name: getattr(system, name, None)
        for name in ("k", "concurrency", "wait_for", "replicas", "pool", "hedge_after")
    }
    where |= {"clients": system.arrival.count if isinstance(system.arrival, Clients) else None}
    content = {key: value for key, value in output.as_object(plan).items() if key not in ("system", "tried")}
    content |= {"model_interval": plan.model_interval, "front": plan.front.to_dict("records") if plan.tried else None}
    content |= {name: as_object(own) for name in ("fewest", "unhedged") if (own := getattr(plan, name))}
    prediction = output.as_object(plan.prediction) | output.servers_object(system, plan.prediction.estimate)
    return where | content | {"prediction": prediction} | ({"fewest_k": plan.fewest.answer} if plan.fewest else {})


def number_texts(name: str, value: float, ends: tuple[float, float] | None, unit: str | None) -> list[str]:
    """A number of the system and its interval's ends, each with its unit."""
    power, numbers = time_power(name), (value, *(ends or ()))
    if not power and all(math.isinf(each) or each == round(each) for each in numbers):
        return [f"{each:,.0f}" for each in numbers]
    per = rate_text(value, unit).rpartition("/")[2] if power < 0 and unit else None
    scale = SECONDS[per] / SECONDS[unit] if per and unit else 1
    suffix = f"/{per}" if per else f" {unit}" if power > 0 and unit else ""
    return [each + suffix for each in rounded_texts(scale * value, ends and (scale * ends[0], scale * ends[1]))]


def _span(texts: list[str], ends: tuple[float, float]) -> str:
    if ends[0] == ends[1]:
        return f"{texts[1]} only"
    return f"{texts[1]} or more" if math.isinf(ends[1]) else f"{texts[1]} to {texts[2]}"


def _answer_text(plan: Plan, find: str, shapes: Mapping[str, Plan]) -> str:
    unit, is_hedge = plan.system.unit, kind_of(find) == "hedge_after"
    if isinstance(plan.answer, Mapping):
        own = (f"{printable(name)} = {number_texts(name, value, None, unit)[0]}" for name, value in plan.answer.items())
        return f"{', '.join(own)}, at a cost of {plan.cost:,.6g}."
    if math.isinf(plan.answer):
        return "never." if is_hedge else "no limit."
    answers = {each.answer for each in shapes.values()}
    label, ends = "as good:" if is_hedge else "95% interval", plan.answer_interval
    if len(answers) > 1 and not (is_hedge or find == "split"):
        label, ends = f"{output.USUAL_SHAPES}:", (min(answers), max(answers))
    texts = number_texts(find, plan.answer, ends, unit)
    span = f" ({label} {_span(texts, ends)})" if ends else ""
    has_load = plan.load and not (plan.system.has_rough_load or plan.system.schedule)
    load = f", at {'an offered' if plan.system.cancels else 'a'} load of {plan.load:.3f}" if has_load else ""
    jobs = " jobs per unit of time" * (find == "rate" and not unit)
    return f"{'K = ' * (find in ('k', 'split'))}{texts[0]}{jobs}{span}{load}."


def show(
    plan: Plan,
    find: str,
    axis: str,
    shapes: Mapping[str, Plan],
    safest: str | None,
    check: "Verification | None",
    is_of_recovery: bool,
) -> None:
    """``axis`` is the number that ``find`` stood for.

    ``shapes`` has the plan for each of the usual shapes, if none was given; this one is for the ``safest``."""
    unit, name, evidence = plan.system.unit, figure_label(plan.quantile), plan.system.evidence
    title, at_best = TITLES.get(find, (f"Furthest {printable(find)}", "at the end of the range"))
    title = "Cheapest" if plan.tried else title + f" ({printable(axis)})" * (axis != find)
    if evidence and not evidence.tells_capacity:
        cause = f"The model does not hold for its own {evidence.source}" if evidence.shows_limit else evidence.no_limit
        say(f"{cause}, so the real system's capacity is not known.")
        title += " in the model"
    if plan.feasible:
        say(f"{title}: {_answer_text(plan, find, shapes)}")
    elif is_of_recovery:
        say(f"So many runs cannot be made to recover; at best {1 - plan.value:.0%} do.")
    else:
        miss = "lies within the noise of the floor" if plan.feasible is None else "cannot be met"
        best = output.figure_texts(plan.value, plan.interval, unit)[0]
        at_best = "of the choices tried" if plan.tried else at_best.format(k=getattr(plan.system, "k", 1))
        say(f"The target of {time_text(plan.target, unit)} {miss}. The best achievable {name} is {best}, {at_best}.")
    if safest:
        shape = safest.replace("_", "-")
        say(f"That is the safe end, for {shape} service times; give --family, or timings, if you know better.")
    if not is_of_recovery:
        _show_value(plan)
    if plan.unhedged and math.isfinite(plan.answer or 0):
        before = output.figure_texts(plan.unhedged.value, plan.unhedged.interval, unit)[0]
        say(f"Without hedging: {before}. The hedges add {percent(plan.prediction.hedged)} to the tasks sent.")
    if check:
        say(
            f"Simulated {name}: {time_text(check.value, unit)} (standard error {check.stderr:.2g}), "
            f"which {'agrees' if check.agrees else 'does NOT agree'} within the stated error."
        )
    if plan.fewest:
        say(f"Fewest servers that meet the target: {_answer_text(plan.fewest, find, {})}")
        _show_value(plan.fewest)
    output.show_parts(plan.system, plan.prediction.estimate)


def _show_value(plan: Plan) -> None:
    value, span = output.figure_texts(plan.value, plan.interval, plan.system.unit)
    name = figure_label(plan.quantile) + " of the worst window" * bool(plan.system.schedule)
    error = f"95% interval {span}" if plan.interval else "no measured error"
    say(f"Predicted {name}: {value} ({error}), by {plan.prediction.quantile_predictor or plan.prediction.predictor}.")
    if outcomes := output.outcome_rows(plan.prediction, plan.system.unit):
        texts = (f"{name} {value}" + f" ({span})" * (span not in (value, "–")) for name, value, span in outcomes)
        say(f"There: {'; '.join(texts)}.")
