"""The typed configuration of a calibration. ``conf/`` holds its values; this holds its types and their checks."""

from dataclasses import dataclass, field
from typing import Any

from omegaconf import MISSING

from ...models.calibration.fallback import SIMULATION
from ...models.common import checks
from ...models.common.errors import InputError
from ...models.distributions.families import MAX_SCV, SCV_FAMILIES
from ...models.predictors import REGISTRY
from ...models.predictors.formulas.fitted_formula import CLOSED_FORM, FOUND, check_name
from ...models.predictors.formulas.forms import figure_named, form_of
from ...models.systems.keys import MAX_K

STAGES = ("design", "simulate", "fit", "audit")
METHODS = ("grid", "sobol", "lhs", "table", "results", "sweep", "none")
PREDICTOR_GATES = ("p95_error", "worst_error", "p95_quantile_error", "worst_tail_miss", "max_bias")
# The sections that decide which points are simulated, and what comes of them.
POINT_SECTIONS = ("design", "system", "service", "arrival", "simulation", "seed")
REGRESSORS = ("gaussian_process", "polynomial", "neural_network", "auto")
TABLE_OPTIONS = ("decimal", "encoding", "sheet", "delimiter", "records")
MOST_FORMULAS, MOST_TERMS = 20, 40
FITS = ("kemper_mandjes", "thomasian", "surrogate", "surface", CLOSED_FORM, "network", "sweep_surrogate")


@dataclass
class DataFile:
    """A file of measured times, with the reader's options."""

    file: str | None = None
    column: str | None = None
    where: list[str] | None = None
    timestamps: bool | None = None
    unit: str | None = None
    decimal: str | None = None
    day_first: bool | None = None
    encoding: str | None = None
    sheet: str | None = None
    header: bool | None = None
    start: str | None = None
    end: str | None = None
    count: str | None = None
    percentile: str | None = None
    delimiter: str | None = None
    records: str | None = None
    durations: bool | None = None
    pattern: str | None = None


@dataclass
class Adaptive:
    rounds: int = MISSING
    budget_tasks: float = MISSING
    candidates: int = MISSING


@dataclass
class Design:
    method: str = MISSING
    k: list[int] = MISSING
    rho: list[float] = MISSING
    scv: list[float] = MISSING
    beta: list[float] | None = MISSING
    arrival_scv: list[float] | None = MISSING
    family: list[str] = MISSING
    points: int = MISSING
    table: str | None = MISSING
    laws: list[Any] = MISSING
    shapes: int = MISSING
    hard_shapes: int = MISSING
    network_points: int = MISSING
    papers: bool = MISSING
    held_out: float = MISSING
    validation: float = MISSING
    adaptive: Adaptive = field(default_factory=Adaptive)
    vary: dict[str, Any] = field(default_factory=dict)
    reading: dict[str, str] = field(default_factory=dict)
    network_held_out: int = 0
    test_draw: int = 0

    @property
    def is_of_results(self) -> bool:
        return self.method == "results"

    @property
    def has_shapes(self) -> bool:
        return bool(self.shapes or self.hard_shapes)

    @property
    def is_sweep(self) -> bool:
        """Whether it is over the numbers of one system."""
        return bool(self.vary) or self.method == "sweep"


@dataclass
class Simulation:
    precision: float = MISSING
    typical_tasks: float | None = MISSING
    quiet_precision: float | None = MISSING
    held_out_effort: float = MISSING
    network_effort: float = MISSING
    max_tasks: float = MISSING
    quantiles: list[float] = MISSING
    network_held_out_effort: float = 1


@dataclass
class Committee:
    layers: list[list[int]] = MISSING
    penalties: list[float] = MISSING
    folds: int = MISSING
    epochs: int = MISSING
    rows: int = MISSING


@dataclass
class Search:
    terms: int = 0
    figures: list[str] = field(default_factory=lambda: ["mean"])
    variables: list[str] = field(default_factory=list)
    start: str | None = None


@dataclass
class Fit:
    models: list[str] = MISSING
    weighted: bool = MISSING
    mean: Committee = field(default_factory=Committee)
    quantile: Committee = field(default_factory=Committee)
    surface: Committee = field(default_factory=Committee)
    surface_systems: int = MISSING
    leave_out: list[str] = MISSING
    unsimulated_tests: int = 0
    formulas: dict[str, Any] = field(default_factory=dict)
    regressor: str = "gaussian_process"
    surface_quantile: Committee = field(default_factory=lambda: Committee([[48, 48]], [1e-5], 2, 200, 30_000))
    search: Search = field(default_factory=Search)

    @property
    def own(self) -> dict[str, Any]:
        """The user's formulas by name, and any search."""
        return self.formulas | ({FOUND: self.search} if self.search.terms else {})

    @property
    def names(self) -> list[str]:
        """Those that may be columns of a table of results."""
        formulas = [*self.formulas.values(), *filter(None, [self.search.start])]
        return [*self.search.variables, *(name for each in formulas for name in form_of(each).expression.coefficients)]


@dataclass
class Gates:
    p95_error: dict[str, float] = MISSING
    worst_error: dict[str, float] = MISSING
    p95_quantile_error: dict[str, float] = MISSING
    worst_tail_miss: dict[str, float] = MISSING
    max_bias: dict[str, float] = MISSING
    default_error: float | None = 0.05
    default_quantile_error: float | None = 0.1
    slack: float = MISSING
    max_too_noisy: float | None = MISSING
    min_coverage: float | None = MISSING
    max_outside_bounds: float | None = MISSING
    min_converged: float | None = MISSING
    max_refit_drift: float | None = MISSING
    max_declined: float | None = None
    max_other_declined: float | None = None


@dataclass
class Audit:
    gates: Gates = field(default_factory=Gates)


@dataclass
class Executor:
    backend: str = MISSING
    workers: int | None = MISSING
    address: str | None = None
    wait_seconds: float | None = 3600


@dataclass
class Limits:
    points: int = MISSING
    k: int = MISSING
    tasks_per_point: float = MISSING


@dataclass
class Config:
    name: str = MISSING
    out: str = MISSING
    stages: list[str] = MISSING
    seed: int = MISSING
    dry_run: bool = MISSING
    system: str | None = None
    service: DataFile = field(default_factory=DataFile)
    arrival: DataFile = field(default_factory=DataFile)
    design: Design = field(default_factory=Design)
    simulation: Simulation = field(default_factory=Simulation)
    fit: Fit = field(default_factory=Fit)
    audit: Audit = field(default_factory=Audit)
    executor: Executor = field(default_factory=Executor)
    limits: Limits = field(default_factory=Limits)


def check(config: Config) -> None:
    """Refuse a value that has the right type but makes no sense, before any work starts."""
    _choices("stages", config.stages, STAGES)
    if not config.stages:
        raise InputError(f"stages must list at least one of {', '.join(STAGES)}.")
    if not config.out.strip():
        raise InputError("out must name a folder.")
    checks.whole("seed", config.seed, 0, 2**63)
    _check_design(config.design)
    if config.design.is_of_results and (config.system or config.service.file or config.arrival.file):
        raise InputError("design=results takes its systems from design.table, so leave out system and the data files.")
    simulation = config.simulation
    checks.number("simulation.precision", simulation.precision, 1e-5, 1, "[)")
    checks.number("simulation.max_tasks", simulation.max_tasks, 1, 1e18)
    if simulation.typical_tasks is not None:
        checks.number("simulation.typical_tasks", simulation.typical_tasks, 1)
    if checks.precision("simulation.quiet_precision", simulation.quiet_precision) and not simulation.typical_tasks:
        raise InputError("simulation.quiet_precision shares out a budget, so it needs simulation.typical_tasks.")
    for name in ("held_out_effort", "network_effort", "network_held_out_effort"):
        effort = checks.number(f"simulation.{name}", getattr(simulation, name), 1, 1000)
        if effort > 1 and not simulation.typical_tasks:
            raise InputError(f"simulation.{name} multiplies a budget, so it needs simulation.typical_tasks.")
    checks.quantile_levels(simulation.quantiles)
    _check_fit(config.fit)
    _check_gates(config.audit.gates, (*REGISTRY, CLOSED_FORM, *config.fit.own))
    _choices("executor.backend", [config.executor.backend], ("local", "dask"))
    if config.executor.workers is not None:
        checks.whole("executor.workers", config.executor.workers, 1, 4096)
    if config.executor.wait_seconds is not None:
        checks.number("executor.wait_seconds", config.executor.wait_seconds)
    if config.executor.address and config.executor.backend != "dask":
        raise InputError("executor.address needs executor=dask.")


def _check_gates(gates: Gates, predictors: tuple[str, ...]) -> None:
    shares = "max_too_noisy", "max_outside_bounds", "max_declined", "max_other_declined"
    for name in ("min_coverage", "min_converged", "max_refit_drift", *shares):
        if getattr(gates, name) is not None:
            checks.number(f"audit.gates.{name}", getattr(gates, name), 0, 1)
    for name in ("default_error", "default_quantile_error"):
        if getattr(gates, name) is not None:
            checks.number(f"audit.gates.{name}", getattr(gates, name))
    checks.number("audit.gates.slack", gates.slack, 1)
    for name in PREDICTOR_GATES:
        _choices(f"predictor in audit.gates.{name}:", list(getattr(gates, name)), predictors)
        for predictor, limit in getattr(gates, name).items():
            checks.number(f"audit.gates.{name}.{predictor}", limit)


def _choices(name: str, values: list[str], allowed: tuple[str, ...]) -> None:
    for value in values:
        if value not in allowed:
            raise checks.unknown(name, value, allowed)


def _check_design(design: Design) -> None:
    _choices("design.method", [design.method], METHODS)
    _choices("design.family", design.family, tuple(SCV_FAMILIES))
    for name in ("k", "rho", "scv", "family", "beta", "arrival_scv"):
        if getattr(design, name) == []:
            raise InputError(f"design.{name} must list at least one value.")
    for k in design.k:
        checks.whole("design.k", k, 1, MAX_K)
    for name, high, ends in (
        ("rho", 1, "()"),
        ("scv", MAX_SCV, "[]"),
        ("beta", 1, "[]"),
        ("arrival_scv", MAX_SCV, "[]"),
    ):
        for value in getattr(design, name) or ():
            checks.number(f"design.{name}", value, 0, high, ends)
    if design.beta and design.arrival_scv:
        raise InputError("Give design.beta or design.arrival_scv, not both; set the other to null.")
    if (design.method in ("table", "results")) != bool(design.table):
        raise InputError("A table needs both design.table=FILE, and design=table or design=results.")
    _choices("key of design.reading:", list(design.reading), TABLE_OPTIONS)
    if design.reading and not design.table:
        raise InputError(f"--{next(iter(design.reading))} needs --service-file, --arrival-file or design.table.")
    if design.is_sweep and (design.table or design.papers or design.has_shapes):
        raise InputError(
            "design.vary does not go with a table, random shapes or the papers; calibrate each on its own."
        )
    for name in ("points", "shapes", "hard_shapes", "network_points", "network_held_out", "test_draw"):
        checks.whole(f"design.{name}", getattr(design, name), 0, 10**15)
    held_out = checks.number("design.held_out", design.held_out, 0, 0.9)
    checks.number("design.validation", design.validation, 0, 0.9 - held_out)
    checks.whole("design.adaptive.rounds", design.adaptive.rounds, 0, 100)
    checks.whole("design.adaptive.candidates", design.adaptive.candidates, 1, 100_000)
    checks.number("design.adaptive.budget_tasks", design.adaptive.budget_tasks)


def _check_fit(fit: Fit) -> None:
    _choices("fit.models", fit.models, FITS)
    _choices("fit.regressor", [fit.regressor], REGRESSORS)
    if len(fit.formulas) > MOST_FORMULAS:
        raise InputError(f"fit.formulas may hold {MOST_FORMULAS} formulas, not {len(fit.formulas):,}.")
    for name, entry in fit.formulas.items():
        check_name(name)
        if name in (*REGISTRY, *FITS, SIMULATION, FOUND):
            raise InputError(f"The name {name!r} is taken; give that formula another.")
        try:
            form_of(entry)
        except InputError as error:
            raise InputError(f"In fit.formulas.{name}: {error}") from None
    if checks.whole("fit.search.terms", fit.search.terms, 0, MOST_TERMS) and not fit.search.figures:
        raise InputError("fit.search.figures must list a figure, such as mean or p99.")
    for figure in fit.search.figures:
        figure_named(figure)
    form_of(fit.search.start or "1")
    checks.whole("fit.surface_systems", fit.surface_systems, 10, 10**6)
    checks.whole("fit.unsimulated_tests", fit.unsimulated_tests, 0, 10**6)
    for name in ("mean", "quantile", "surface", "surface_quantile"):
        committee: Committee = getattr(fit, name)
        if not (committee.layers and all(committee.layers) and committee.penalties):
            raise InputError(f"fit.{name}.layers and fit.{name}.penalties must each list at least one choice.")
        for width in (width for layers in committee.layers for width in layers):
            checks.whole(f"fit.{name}.layers", width, 1, 1024)
        for penalty in committee.penalties:
            checks.number(f"fit.{name}.penalties", penalty)
        checks.whole(f"fit.{name}.folds", committee.folds, 2, 20)
        checks.whole(f"fit.{name}.epochs", committee.epochs, 1, 10**6)
        checks.whole(f"fit.{name}.rows", committee.rows, 100, 10**8)
