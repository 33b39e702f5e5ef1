"""What a saved calibration must look like. Loading checks each entry against its form, and then uses the entry."""

import itertools
from typing import Annotated, Any, Literal

import msgspec
import numpy as np

LARGEST = 1e300  # a bound also rules out NaN and infinity
Number = Annotated[float, msgspec.Meta(ge=-LARGEST, le=LARGEST)]
Amount = Annotated[float, msgspec.Meta(ge=0, le=LARGEST)]
Share = Annotated[float, msgspec.Meta(gt=0, lt=1)]
Range = tuple[Amount, Amount]
Ranges = dict[Literal["k", "rho", "scv", "arrival_scv"], Range]
Filled = msgspec.Meta(min_length=1)


def _require(condition: Any, fault: str) -> None:
    if not condition:
        raise ValueError(fault)


def _rises(values: Any) -> bool:
    return np.ndim(values) == 1 and bool(np.all(np.diff(values) > 0))


class Form(msgspec.Struct, forbid_unknown_fields=True, kw_only=True):
    pass


class Entry(Form, kw_only=True):
    origin: str
    kind: str
    margin: Amount | None = None
    quantile_margins: list[tuple[Share, Amount]] = msgspec.field(default_factory=list)


class Member(Form):
    weights: Annotated[list[np.ndarray], Filled]
    biases: list[np.ndarray]


class Committee(Form):
    low: np.ndarray
    high: np.ndarray
    centre: np.ndarray
    scale: np.ndarray
    output_centre: Number
    output_scale: Number
    members: Annotated[list[Member], Filled]

    def __post_init__(self) -> None:
        scalings = (self.low, self.high, self.centre, self.scale)
        _require({each.shape for each in scalings} == {(self.low.size,)}, "its scalings differ in length")
        for member in self.members:
            widths = [self.low.size, *(biases.size for biases in member.biases)]
            fits = [weights.shape for weights in member.weights] == list(itertools.pairwise(widths))
            _require(fits and all(each.ndim == 1 for each in member.biases), "its layers do not fit together")


class Familiar(Form):
    shapes: np.ndarray
    reach: Amount

    def __post_init__(self) -> None:
        _require(self.shapes.shape[1:] == (6,), "its shapes have the wrong width")


class Candidate(Form):
    layers: list[int]
    penalty: Amount
    score: Amount
    chosen: bool


class LeftOut(Form):
    family: str
    points: int
    median: Amount
    p95: Amount
    worst: Amount


class Selection(Form):
    runs: int
    mean: list[Candidate]
    quantile: list[Candidate]
    left_out: list[LeftOut]


class Surrogate(Entry, kw_only=True):
    mean_committee: Committee
    quantile_committee: Committee
    ranges: Ranges
    level_range: tuple[Share, Share]
    familiar: Annotated[dict[Literal["service", "arrival"], Familiar], msgspec.Meta(min_length=2)]
    selection: Selection
    mean_doubt: Committee | None = None
    quantile_doubt: Committee | None = None


class LightValues(Form):
    log_k: np.ndarray
    root_scv: np.ndarray
    log_value: np.ndarray

    def __post_init__(self) -> None:
        _require(self.log_value.shape == self.log_k.shape + self.root_scv.shape, "its table does not fit its axes")


class Surface(Entry, kw_only=True):
    committee: Committee
    light: LightValues
    ranges: Ranges


class Regression(Form, kw_only=True):
    coefficients: list[Number]
    stderr: list[Amount]
    half_widths: list[Amount]
    unidentified: list[bool]
    beta: Amount | None = None
    arrival_scv: Amount | None = None

    def _require_count(self, *allowed: int) -> None:
        counts = {len(self.coefficients), len(self.stderr), len(self.half_widths), len(self.unidentified)}
        _require(len(counts) == 1 and counts <= set(allowed), "it has the wrong number of coefficients")


class Curve(Regression, kw_only=True):
    k: Annotated[int, msgspec.Meta(ge=1)]
    rho: Share
    scv_range: Range

    def __post_init__(self) -> None:
        self._require_count(2, 3)
        _require(0 < self.scv_range[0] < self.scv_range[1], "its SCVs do not rise")


class AlphaSurface(Regression, kw_only=True):
    label: str
    service: dict[str, Any]
    k_range: Range
    rho_range: Range

    def __post_init__(self) -> None:
        self._require_count(2, 5)


class KemperMandjes(Entry, kw_only=True):
    curves: Annotated[list[Curve], Filled]
    family: Literal["two_moment", "gamma", "lognormal", "weibull", "pareto"]
    spans_k: bool = False


class Thomasian(Entry, kw_only=True):
    surfaces: Annotated[list[AlphaSurface], Filled]


class LightTable(Form):
    scv: np.ndarray
    times: np.ndarray
    derivative: np.ndarray

    def __post_init__(self) -> None:
        fits = self.times.shape[:-1] == self.scv.shape == self.derivative.shape
        _require(fits and _rises(self.scv) and np.all(self.times > 0), "its table does not fit its axes")


class HeavyTable(Form):
    times: np.ndarray
    beta: Any = None
    rho: Any = None
    arrival_scv: Any = None

    def __post_init__(self) -> None:
        axes = [self.rho, self.arrival_scv] if self.beta is None else [self.beta]
        fits = all(isinstance(axis, np.ndarray) and _rises(axis) for axis in axes)
        _require(fits and self.times.shape[:-1] == tuple(map(len, axes)), "its table does not fit its axes")


class NetworkEntry(Entry, kw_only=True):
    network: dict[str, Any]
    levels: Annotated[list[Share], Filled]
    light: LightTable

    def __post_init__(self) -> None:
        _require(_rises(self.levels) and self.light.times.shape[-1] == 1 + len(self.levels), "its levels do not fit")


class NetworkAbc(NetworkEntry, kw_only=True):
    coefficients: tuple[Number, Number, Number]
    stderr: tuple[Amount, Amount, Amount]


class NetworkBrownian(NetworkEntry, kw_only=True):
    heavy: HeavyTable

    def __post_init__(self) -> None:
        super().__post_init__()
        _require(self.heavy.times.shape[-1] == 1 + len(self.levels), "its levels do not fit")


class Process(Form):
    """Format 1 has only the first two, and one ``training`` for all of a surrogate's processes."""

    length_scales: np.ndarray
    weights: np.ndarray
    training: Any = None
    variance: Amount | None = None
    roughness: Amount | None = None
    noise: Any = None
    offset: Number | None = None

    def require_whole(self, shared_training: Any = None) -> None:
        training = self.training if shared_training is None else shared_training
        _require(np.shape(training) == self.weights.shape + self.length_scales.shape, "a process's arrays do not fit")
        if shared_training is None:
            has_noise = np.shape(self.noise) == self.weights.shape and np.all(self.noise >= 0)
            _require(has_noise and self.variance and self.roughness, "a process lacks its variances")


class NetworkSurrogate(NetworkBrownian, kw_only=True):
    ranges: Annotated[Ranges, msgspec.Meta(min_length=3)]
    training: Any
    processes: list[Process]

    def __post_init__(self) -> None:
        super().__post_init__()
        _require(len(self.processes) == 1 + len(self.levels) and "scv" in self.ranges, "its levels do not fit")
        for process in self.processes:
            process.require_whole(self.training)


class SweepSurrogate(Entry, kw_only=True):
    base: dict[str, Any]
    box: dict[str, tuple[Amount, Amount]]
    levels: list[Share]
    families: list[int]
    highest_load: Amount
    processes: list[Process]

    def __post_init__(self) -> None:
        _require(_rises(self.levels) and len(self.processes) == 1 + len(self.levels), "its levels do not fit")
        for process in self.processes:
            process.require_whole()
            _require(process.offset is not None, "a process lacks its offset")


class FitSettings(msgspec.Struct):
    weighted: bool


class Settings(msgspec.Struct):
    """The parts of a run's config that are read again."""

    name: str
    fit: FitSettings


class Provenance(msgspec.Struct):
    config: Settings
    seed: int
    versions: dict[str, str]
    skipped: dict[str, str]
    fit_seconds: Amount
    simulations_sha256: str | None = None


class Document(Form):
    format_version: int
    arrays_sha256: str | None
    predictors: dict[str, dict[str, Any]]
    provenance: Provenance
    sha256: str | None = None


class Errors(msgspec.Struct):
    median: Amount
    p95: Amount
    worst: Amount
    bias: Number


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
