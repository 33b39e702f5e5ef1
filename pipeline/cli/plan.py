"""``forkcal plan``."""

import contextlib
import dataclasses
import io
from pathlib import Path
from typing import Any

import click
import numpy as np

from ...models import checks, planning
from ...models.calibration import Calibration, load, quantile_label
from ...models.errors import InputError, NotCoveredError
from ...models.planning import Plan
from ...models.systems import ForkJoin
from ...models.units import SECONDS
from ..terminal import note, say, time_text, warn
from . import options, output

PLOT_FORMATS = (".png", ".svg", ".pdf")
VERIFY_PRECISION, VERIFY_QUANTILE_PRECISION, VERIFY_TASKS = 0.002, 0.004, 2 * 10**10


@click.command("plan")
@click.option("--target", metavar="TIME", help="The response time to stay within, such as 200ms.")
@click.option("--quantile", metavar="LEVEL", help="Put the target on this quantile, not on the mean.")
@click.option(
    "--find",
    type=click.Choice(["rate", "k", "split"], case_sensitive=False),
    default="rate",
    show_default=True,
    help="The highest arrival rate, the largest fan-out, or the best K to split the service time between.",
)
@click.option("--overhead", metavar="TIME", help="With --find split, the fixed cost of each task.")
@options.system_flags
@options.calibration_flag
@click.option("--verify", is_flag=True, help="Check the answer by simulation.")
@click.option("--plot", metavar="FILE", help="Draw latency against load, as PNG, SVG or PDF.")
@options.json_flag
def command(**flags: Any) -> None:
    """Find the capacity that meets a latency target."""
    find, calibration = flags["find"], load(flags["calibration"])
    if flags["target"] is None and find != "split":
        raise InputError("Give the response time to stay within, as in --target 200ms.")
    if (flags["overhead"] is None) == (find == "split"):
        raise InputError("--find split and --overhead go together; give both, or neither.")
    if flags["plot"] and Path(flags["plot"]).suffix.lower() not in PLOT_FORMATS:
        raise InputError(f"--plot must name a file ending in {', '.join(PLOT_FORMATS)}.")
    source = options.described(flags, {"rho": 0.5} if find == "rate" else {"k": 1})
    plan = _solve(source, flags, calibration)
    levels = () if plan.quantile is None else (plan.quantile,)
    plan = dataclasses.replace(plan, warnings=source.data_warnings(plan.system, levels) + plan.warnings)
    warn(*plan.warnings)
    check = _verify(plan) if flags["verify"] else None
    if flags["plot"]:
        _plot(plan, calibration, Path(flags["plot"]).expanduser())
    system = plan.system
    if flags["as_json"]:
        where = {"rate": plan.rate, "rho": system.rho, "k": getattr(system, "k", None), "unit": system.unit}
        per_second = {"rate_per_second": plan.rate / SECONDS[system.unit] if system.unit else None}
        content = {key: value for key, value in output.as_object(plan).items() if key != "system"}
        return output.print_json(
            where | per_second | content | {"prediction": output.as_object(plan.prediction), "verification": check}
        )
    return _show(plan, find, check)


def _solve(source: options.Described, flags: dict[str, Any], calibration: Calibration) -> Plan:
    parser, clock = source.parser, lambda name: source.parser.clock.time(f"--{name}", flags[name])
    quantile = None if flags["quantile"] is None else checks.number("quantile", flags["quantile"], 0, 1, "()")
    if flags["find"] == "split":
        # A whole job's work may overload one server, so the two laws are not made into a system.
        arrival, work = parser.arrival_and_service()
        target = None if flags["target"] is None else clock("target")
        return planning.best_split(
            arrival, work, clock("overhead"), target, quantile, calibration, unit=parser.clock.unit
        )
    search: Any = planning.max_rate if flags["find"] == "rate" else planning.max_fan_out
    return search(source.system(), clock("target"), quantile, calibration)


def _figure_name(plan: Plan) -> str:
    return "mean" if plan.quantile is None else quantile_label(plan.quantile)


def _rate_text(plan: Plan) -> str:
    unit = plan.system.unit
    if unit is None:
        return f"{plan.rate:.4g} jobs per unit of time"
    per = next((name for name in ("s", "min", "h") if plan.rate * SECONDS[name] / SECONDS[unit] >= 0.5), "d")
    return f"{time_text(float(f'{plan.rate * SECONDS[per] / SECONDS[unit]:.4g}'))}/{per}"


def _show(plan: Plan, find: str, check: dict[str, Any] | None) -> None:
    system, name = plan.system, _figure_name(plan)
    unit, k = system.unit, system.k if isinstance(system, ForkJoin) else None
    if plan.feasible:
        answer = {
            "rate": f"Highest arrival rate: {_rate_text(plan)}",
            "k": f"Largest fan-out: K = {k}",
            "split": f"Best split: K = {k}",
        }
        say(f"{answer[find]}, at a load of {system.rho:.3f}.")
    else:
        best = "with next to no load" if find == "rate" else f"at K = {k}"
        say(
            f"The target of {time_text(plan.target, unit)} cannot be met. "
            f"The best achievable {name} is {time_text(plan.value, unit)}, {best}."
        )
    error = f"95% interval {output.span_text(plan.interval, unit)}" if plan.interval else "no measured error"
    say(
        f"Predicted {name}: {time_text(plan.value, unit)} ({error}), "
        f"by {plan.prediction.quantile_predictor or plan.prediction.predictor}."
    )
    if check:
        verdict = (
            "which agrees within the stated error"
            if check["agrees"]
            else "which does NOT agree within the stated error"
        )
        say(f"Simulated {name}: {time_text(check['value'], unit)} (standard error {check['stderr']:.2g}), {verdict}.")


def _verify(plan: Plan) -> dict[str, Any]:
    from ..engine.simulation import simulate

    level = plan.quantile
    if level:
        estimate = simulate(
            plan.system, None, quantiles=[level], max_tasks=VERIFY_TASKS, quantile_precision=VERIFY_QUANTILE_PRECISION
        )
    else:
        estimate = simulate(plan.system, VERIFY_PRECISION, max_tasks=VERIFY_TASKS)
    warn(*estimate.warnings)
    value, stderr = (
        (estimate.quantiles[level], estimate.quantile_stderr[level]) if level else (estimate.mean, estimate.stderr)
    )
    low, high = plan.interval or (plan.value, plan.value)
    return {"value": value, "stderr": stderr, "agrees": low - 2.5 * stderr <= value <= high + 2.5 * stderr}


def _plot(plan: Plan, calibration: Calibration, path: Path) -> None:
    from ..audit import charts
    from ..folder import write_atomically

    system, levels = plan.system, () if plan.quantile is None else (plan.quantile,)
    idle = system._local_load if isinstance(system, ForkJoin) else 0.0
    curves: dict[str, list[tuple[float, float]]] = {}
    for rho in np.linspace(idle + 0.01, min(max(system.rho + 0.15, 0.7), planning.HIGHEST_LOAD), 30):
        with contextlib.suppress(NotCoveredError):
            found = calibration.predict(system.at_load(rho), levels)
            for name, value in {
                "mean": found.mean,
                **{quantile_label(level): q for level, q in found.quantiles.items()},
            }.items():
                curves.setdefault(name, []).append((rho, value))
    with charts.style():
        figure, axes = charts.canvas(6.4, 4.2)
        for name, points in curves.items():
            axes.plot(*np.transpose(points), label=name)
        if plan.target:
            axes.axhline(plan.target, color=charts.GREY, linestyle="--", label=f"target for the {_figure_name(plan)}")
        axes.plot(
            system.rho, plan.value, "ko", label=f"answer: {_rate_text(plan)}" if plan.feasible else "best achievable"
        )
        title = f"K = {system.k}" if isinstance(system, ForkJoin) else f"{len(system.stations)} stations"
        axes.set(
            xlabel="load ρ of the busiest server",
            ylabel="response time" + (f" ({system.unit})" if system.unit else ""),
            title=title,
        )
        axes.set_ylim(bottom=0)
        axes.legend()
        buffer = io.BytesIO()
        figure.savefig(buffer, format=path.suffix[1:].lower(), dpi=150)
    write_atomically(path, buffer.getvalue())
    note(f"Wrote {path}.")
