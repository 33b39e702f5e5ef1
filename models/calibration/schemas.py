"""What a saved calibration must look like. Loading turns each entry into its form, which checks it."""

from typing import Annotated, Any, Literal

import msgspec

from ..common.checks import quantile_label
from ..predictors.fitted import (
    AlphaFit,
    Amount,
    Committee,
    Curve,
    Domain,
    Equation,
    Familiar,
    Filled,
    Form,
    HeavyTable,
    Learnt,
    LightFamily,
    LightTable,
    LightValues,
    ModelChoice,
    Number,
    Process,
    Ranges,
    Regression,
    Share,
    Span,
    Tried,
    require,
    rises,
)
from ..predictors.formulas.expressions import parse
from ..predictors.formulas.fitted_formula import check_name, swept_names
from ..predictors.formulas.forms import figure_named
from ..predictors.predictions import MEAN
from ..predictors.swept import Swept
from ..systems.outcomes import OUTCOMES


class Entry(Form, kw_only=True):
    origin: str
    kind: str
    margin: Amount | None = None
    quantile_margins: list[tuple[Share, Amount]] = msgspec.field(default_factory=list)
    edge: Amount | None = None
    quantile_edges: tuple[tuple[Share, Amount], ...] = ()
    outcome_margins: dict[str, Amount] = msgspec.field(default_factory=dict)


class Surrogate(Entry, kw_only=True):
    mean_committee: Committee
    quantile_committee: Committee
    ranges: Ranges
    level_range: tuple[Share, Share]
    familiar: Annotated[dict[Literal["service", "arrival"], Familiar], msgspec.Meta(min_length=2)]
    selection: ModelChoice
    mean_doubt: Committee
    quantile_doubt: Committee


class Surface(Entry, kw_only=True):
    committee: Committee
    light: LightValues
    ranges: Ranges
    families: Annotated[dict[Literal["two_moment", "gamma", "lognormal", "weibull"], LightFamily], Filled]
    levels: tuple[Share, ...]
    quantile_committee: Committee
    quantile_doubt: Committee

    def __post_init__(self) -> None:
        members = (*self.quantile_committee.members, *self.quantile_doubt.members)
        widths = {member.biases[-1].size for member in members}
        require(rises(self.levels) and widths == {len(self.levels)}, "its levels do not fit")


class KemperMandjes(Entry, kw_only=True):
    curves: Annotated[list[Curve], Filled]
    family: Literal["two_moment", "gamma", "lognormal", "weibull", "pareto"]
    spans_k: bool = False

    def __post_init__(self) -> None:
        for curve in self.curves:
            curve.require_count(2, 3)


class Thomasian(Entry, kw_only=True):
    surfaces: Annotated[list[AlphaFit], Filled]

    def __post_init__(self) -> None:
        for fit in self.surfaces:
            fit.require_count(2, 5)


class NetworkEntry(Entry, kw_only=True):
    network: dict[str, Any]
    levels: Annotated[list[Share], Filled]
    light: LightTable

    def __post_init__(self) -> None:
        require(rises(self.levels) and self.light.times.shape[-1] == 1 + len(self.levels), "its levels do not fit")


class NetworkAbc(NetworkEntry, kw_only=True):
    fit: Regression

    def __post_init__(self) -> None:
        super().__post_init__()
        self.fit.require_count(3)


class NetworkBrownian(NetworkEntry, kw_only=True):
    heavy: HeavyTable

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.heavy.times.shape[-1] == 1 + len(self.levels), "its levels do not fit")


class NetworkSurrogate(NetworkBrownian, kw_only=True):
    ranges: Annotated[Ranges, msgspec.Meta(min_length=3)]
    processes: list[Process]

    def __post_init__(self) -> None:
        super().__post_init__()
        require(len(self.processes) == 1 + len(self.levels) and "scv" in self.ranges, "its levels do not fit")


class SweepSurrogate(Entry, kw_only=True):
    base: dict[str, Any]
    box: dict[str, Span]
    levels: list[Share]
    families: list[int]
    highest_load: Amount
    figures: dict[str, Learnt]
    tried: tuple[Tried, ...] = ()
    is_of_results: bool = False

    def __post_init__(self) -> None:
        times = {MEAN, *map(quantile_label, self.levels)}
        require(rises(self.levels) and self.figures.keys() - set(OUTCOMES) == times, "its levels do not fit")


class Formula(Entry, kw_only=True):
    called: str
    equations: Annotated[list[Equation], Filled]
    domain: Domain | None = None
    swept: Swept | None = None

    def __post_init__(self) -> None:
        check_name(self.called)
        require(bool(self.domain) != bool(self.swept), "it needs one kind of domain")
        for each in self.equations:
            each.fit.require_count(count := len(parse(each.formula, swept_names(self.swept)).coefficients))
            require(each.whitening.shape == (count, count), "its arrays do not fit")
            require(figure_named(each.figure) == each.figure, "it has an unknown figure")


class FitSettings(msgspec.Struct):
    weighted: bool


class Settings(msgspec.Struct):
    """The parts of a calibration's config that are read again."""

    name: str
    fit: FitSettings


class Provenance(msgspec.Struct):
    config: Settings
    seed: int
    versions: dict[str, str]
    skipped: dict[str, str]
    fit_seconds: Amount
    simulations_sha256: str | None = None
    results: str | None = None
    failed_gates: list[dict[str, Any]] = msgspec.field(default_factory=list)


class Document(Form):
    format_version: int
    arrays_sha256: str | None
    predictors: dict[str, dict[str, Any]]
    provenance: Provenance
    sha256: str | None = None


class Errors(msgspec.Struct):
    """A formula for another figure has none for the mean."""

    median: Amount | None
    p95: Amount | None
    worst: Amount | None
    bias: Number | None


class Coverage(msgspec.Struct):
    observed: Amount


class Ranked(Errors):
    predictor: str
    origin: str
    kind: str
    group: str
    points: int
    coverage: Coverage | None
    tail: Errors | None = None


class Metrics(msgspec.Struct):
    """The parts of an audit that are read again."""

    passed: bool
    verdict: list[str]
    ranking: list[Ranked]
    gates: list[dict[str, Any]]


FORMS: dict[str, type[Entry]] = {
    "surrogate": Surrogate,
    "surface": Surface,
    "sweep_surrogate": SweepSurrogate,
    "network_surrogate": NetworkSurrogate,
    "network_brownian": NetworkBrownian,
    **dict.fromkeys(("network_abc", "network_abc_first_order", "network_abc_recipe"), NetworkAbc),
    **dict.fromkeys(("kemper_mandjes", "kemper_mandjes_linear"), KemperMandjes),
    **dict.fromkeys(("thomasian", "thomasian_linear"), Thomasian),
}
