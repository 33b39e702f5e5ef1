"""``forkcal simulate``."""

import contextlib
from typing import Any

import click

from ...models import checks, doubts
from ...models.calibration import Calibration, load
from ...models.errors import NotCoveredError
from ...models.last_resort import SIMULATION
from ..fallback import with_simulation
from ..terminal import percent, say, warn
from . import options, output
from .assumptions import Assumptions


@click.command("simulate")
@options.system_flags
@click.option(
    "--precision", default="0.005", show_default=True, metavar="SHARE", help="The 95% half-width over the mean."
)
@click.option("--seed", default="1", show_default=True, metavar="N")
@options.quantile_flag
@options.quantile_precision_flag
@options.over_flag
@click.option(
    "--workers",
    default="1",
    show_default=True,
    metavar="N",
    help="Threads that run the simulation, which do not change its result. For the servers' own, use --concurrency.",
)
@click.option("--max-tasks", default="1e11", show_default=True, metavar="N", help="The budget.")
@click.option(
    "--replay", is_flag=True, help="Take the recorded arrivals in their order, and compare with the renewal model."
)
@options.json_flag
def command(**flags: Any) -> None:
    """Simulate a system until its response time is known to a given precision."""
    levels, source = checks.quantile_levels(flags["quantiles"]), options.described(flags)
    system = source.system()
    over = source.times("--over", flags["over"])
    data_warnings = source.data_warnings(system, levels)
    warn(*data_warnings)
    from ..engine.simulation import simulate

    settings = (flags["precision"], flags["seed"], levels, flags["workers"], flags["max_tasks"])
    tails = {"quantile_precision": flags["quantile_precision"], "over": over}
    estimate = simulate(system, *settings, replay=flags["replay"], **tails)
    # The other laws are simulated too, so that no predictor's error is taken for their effect.
    measure = with_simulation(Calibration([], {}), replay=flags["replay"], max_tasks=flags["max_tasks"]).measure(
        levels, over, SIMULATION
    )
    warnings = (*estimate.warnings, *doubts.blind_spots(system, measure, doubts.figures_of(estimate)))
    warn(*warnings)
    assumed, text = Assumptions.of(system, measure), doubts.figure_text(system.unit)
    prediction = renewal = None
    if flags["replay"]:
        with contextlib.suppress(NotCoveredError):
            prediction = load().predict(system, levels, over=over)
        # Real arrivals often lie outside every predictor's domain; then the renewal model is simulated too.
        renewal = prediction if prediction and prediction.has_intervals else simulate(system, *settings, **tails)
        warn(*(f"renewal model: {message}" for message in renewal.warnings))
    if flags["as_json"]:
        beside = {"renewal": {"predictor": "simulation"} | output.as_object(renewal)} if renewal else {}
        return output.print_json(
            output.as_object(estimate) | assumed.as_object() | {"warnings": data_warnings + warnings} | beside
        )
    if renewal is None:
        output.show_estimate(estimate)
        return assumed.show(text)
    say(f"Arrivals replayed in their recorded order, at a load of {system.rho:.3g}:")
    output.show_estimate(estimate)
    assumed.show(text)
    say("\nThe renewal model, with the same gaps in random order:")
    output.show_prediction(renewal) if renewal is prediction else output.show_estimate(renewal)  # type: ignore[arg-type]
    return say(f"\nThe recorded order changes the mean by {percent(estimate.mean / renewal.mean - 1, signed=True)}.")
