"""The records that fitted predictors hold. Each checks itself, whether a fit makes it or a file does."""

import itertools
from typing import Annotated, Any, Literal

import msgspec
import numpy as np

LARGEST = 1e300  # a bound also rules out NaN and infinity
Number = Annotated[float, msgspec.Meta(ge=-LARGEST, le=LARGEST)]
Amount = Annotated[float, msgspec.Meta(ge=0, le=LARGEST)]
Share = Annotated[float, msgspec.Meta(gt=0, lt=1)]
Range = tuple[Amount, Amount]
Span = tuple[Number, Number]
Ranges = dict[Literal["k", "rho", "scv", "arrival_scv"], Range]
Filled = msgspec.Meta(min_length=1)


def require(condition: Any, fault: str) -> None:
    if not condition:
        raise ValueError(fault)


def rises(values: Any) -> bool:
    return np.ndim(values) == 1 and bool(np.all(np.diff(values) > 0))


class Form(msgspec.Struct, forbid_unknown_fields=True, kw_only=True, eq=False):
    pass


class Member(Form):
    """One neural network, layer by layer."""

    weights: Annotated[list[np.ndarray], Filled]
    biases: list[np.ndarray]


class Committee(Form):
    """Networks that share the range and the scaling of their features, and the scaling of their output."""

    low: np.ndarray
    high: np.ndarray
    centre: np.ndarray
    scale: np.ndarray
    output_centre: Number
    output_scale: Number
    members: Annotated[list[Member], Filled]

    def __post_init__(self) -> None:
        scalings = (self.low, self.high, self.centre, self.scale)
        require({each.shape for each in scalings} == {(self.low.size,)}, "its scalings differ in length")
        for member in self.members:
            widths = [self.low.size, *(biases.size for biases in member.biases)]
            fits = [weights.shape for weights in member.weights] == list(itertools.pairwise(widths))
            require(fits and all(each.ndim == 1 for each in member.biases), "its layers do not fit together")

    def with_members(self, members: list[Member]) -> "Committee":
        return msgspec.structs.replace(self, members=members)


class Familiar(Form):
    """The laws' shapes that were trained on, and the distance that counts as near one."""

    shapes: np.ndarray
    reach: Amount

    def __post_init__(self) -> None:
        require(self.shapes.shape[1:] == (6,), "its shapes have the wrong width")


class Candidate(Form):
    """A committee's settings, with their cross-validated error."""

    layers: list[int]
    penalty: Amount
    score: Amount
    chosen: bool


class LeftOut(Form):
    """The errors on a service family of a refit that never saw it."""

    family: str
    points: int
    median: Amount
    p95: Amount
    worst: Amount


class Declines(Form):
    """Of one service family's test systems that were not simulated, how many points were declined, by figure."""

    family: str
    runs: Annotated[int, msgspec.Meta(ge=1)]
    points: Annotated[int, msgspec.Meta(ge=1, le=10**7)]
    declined: dict[str, Annotated[int, msgspec.Meta(ge=0)]]


class ModelChoice(Form):
    """How the surrogate was chosen, and what its fit measured."""

    runs: int
    mean: list[Candidate]
    quantile: list[Candidate]
    left_out: list[LeftOut]
    unsimulated: list[Declines] = []


class LightValues(Form):
    """The light-traffic value of one service family, by K and SCV."""

    log_k: np.ndarray
    root_scv: np.ndarray
    log_value: np.ndarray

    def __post_init__(self) -> None:
        require(self.log_value.shape == self.log_k.shape + self.root_scv.shape, "its table does not fit its axes")


class LightFamily(Form):
    """A service family's light-traffic values, and its own quantiles by SCV and the Gumbel coordinate of the level."""

    values: LightValues
    coordinates: np.ndarray
    log_quantile: np.ndarray

    def __post_init__(self) -> None:
        fits = self.log_quantile.shape == self.values.root_scv.shape + self.coordinates.shape
        require(fits and rises(self.coordinates), "its table does not fit its axes")


class Regression(Form, kw_only=True):
    """``intervals`` are the 95% ones, with ``None`` for an open end. A published one has its coefficients alone."""

    coefficients: list[Number]
    stderr: list[Amount] = []
    intervals: list[tuple[Number | None, Number | None]] = []
    unidentified: list[bool] = []
    # The arrivals that it is for, unless they are Poisson.
    beta: Amount | None = None
    arrival_scv: Amount | None = None

    @property
    def arrivals(self) -> dict[str, float]:
        """Whichever of ``beta`` and ``arrival_scv`` it has."""
        given = {"beta": self.beta, "arrival_scv": self.arrival_scv}
        return {name: value for name, value in given.items() if value is not None}

    @property
    def subject(self) -> dict[str, float]:
        """The arrivals, as a table of coefficients states them."""
        return self.arrivals or {"arrival_scv": 1.0}

    def require_count(self, *allowed: int) -> None:
        counts = {len(self.coefficients), len(self.stderr), len(self.intervals), len(self.unidentified)}
        require(len(counts) == 1 and counts <= set(allowed), "it has the wrong number of coefficients")


class Curve(Regression, kw_only=True):
    """Kemper and Mandjes's polynomial in log SCV, at one K and load."""

    k: Annotated[int, msgspec.Meta(ge=1)]
    rho: Share
    scv_range: Range

    def __post_init__(self) -> None:
        require(0 < self.scv_range[0] < self.scv_range[1], "its SCVs do not rise")


class AlphaFit(Regression, kw_only=True):
    """Thomasian's α over K and load, for the law with the mapping ``service``."""

    label: str
    service: dict[str, Any]
    k_range: Range
    rho_range: Range
    # The worst error at its highest K, of α taken at a K that is lower by the factor beside it.
    held_error: tuple[Amount, Amount] | None = None


class Domain(Form):
    """The systems that a formula was fitted on. An axis with ``nodes`` had too few values to test it between them."""

    box: dict[Literal["k", "rho", "scv", "arrival_scv", "beta"], Range]
    nodes: dict[Literal["k", "rho", "scv", "arrival_scv", "beta"], list[Amount]]
    families: dict[Literal["service", "arrival"], Annotated[list[str], Filled]]


class Length(Form):
    """The relative errors, by cross-validation, of the formula that a search finds with so many ``terms``."""

    terms: int
    rms: Amount
    p95: Amount


class Equation(Form):
    """One figure's formula. ``whitening`` turns a system's derivatives into its leverage: how far it lies from the rows
    that trained it. If a search chose its terms, ``lengths`` has those that were tried.
    """

    figure: str
    formula: str
    fit: Regression
    whitening: np.ndarray
    lengths: list[Length] = []


class LightTable(Form):
    """A network's light-traffic times by service SCV; one row unless that can vary."""

    scv: np.ndarray
    times: np.ndarray
    derivative: np.ndarray

    def __post_init__(self) -> None:
        fits = self.times.shape[:-1] == self.scv.shape == self.derivative.shape
        require(fits and rises(self.scv) and np.all(self.times > 0), "its table does not fit its axes")


class HeavyTable(Form):
    """A network's Brownian times: by ``beta`` for identical stations, and else by ``rho`` and ``arrival_scv``."""

    times: np.ndarray
    beta: Any = None
    rho: Any = None
    arrival_scv: Any = None

    def __post_init__(self) -> None:
        axes = [self.rho, self.arrival_scv] if self.beta is None else [self.beta]
        fits = all(isinstance(axis, np.ndarray) and rises(axis) for axis in axes)
        require(fits and self.times.shape[:-1] == tuple(map(len, axes)), "its table does not fit its axes")


class Process(Form):
    """A Gaussian process around an ``offset``. ``roughness`` and each point's ``noise`` are variances too."""

    length_scales: np.ndarray
    weights: np.ndarray
    training: np.ndarray
    variance: Annotated[float, msgspec.Meta(gt=0, le=LARGEST)]
    roughness: Annotated[float, msgspec.Meta(gt=0, le=LARGEST)]
    noise: np.ndarray
    offset: Number = 0.0

    def __post_init__(self) -> None:
        require(self.training.shape == self.weights.shape + self.length_scales.shape, "a process's arrays do not fit")
        require(self.noise.shape == self.weights.shape and np.all(self.noise >= 0), "a process lacks its variances")


class Polynomial(Form):
    """A ridge regression on products of the scaled features, each to its ``powers``."""

    centre: np.ndarray
    scale: np.ndarray
    powers: np.ndarray
    weights: np.ndarray
    covariance: np.ndarray
    roughness: Amount

    def __post_init__(self) -> None:
        terms = self.weights.size
        fits = self.powers.shape == (terms, self.centre.size) and self.covariance.shape == (terms, terms)
        require(fits and self.scale.shape == self.centre.shape, "a polynomial's arrays do not fit")


class Ensemble(Form):
    """A committee, with the variance of its errors on the training rows."""

    committee: Committee
    roughness: Amount


class Learnt(Form):
    """One figure of a sweep: the correction to its rough model, in one of three kinds; and a ``plain`` process.

    That sees only the varied numbers. ``lean`` says how much more the corrected rough model counts.
    """

    process: Process | None = None
    polynomial: Polynomial | None = None
    ensemble: Ensemble | None = None
    plain: Process | None = None
    lean: Amount = 1.0

    def __post_init__(self) -> None:
        require((self.process, self.polynomial, self.ensemble).count(None) == 2, "it needs one kind of correction")

    @property
    def correction(self) -> Process | Polynomial | Ensemble:
        found = self.process or self.polynomial or self.ensemble
        assert found
        return found


class Tried(Form):
    """A kind of regressor, with its relative errors in the mean by cross-validation on the training runs."""

    regressor: str
    rms: Amount
    p95: Amount
    chosen: bool
