"""What an audit finds. ``metrics.json`` is a ``Metrics``, field for field. Errors are relative, and are shares."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from ...models.calibration.failed_gates import Scope
from ...models.common import checksums
from ...models.predictors.fits import Fit
from ...models.predictors.fitted import Length, ModelChoice, Tried
from ...models.predictors.formulas.fitted_formula import FOUND
from ..common.graph_nodes import Node

METRICS_VERSION = 1
PARALLEL, NETWORK = "parallel", "network"


@dataclass
class Spread:
    """The sizes of some errors."""

    points: int
    median: float
    p95: float
    worst: float

    @classmethod
    def of(cls, errors: ArrayLike) -> Self:
        sizes = np.abs(np.asarray(errors, float))
        return cls(len(sizes), *np.quantile(sizes if len(sizes) else np.nan, [0.5, 0.95, 1]).tolist())


@dataclass
class Coverage:
    """How often intervals hold the simulated value: ``observed`` allows for its noise."""

    nominal: float
    observed: float
    without_noise: float
    half_width: float
    worst_outside: float
    points: int
    runs: int


@dataclass
class Accuracy(Spread):
    """Of the answers given without a warning. A further ``declined`` share of the points got no interval."""

    bias: float
    coverage: Coverage | None
    declined: float


@dataclass
class FamilyAccuracy(Accuracy):
    family: str


@dataclass
class FigureAccuracy(Accuracy):
    """One predictor's errors in one figure."""

    noise: Spread
    beyond_noise: Spread
    families: list[FamilyAccuracy] | None


@dataclass
class QuantileAccuracy(FigureAccuracy):
    level: str


@dataclass
class OutcomeAccuracy(FigureAccuracy):
    outcome: str


@dataclass
class Contest:
    """Two predictors on the points that both cover."""

    other: str
    points: int
    p95: float
    other_p95: float


@dataclass
class Case:
    """A simulated point."""

    run: str
    k: int
    rho: float
    scv: float
    arrival_scv: float
    family: str
    mean: float
    stderr: float


@dataclass
class WorstCase(Case):
    figure: str  # which `predicted` and `observed` are of
    observed: float
    predicted: float
    error: float
    commands: list[str]


@dataclass
class Unconverged(Case):
    reason: str


@dataclass
class Standing:
    """``losses`` is the share of its contests that it lost, and ``rival`` its contest with the best other."""

    predictor: str
    group: str
    kind: str
    covers: float
    losses: float
    contests: list[Contest]
    rival: Contest | None = None


@dataclass(kw_only=True)
class Ranked(Standing, FigureAccuracy):
    """A predictor within one group of systems. Its own errors are the mean's, and ``tail`` has p99's."""

    origin: str
    summary: str
    applies_to: str
    quantiles: list[QuantileAccuracy]
    outcomes: list[OutcomeAccuracy]
    tail: QuantileAccuracy | None
    worst_cases: list[WorstCase]
    worst_quantiles: list[WorstCase]


@dataclass
class Predicted:
    row: list[int]
    mean: list[float]


@dataclass
class Points:
    """The held-out points as columns, and by predictor its means for those that it covers."""

    group: list[str]
    k: list[int]
    rho: list[float]
    scv: list[float]
    arrival_scv: list[float]
    beta: list[float]
    mean: list[float]
    stderr: list[float]
    predicted: dict[str, Predicted]


@dataclass
class OutsideBounds:
    """Of these ``points``, how many simulated means and how many of the surrogate's break a bound."""

    points: int
    simulated: int
    surrogate: int


@dataclass
class Influential:
    at: str
    cooks_distance: float


@dataclass
class Diagnostics:
    """A regression against its training rows. ``refit_drift`` is how far a refit would move its values."""

    coefficients: Sequence[float]
    stderr: Sequence[float]
    intervals: Sequence[tuple[float | None, float | None]]
    unidentified: Sequence[bool]
    points: int
    r_squared: float
    largest_residual: float
    chi_square: float | None
    degrees_of_freedom: int
    lack_of_fit_p: float | None
    influential: list[Influential]
    observed: list[float]
    observed_stderr: list[float]
    fitted: list[float]
    refit_drift: float


@dataclass
class NamedDiagnostics(Diagnostics):
    label: str
    formula: str
    names: list[str]
    published: Sequence[float] | None


@dataclass
class CurveDiagnostics(NamedDiagnostics):
    arrivals: dict[str, float]
    k: int
    rho: float
    scv: list[float]
    family: str


@dataclass
class AlphaDiagnostics(NamedDiagnostics):
    k: list[float]
    rho: list[float]


@dataclass
class QuadraticDiagnostics(NamedDiagnostics):
    beta: list[float]


@dataclass
class FormulaDiagnostics(NamedDiagnostics):
    """Its ``observed`` and ``fitted`` are logs, so its residuals are relative errors."""

    figure: str
    rho: list[float]
    lengths: Sequence[Length]


@dataclass
class CurveBounds:
    """The bounds around one of Kemper and Mandjes's curves, over the single queue's mean."""

    label: str
    scv: list[float]
    upper: list[float]
    lower: list[float]


@dataclass
class StationSummary:
    name: str
    after: list[int]
    family: str
    mean: float
    scv: float


@dataclass
class Constants:
    """A network's A, B and C by one method."""

    method: str
    coefficients: Sequence[float]
    stderr: Sequence[float] | None
    intervals: Sequence[tuple[float | None, float | None]] | None = None


@dataclass
class LightLimit:
    label: str
    mean: float
    stderr: float
    derivative: float
    derivative_stderr: float
    published: tuple[float, float] | None


@dataclass
class NetworkSummary:
    stations: list[StationSummary]
    abc: list[Constants]
    light: list[LightLimit]


@dataclass
class AxisEffect:
    """For each of the sweep's figures: its curve over ``at``, the factor between that curve's extremes, and the
    Sobol indices of its log.
    """

    axis: str
    range: tuple[float, float]
    middle: float
    simulated_at: list[float]
    at: list[float]
    curves: list[list[float]]
    effects: list[float]
    first_order: list[float]
    total_order: list[float]


@dataclass
class SweepSummary:
    figures: list[str]
    unit: str | None
    simulated: list[list[float]]
    axes: list[AxisEffect]
    graph: Sequence[Node] = ()
    subject: str | None = None  # what the system is, if it is neither parallel servers nor a network


@dataclass
class OwnResults:
    """The file that a calibration was fitted on. ``ratios`` are the least, the median and the greatest of its means
    over the ideal queue's, at ``compared`` of its rows; they are rough if those have no measured error.
    """

    file: str
    rows: int
    compared: int
    ratios: list[float]
    is_rough: bool


@dataclass
class Convergence:
    points: int
    share: float
    unconverged: int
    failed: int
    heavy_tailed: int
    listed: list[Unconverged]


@dataclass
class Cost:
    part: str
    runs: int
    tasks: int
    seconds: float


@dataclass
class PaperTable:
    """``largest_gaps`` are by column, from our simulation."""

    title: str
    text: str
    columns: list[str]
    rows: list[list[float | str | None]]
    remarks: list[str]
    largest_gaps: dict[str, float]


@dataclass
class Gate:
    gate: str
    value: float | None
    limit: float
    passed: bool | None  # None if there were too few runs to judge by
    text: str
    points: int = 0
    too_noisy: int = 0
    runs: int = 0
    scope: Scope | None = None  # the answers that it is about, if it is about a predictor


@dataclass
class Recommendation:
    """Who answers for one figure by default, on this ``share`` of a group's held-out points, and the ``word`` for it.

    ``runs`` and ``errors`` are those of the predictor's sound answers; or if it is ``rough``, of all its answers.
    """

    group: str
    figure: str
    predictor: str | None
    share: float
    word: str
    runs: int
    errors: Spread | None
    applies_to: str


@dataclass
class Change:
    """A predictor's errors in an older calibration and in this one, on the points that both cover."""

    predictor: str
    new_points: int
    old_points: int
    new: Spread | None
    old: Spread | None
    verdict: str


@dataclass
class Against:
    old: str
    excluded: int
    changes: list[Change]
    failed_gates: list[str]
    only_the_seed: bool = False  # whether nothing else differs, so that every gap is chance


@dataclass
class HeldOut:
    points: int
    runs: int


@dataclass(kw_only=True)
class Metrics:
    passed: bool = True
    verdict: list[str] = field(default_factory=list)
    format_version: int = METRICS_VERSION
    name: str
    source: str
    held_out: HeldOut
    fitted: list[str]
    ranking: list[Ranked]
    recommendations: list[Recommendation] = field(default_factory=list)
    not_measured: list[str]
    bounds: OutsideBounds
    selection: ModelChoice | None
    regressors: Sequence[Tried]
    provenance: Mapping[str, Any]
    points: Points
    # An audit on cases from elsewhere has none of these, which are about the folder's own simulations.
    regressions: dict[str, Sequence[NamedDiagnostics]] = field(default_factory=dict)
    other_fits: dict[str, Sequence[Fit]] = field(default_factory=dict)  # that were not made on these rows
    convergence: Convergence | None = None
    network: NetworkSummary | None = None
    sweep: SweepSummary | None = None
    cost: list[Cost] | None = None
    papers: list[PaperTable] | None = None
    curve_bounds: list[CurveBounds] | None = None
    results: OwnResults | None = None

    against: Against | None = None
    gates: list[Gate] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def fullest(self, predictor: str) -> tuple[str, Sequence[NamedDiagnostics]]:
        """The name and the fits of a paper's regression, or of its linear form where only that was fitted."""
        name = predictor if predictor in self.regressions else f"{predictor}_linear"
        return name, self.regressions.get(name, ())

    def stored(self) -> dict[str, Any]:
        """The content of ``metrics.json``, with its checksum."""
        return checksums.with_checksum(_plain(self))


def own_formulas(provenance: Mapping[str, Any]) -> list[str]:
    """The names of those that the user asked for."""
    fit = provenance["config"]["fit"]
    return [*fit.get("formulas", ()), *[FOUND] * bool(fit.get("search", {}).get("terms"))]


def _plain(value: Any) -> Any:
    """``value`` in JSON's types, with floats at seven digits and null for a missing one."""
    if isinstance(value, float | np.floating):
        return float(f"{value:.7g}") if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if dataclasses.is_dataclass(value):
        return _plain(vars(value))
    if isinstance(value, msgspec.Struct):
        return _plain(msgspec.structs.asdict(value))
    return value.item() if isinstance(value, np.generic) else value
