"""The distribution families for service times and for the times between arrivals."""

import dataclasses
import hashlib
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import scipy
from numpy.typing import ArrayLike
from scipy import special

from ..common import checks
from ..common.arrays import Array
from ..common.caching import cached_property
from ..common.errors import InputError
from ..common.units import Spelled
from .pieces import (
    GammaPiece,
    LogNormalPiece,
    ParetoPiece,
    Piece,
    SamplePiece,
    ShiftedPiece,
    UniformPiece,
    WeibullPiece,
)

Pieces = tuple[tuple[float, Piece], ...]

MAX_SCV = 1e4
MAX_COMPONENTS = 64
# Third moments of times in this range stay inside floating point.
TIME_RANGE = (1e-60, 1e60)
# A spread this small is lost in the engine's single precision.
CONSTANT_SCV = 1e-12


class Distribution(ABC):
    """A law of non-negative times: the base of every family, such as ``Exponential`` or ``Empirical``.

    Attributes:
        family: Its name in a system file.
        mean: The mean time.
        scv: The squared coefficient of variation, which is the variance over the squared mean.

    Example:
        >>> from forkcal.models import Uniform
        >>> law = Uniform(0, 2).scaled(5)
        >>> law.mean, float(law.survival(9).round(3)), law.to_mapping()
        (5.0, 0.1, {'family': 'uniform', 'low': 0.0, 'high': 10.0})
    """

    family: ClassVar[str]
    mean: float
    scv: float

    @abstractmethod
    def own_pieces(self) -> Pieces:
        """The family's pieces, each with its weight. Others ask for ``pieces``."""

    def scaled(self, factor: float) -> "Distribution":
        """The law of ``factor`` times this one."""
        return dataclasses.replace(self, mean=self.mean * factor)  # type: ignore[type-var]

    def to_mapping(self) -> dict[str, Any]:
        """The mapping that a system file would hold."""
        fields = dataclasses.fields(self)  # type: ignore[arg-type]
        return {"family": self.family} | {field.name: getattr(self, field.name) for field in fields}

    def survival(self, x: ArrayLike) -> Array:
        """P(X > ``x``), as an array of the shape of ``x``."""
        x = np.asarray(x, dtype=float)
        return np.where(x < 0, 1.0, self.tail_moment(0, np.maximum(x, 0)))

    # The rest is for forkcal's own modules, and is not part of the public interface.

    @cached_property
    def pieces(self) -> Pieces:
        """The elementary laws that it is a mixture of, each with its weight."""
        return ((1.0, SamplePiece(np.array([self.mean]))),) if self.is_constant else self.own_pieces()

    @property
    def is_constant(self) -> bool:
        return self.scv < CONSTANT_SCV

    @cached_property
    def is_exponential(self) -> bool:
        if abs(self.scv - 1) > 1e-9:
            return False
        return all(isinstance(piece, GammaPiece | WeibullPiece) and piece.shape == 1 for _, piece in self.pieces)

    def tail_moment(self, order: int, x: ArrayLike) -> Array:
        """E[X^order; X > x], for x ≥ 0."""
        x = np.asarray(x, dtype=float)
        return np.asarray(sum(weight * piece.tail_moment(order, x) for weight, piece in self.pieces))

    def excess(self, x: ArrayLike) -> Array:
        """E[(X − x)⁺], for x ≥ 0."""
        return np.maximum(self.tail_moment(1, x) - np.asarray(x) * self.tail_moment(0, x), 0)

    def excess_squared(self, x: float) -> float:
        """E[((X − x)⁺)²], for x ≥ 0."""
        mass, first, second = (float(self.tail_moment(order, x)) for order in range(3))
        return max(second - 2 * x * first + x * x * mass, 0.0)

    def _set(self, **values: Any) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)


def _time(name: str, value: Any) -> float:
    if spelled := value if isinstance(value, Spelled) else Spelled.of(value):
        checks.number(name, float(spelled), *TIME_RANGE)
        return spelled
    return checks.number(name, checks.number(name, value, ends="(]"), *TIME_RANGE)


@dataclass(frozen=True)
class Deterministic(Distribution):
    """A constant time.

    Args:
        mean: That time, above 0.

    Example:
        >>> from forkcal.models import Deterministic
        >>> Deterministic(3).survival([2, 3]).tolist()
        [1.0, 0.0]
    """

    family = "deterministic"
    mean: float

    def __post_init__(self) -> None:
        self._set(mean=_time("mean", self.mean), scv=0.0)

    def own_pieces(self) -> Pieces:
        return self.pieces


@dataclass(frozen=True)
class Exponential(Distribution):
    """The memoryless law; as the time between arrivals, a Poisson stream.

    Args:
        mean: The mean time, which is one over the rate.

    Example:
        >>> from forkcal.models import Exponential
        >>> Exponential(mean=1 / 200).scv
        1.0
    """

    family = "exponential"
    mean: float

    def __post_init__(self) -> None:
        self._set(mean=_time("mean", self.mean), scv=1.0)

    def own_pieces(self) -> Pieces:
        return ((1.0, GammaPiece(1, self.mean)),)


@dataclass(frozen=True)
class Erlang(Distribution):
    """The sum of equal exponential phases.

    Args:
        mean: The mean of the sum.
        shape: The number of phases.

    Example:
        >>> from forkcal.models import Erlang
        >>> Erlang(mean=2, shape=4).scv
        0.25
    """

    family = "erlang"
    mean: float
    shape: int

    def __post_init__(self) -> None:
        shape = checks.whole("shape", self.shape, 1, 10**9)
        self._set(mean=_time("mean", self.mean), shape=shape, scv=1 / shape)

    def own_pieces(self) -> Pieces:
        return ((1.0, GammaPiece(self.shape, self.mean / self.shape)),)


@dataclass(frozen=True)
class ScvFamily(Distribution):
    """A family with one member for each mean and SCV; at an SCV of 0 it is a constant."""

    mean: float
    scv: float

    def __post_init__(self) -> None:
        self._set(mean=_time("mean", self.mean), scv=checks.number("scv", self.scv, 0, MAX_SCV))


class TwoMoment(ScvFamily):
    """The papers' stand-in: neighbouring Erlangs below an SCV of 1, a balanced hyperexponential above.

    Args:
        mean: The mean time, above 0.
        scv: The variance over the squared mean, from 0, a constant, to 10,000.

    Example:
        >>> from forkcal.models import TwoMoment
        >>> TwoMoment(mean=1, scv=4).survival(10).round(4).item()
        0.0118
    """

    family = "two_moment"

    def own_pieces(self) -> Pieces:
        mean, scv = self.mean, self.scv
        phases = round(1 / scv)
        if abs(phases * scv - 1) < 1e-9:
            return ((1.0, GammaPiece(phases, mean / phases)),)
        if scv > 1:
            slow = (1 - math.sqrt((scv - 1) / (scv + 1))) / 2
            return tuple((share, GammaPiece(1, mean / (2 * share))) for share in (1 - slow, slow))
        # Tijms (1986), equation A.14.
        phases = math.ceil(1 / scv)
        fewer = (phases * scv - math.sqrt(max(phases * (1 - (phases - 1) * scv), 0))) / (1 + scv)
        scale = mean / (phases - fewer)
        return ((fewer, GammaPiece(phases - 1, scale)), (1 - fewer, GammaPiece(phases, scale)))


class Gamma(ScvFamily):
    """The gamma law of shape 1 / ``scv``.

    Args:
        mean: The mean time, above 0.
        scv: The variance over the squared mean, from 0, a constant, to 10,000.

    Example:
        >>> from forkcal.models import Gamma
        >>> Gamma(mean=1, scv=4).survival(10).round(4).item()
        0.0092
    """

    family = "gamma"

    def own_pieces(self) -> Pieces:
        return ((1.0, GammaPiece(1 / self.scv, self.mean * self.scv)),)


class LogNormal(ScvFamily):
    """The lognormal law, by the moments of the time and not of its logarithm.

    Args:
        mean: The mean time, above 0.
        scv: The variance over the squared mean, from 0, a constant, to 10,000.

    Example:
        >>> from forkcal.models import LogNormal
        >>> LogNormal(mean=1, scv=4).survival(10).round(4).item()
        0.0072
    """

    family = "lognormal"

    def own_pieces(self) -> Pieces:
        variance = math.log1p(self.scv)
        return ((1.0, LogNormalPiece(math.log(self.mean) - variance / 2, math.sqrt(variance))),)


class Weibull(ScvFamily):
    """The Weibull law, by its moments.

    Args:
        mean: The mean time, above 0.
        scv: The variance over the squared mean, from 0, a constant, to 10,000.

    Example:
        >>> from forkcal.models import Weibull
        >>> Weibull(mean=1, scv=1).survival(1).round(4).item()
        0.3679
    """

    family = "weibull"

    def own_pieces(self) -> Pieces:
        def miss(power: float) -> float:
            return special.gammaln(1 + 2 * power) - 2 * special.gammaln(1 + power) - math.log1p(self.scv)

        power = 1.0 if self.scv == 1 else scipy.optimize.brentq(miss, 1e-8, 20, xtol=1e-15)
        return ((1.0, WeibullPiece(1 / power, self.mean / math.gamma(1 + power))),)


class Pareto(ScvFamily):
    """Pareto's law of type I, whose tail index is 1 + sqrt(1 + 1 / ``scv``).

    Args:
        mean: The mean time, above 0.
        scv: The variance over the squared mean, from 0, a constant, to 10,000.

    Example:
        >>> from forkcal.models import Pareto
        >>> Pareto(mean=1.5, scv=1 / 3).survival(10).round(4).item()
        0.001
    """

    family = "pareto"

    def own_pieces(self) -> Pieces:
        index = 1 + math.sqrt(1 + 1 / self.scv)
        return ((1.0, ParetoPiece(index, self.mean * (index - 1) / index)),)


@dataclass(frozen=True)
class Uniform(Distribution):
    """Times spread evenly over a range.

    Args:
        low: The shortest, from 0.
        high: The longest.

    Example:
        >>> from forkcal.models import Uniform
        >>> Uniform(low=2, high=14).mean
        8.0
    """

    family = "uniform"
    low: float
    high: float

    def __post_init__(self) -> None:
        low, high = checks.number("low", self.low), _time("high", self.high)
        if low > high:
            raise InputError(f"low must be at most high ({high:g}), not {low:g}.")
        self._set(low=low, high=high, mean=(low + high) / 2, scv=((high - low) / (high + low)) ** 2 / 3)

    def own_pieces(self) -> Pieces:
        return ((1.0, UniformPiece(self.low, self.high)),)

    def scaled(self, factor: float) -> "Uniform":
        return Uniform(self.low * factor, self.high * factor)


@dataclass(frozen=True)
class Mixture(Distribution):
    """Draws from ``components[i]`` with probability ``weights[i]``.

    Args:
        weights: Shares that add up to 1, within 0.001.
        components: A law for each weight.

    Example:
        >>> from forkcal.models import Deterministic, Exponential, Mixture
        >>> Mixture([0.75, 0.25], [Deterministic(1), Exponential(9)]).mean
        3.0
    """

    family = "mixture"
    weights: Sequence[float]
    components: Sequence[Distribution]

    def __post_init__(self) -> None:
        weights = [checks.number("weights", weight, 0, 1) for weight in checks.listed("weights", self.weights)]
        components = tuple(checks.listed("components", self.components))
        if not all(isinstance(component, Distribution) for component in components):
            raise InputError("components must be distributions, such as Exponential(mean=1).")
        if any(component.family == "joint" for component in components):
            raise InputError("components cannot hold a joint law, which is for the service of parallel servers only.")
        if len(weights) != len(components):
            raise InputError(f"weights must have one entry for each of the {len(components)} components.")
        total = math.fsum(weights)
        if abs(total - 1) > 1.001e-3:
            raise InputError(f"weights must add up to 1, not {total:g}.")
        if abs(total - 1) > 1e-12:
            weights = [weight / total for weight in weights]
        pairs = list(zip(weights, components, strict=True))
        mean = math.fsum(weight * law.mean for weight, law in pairs)
        variance = math.fsum(weight * (law.scv * law.mean**2 + (law.mean - mean) ** 2) for weight, law in pairs)
        self._set(weights=tuple(weights), components=components, mean=mean, scv=variance / mean**2)
        if len(self.own_pieces()) > MAX_COMPONENTS:
            raise InputError(f"components may hold at most {MAX_COMPONENTS} elementary laws.")

    def own_pieces(self) -> Pieces:
        pairs = zip(self.weights, self.components, strict=True)
        return tuple((weight * share, piece) for weight, law in pairs if weight for share, piece in law.pieces)

    def scaled(self, factor: float) -> "Mixture":
        return Mixture(self.weights, [law.scaled(factor) for law in self.components])

    def to_mapping(self) -> dict[str, Any]:
        components = [law.to_mapping() for law in self.components]
        return {"family": self.family, "weights": list(self.weights), "components": components}


@dataclass(frozen=True)
class Shifted(Distribution):
    """``law`` plus a constant ``shift``, such as a fixed overhead."""

    family = "shifted"
    law: Distribution
    shift: float

    def __post_init__(self) -> None:
        if self.law.family == "joint":
            raise InputError("A joint law cannot be shifted; add the shift to its rows.")
        mean = self.law.mean + self.shift
        self._set(mean=mean, scv=self.law.scv * (self.law.mean / mean) ** 2)

    def own_pieces(self) -> Pieces:
        def shifted(piece: Piece) -> Piece:
            return piece.shifted(self.shift) if isinstance(piece, SamplePiece) else ShiftedPiece(piece, self.shift)

        return tuple((weight, shifted(piece)) for weight, piece in self.law.pieces)

    def scaled(self, factor: float) -> "Shifted":
        return Shifted(self.law.scaled(factor), self.shift * factor)

    def to_mapping(self) -> dict[str, Any]:
        return {"family": self.family, "law": self.law.to_mapping(), "shift": self.shift}


class Empirical(Distribution):
    """Measured times, each equally likely.

    Args:
        values: The times. They keep their order, for replaying arrivals.

    Example:
        >>> from forkcal.models import Empirical
        >>> Empirical([1, 1, 4])
        Empirical(3 values, mean=2, scv=0.5)
    """

    family = "empirical"

    def __init__(self, values: ArrayLike) -> None:
        try:
            array = np.array(values, dtype=float)
        except (TypeError, ValueError, OverflowError):
            array = np.empty(0)
        if array.ndim != 1 or not len(array):
            raise InputError(f"values must be a list of one or more numbers, not {checks.shown(values)}.")
        allowed = (array >= 0) & (array <= TIME_RANGE[1])
        if not allowed.all():
            checks.number("each of values", array[~allowed][0], 0, TIME_RANGE[1])
        array.flags.writeable = False
        self.values = array
        self.mean = _time("the mean of values", float(array.mean()))
        self.scv = float(array.var()) / self.mean**2
        self._digest = hashlib.sha256(array.data).digest()

    def own_pieces(self) -> Pieces:
        return ((1.0, SamplePiece(np.sort(self.values))),)

    def scaled(self, factor: float) -> "Empirical":
        return type(self)(self.values * factor)

    def to_mapping(self) -> dict[str, Any]:
        return {"family": self.family, "values": self.values.tolist()}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Empirical) and self.family == other.family and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({len(self.values)} values, mean={self.mean:g}, scv={self.scv:g})"


class Recorded(Empirical):
    """Gaps between arrivals that keep their order, round and round."""

    family = "recorded"


SCV_FAMILIES: dict[str, type[ScvFamily]] = {law.family: law for law in (TwoMoment, Gamma, LogNormal, Weibull, Pareto)}


def with_mean(law: Distribution, mean: float) -> Distribution:
    """The law of the same shape with another mean."""
    return law if law.mean == mean else law.scaled(mean / law.mean)


def has_scv(law: Distribution) -> bool:
    """Whether its family has other members, of other SCVs. The last three are members of the two-moment one."""
    return law.family in (*SCV_FAMILIES, "exponential", "erlang", "deterministic")


def with_scv(law: Distribution, scv: float) -> Distribution:
    """The member of the law's family with another SCV, or the two-moment law if the family has none."""
    return SCV_FAMILIES.get(law.family, TwoMoment)(law.mean, scv)
