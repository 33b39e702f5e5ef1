"""``forkcal simulate``."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import cloup
from cloup import option

from ...models.calibration import sensitivity, uncertainty
from ...models.common import checks
from ...models.distributions.families import Empirical
from ...models.predictors.predictions import Levels, Prediction, Times
from ...models.systems.kinds import System, evidence_warnings
from ..answers.plot_files import plot_path
from ..answers.simulated import renewal_prediction, simulated_measure, usable_cores
from ..common.terminal import percent, say, warned_after
from . import options, output
from .assumptions import Assumptions
from .described import Described, described
from .flags import Flags

if TYPE_CHECKING:
    from ..engine.estimates import Estimate


@cloup.command("simulate", align_option_groups=False)
@options.system_flags
@options.group("What if", options.set_flag)
@options.group(
    "What to estimate, besides the mean",
    options.quantile_flag,
    options.over_flag,
    options.json_flag,
    option(
        "--plot",
        metavar="FILE",
        help="Draw the system with the use of each server, or its timeline, as PNG, SVG or PDF.",
    ),
)
@options.group(
    "The run",
    option("--precision", metavar="SHARE", help="The 95% half-width over the mean; 0.005, or under a schedule 0.02."),
    options.quantile_precision_flag,
    option("--seed", default="1", show_default=True, metavar="N", help="The same seed gives the same result."),
    options.max_tasks_flag,
    option(
        "--workers",
        metavar="N",
        help="Threads for the simulation, which do not change its result; all the cores by default. For the servers' "
        "own, use --concurrency.",
    ),
    option(
        "--replay",
        is_flag=True,
        help="Take the recorded arrivals in their order, and compare with the same gaps in random order.",
    ),
)
@options.further_system_flags
def command(**values: Any) -> None:
    """Simulate a system until its response time is known to a given precision.

    \b
      forkcal simulate --k 16 --rho 0.8 --scv 2 --quantile 0.99
      forkcal simulate --system example:build_pipeline --precision 0.001
    """
    flags = Flags(**values)
    plot = flags.plot and plot_path(flags.plot)
    source = replace(described(flags, is_shown=not flags.as_json), settings=flags.settings)
    system = source.system()
    levels = checks.quantile_levels(flags.quantiles or ([0.99] if system.schedule else []))
    over = source.times("--over", flags.over)
    with warned_after() as warnings:
        warnings += [*evidence_warnings(system, levels), *source.data_warnings(system, levels, flags.replay)]
        _simulate(flags, source, system, levels, over, plot, warnings)


def _simulate(
    flags: Flags, source: Described, system: System, levels: Levels, over: Times, plot: Path | None, warnings: list[str]
) -> None:
    max_tasks = None if flags.max_tasks is None else checks.whole("max_tasks", flags.max_tasks, 1, 10**18)
    from ..engine.simulation import USUAL_PRECISION, simulate

    run: Callable[..., Estimate] = functools.partial(
        simulate,
        precision=checks.precision("precision", flags.precision) or USUAL_PRECISION,
        seed=checks.whole("seed", flags.seed, 0, 2**64),
        quantiles=levels,
        workers=checks.whole("workers", flags.workers, 1, 1024) if flags.workers else usable_cores(),
        max_tasks=max_tasks,
        quantile_precision=checks.precision("quantile_precision", flags.quantile_precision),
        over=over,
    )
    estimate, measure = run(system, replay=flags.replay), simulated_measure(levels, over, flags.replay, max_tasks)
    estimate = uncertainty.widened(source.without_made_up_rate(estimate), system, measure)
    warnings += estimate.warnings
    shapes = sensitivity.other_shapes(system, measure) if source.assumes_shape or flags.as_json else {}
    assumed, renewal, ranged = Assumptions(system, source.has_rate), None, shapes if source.assumes_shape else {}
    if flags.replay:
        shuffled = replace(system, arrival=Empirical(cast(Empirical, system.arrival).values))
        renewal = renewal_prediction(shuffled, levels, over) or run(shuffled)
        warnings += [f"renewal model: {message}" for message in renewal.warnings if message not in warnings]
    if plot:
        from ..answers import system_plot, timeline_plot

        (timeline_plot if system.schedule else system_plot).draw(system, estimate, plot)
    if flags.as_json:
        content = (
            output.as_object(estimate)
            | output.servers_object(system, estimate)
            | assumed.as_object()
            | {
                "other_shapes": shapes,
                "shape_ranges": output.shape_ranges(estimate, ranged),
                "warnings": list(dict.fromkeys(warnings)),
            }
        )
        if renewal:
            content["renewal"] = {"predictor": "simulation"} | output.as_object(renewal)
        return output.print_json(content)
    return _show(estimate, assumed, renewal, ranged)


def _show(
    estimate: "Estimate",
    assumed: Assumptions,
    renewal: "Prediction | Estimate | None",
    shapes: Mapping[str, sensitivity.Figures],
) -> None:
    if renewal:
        say(f"Arrivals replayed in their recorded order, at a load of {assumed.system.rho:.3g}:")
    output.show_estimate(estimate, shapes)
    output.show_parts(assumed.system, estimate)
    assumed.show()
    if not renewal:
        return
    say("\nThe renewal model, with the same gaps in random order:")
    if isinstance(renewal, Prediction):
        output.show_prediction(renewal, {})
    else:
        output.show_estimate(renewal, {})
    say(f"\nThe recorded order changes the mean by {percent(estimate.mean / renewal.mean - 1, signed=True)}.")
