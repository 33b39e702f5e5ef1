"""A predictor as elementary formulas, each for some of its systems."""

import dataclasses
import functools
import itertools
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ...models.common.errors import NotCoveredError
from ...models.predictors.fitted import Curve, Domain
from ...models.predictors.formulas.expressions import parse
from ...models.predictors.formulas.fitted_formula import FittedFormula, variable_for
from ...models.predictors.papers import kemper_mandjes, network_constants, thomasian, varma_makowski
from ...models.predictors.papers.nodes import grouped
from ...models.predictors.predictions import MEAN
from ...models.predictors.protocol import Predictor
from ...models.predictors.swept import Swept
from ...models.queueing.variables import ELEMENTARY
from ...models.systems import parameters
from ...models.systems.fork_join import ForkJoin

Box = dict[str, tuple[float, float]]
POISSON: Box = {"arrival_scv": (1, 1)}
EXPONENTIAL: Box = POISSON | {"scv": (1, 1)}
# What the solver's variables come to for Poisson arrivals, and for exponential service too.
FOR_POISSON = {"r1": "(1 + rho / (1 - rho) * (1 + scv) / 2)"}
FOR_EXPONENTIAL = FOR_POISSON | {"sigma1": "(1 / (1 - rho))", "t0": "h_k"}
IN_SERVICES = "Times are in mean service times."


@dataclass(frozen=True)
class Piece:
    """One ``figure``'s formula, ``where`` the variables are in those ranges."""

    figure: str
    formula: str
    coefficients: Mapping[str, float]
    where: Box = field(default_factory=dict)


@dataclass(frozen=True)
class Pieces:
    """The first piece that applies answers. ``box`` has the ranges in which they hold, for the ``systems`` named."""

    pieces: Sequence[Piece]
    box: Box
    systems: str
    units: str = IN_SERVICES


def _elementary(formula: str, box: Box) -> str:
    known = (
        FOR_EXPONENTIAL if EXPONENTIAL.items() <= box.items() else FOR_POISSON if POISSON.items() <= box.items() else {}
    )
    plain = re.sub(r"(?<![\w.])[a-z]\w*(?![\w.])", lambda name: known.get(name[0], name[0]), formula)
    if solved := [name for name in parse(plain).variables if name not in ELEMENTARY]:
        raise NotCoveredError(f"its {solved[0]} needs the solver")
    return plain


@functools.singledispatch
def pieces_of(predictor: Predictor) -> Pieces:
    """A ``NotCoveredError`` if it has none."""
    raise NotCoveredError("it needs the solver")


@pieces_of.register
def _(predictor: FittedFormula) -> Pieces:
    domain, swept, pieces = predictor.domain, predictor.swept, []
    whole = _of_a_sweep(swept) if swept else _of_a_domain(domain) if domain else None
    assert whole
    # Other laws than the exponential may have an SCV of 1 too.
    known = {
        axis: whole.box[axis]
        for axis, side in (("arrival_scv", "arrival"), ("scv", "service"))
        if domain and axis in whole.box and set(domain.families[side]) <= {"two_moment", "exponential", "gamma"}  # type: ignore[index]
    }
    for each in predictor.equations:
        formula, names = _elementary(each.formula, known), predictor.expression(each).coefficients
        formula = re.sub(r"[a-z]\w*(\.\w+)+", lambda name: variable_for(name[0]), formula)
        pieces.append(Piece(each.figure, formula, dict(zip(names, each.fit.coefficients, strict=True))))
    return dataclasses.replace(whole, pieces=pieces)


def _of_a_sweep(swept: Swept) -> Pieces:
    box = {variable_for(axis): ends for axis, ends in swept.box.items() if axis != parameters.FAMILY}
    if isinstance(swept.system, ForkJoin):
        held = ["k", "scv", *([] if "beta" in box else ["arrival_scv"])]
        box |= {name: (parameters.value_of(swept.system, name),) * 2 for name in held if name not in box}
    unit = swept.system.unit or "that system's unit"
    results = "mean service times" if isinstance(swept.system, ForkJoin) else unit
    units = f"Its own times and rates are in {unit}, and the results in {results}."
    units += " Any rho must be the load that follows from the other numbers." * ("rho" not in box)
    return Pieces([], box, f"the system that was swept ({swept.system.title})", units)


def _of_a_domain(domain: Domain) -> Pieces:
    service, arrival = "/".join(domain.families["service"]), "/".join(domain.families["arrival"])
    systems = [f"equal parallel servers, with {service} service and {arrival} arrivals"]
    systems += [f"tested only at {axis} {', '.join(map('{:g}'.format, own))}" for axis, own in domain.nodes.items()]
    return Pieces([], {str(axis): ends for axis, ends in domain.box.items()}, "; ".join(systems))


@pieces_of.register
def _(predictor: kemper_mandjes.KemperMandjes) -> Pieces:
    if not (curves := [curve for curve in predictor.curves if not curve.arrivals]):
        raise NotCoveredError("its r1 needs the solver, except for Poisson arrivals")
    pieces = []
    for k, own in grouped(curves, lambda curve: curve.k).items():
        own = sorted(own, key=lambda curve: curve.rho)
        pieces += [_between(int(k), *pair) for pair in itertools.pairwise(own if len(own) > 1 else own * 2)]
    scvs = max(curve.scv_range[0] for curve in curves), min(curve.scv_range[1] for curve in curves)
    box = {"k": _span([curve.k for curve in curves]), "rho": _span([curve.rho for curve in curves]), "scv": scvs}
    ks = ", ".join(dict.fromkeys(str(curve.k) for curve in curves))
    return Pieces(
        pieces, box | POISSON, f"{ks} equal parallel servers, with {predictor.family} service and Poisson arrivals"
    )


def _between(k: int, low: Curve, high: Curve) -> Piece:
    """Two loads' curves, mixed linearly."""
    coefficients, sums = dict[str, float](), []
    for side, curve in ("low", low), ("high", high):
        names = [f"{name}_{side}" for name in "abc"[: len(curve.coefficients)]]
        coefficients |= dict(zip(names, curve.coefficients, strict=True))
        sums.append(" + ".join(map(str.__add__, names, ("", " * log(scv)", " * log(scv)**2"))))
    share = f"(rho - {low.rho!r}) / {high.rho - low.rho!r}" if high is not low else "0"
    formula = f"{FOR_POISSON['r1']} * ((1 - {share}) * ({sums[0]}) + {share} * ({sums[1]}))"
    return Piece(MEAN, formula, coefficients, {"k": (k, k), "rho": (low.rho, high.rho)})


def _span(values: Sequence[float]) -> tuple[float, float]:
    return min(values), max(values)


@pieces_of.register
def _(predictor: thomasian.Thomasian) -> Pieces:
    own = [(fit, law) for fit, law in zip(predictor.surfaces, predictor.laws, strict=True) if not fit.arrivals]
    if not (fits := [fit for fit, law in own if law.is_exponential]):
        raise NotCoveredError("its t0 needs the solver, except for exponential service")
    formula = _elementary(thomasian.MEAN_FROM_ALPHA.format(thomasian.ALPHAS[len(fits[0].coefficients)]), EXPONENTIAL)
    pieces = [
        Piece(MEAN, formula, dict(zip("abcde", fit.coefficients, strict=False)), {"k": fit.k_range}) for fit in fits
    ]
    box = {"k": (fits[0].k_range[0], fits[-1].k_range[1]), "rho": fits[0].rho_range}
    return Pieces(pieces, box | EXPONENTIAL, "equal parallel servers, with exponential service and Poisson arrivals")


@pieces_of.register
def _(predictor: varma_makowski.NelsonTantawi) -> Pieces:
    formula = "(h_k / 1.5 + 4 / 11 * (1 - h_k / 1.5) * rho) * (12 - rho) / 8 / (1 - rho)"
    box: Box = {"k": (2, varma_makowski.CHECKED_K), "rho": (0, 1)}
    systems = "equal parallel servers, with exponential service and Poisson arrivals"
    return Pieces([Piece(MEAN, formula, {})], box | EXPONENTIAL, systems)


@pieces_of.register
def _(predictor: kemper_mandjes.ThreeHalvesRule) -> Pieces:
    box: Box = {"k": (2, 2), "rho": (0, 1), "scv": (0, math.inf)}
    return Pieces(
        [Piece(MEAN, f"1.5 * {FOR_POISSON['r1']}", {})], box | POISSON, "two equal servers, with Poisson arrivals"
    )


@pieces_of.register
def _(predictor: network_constants.NetworkAbc) -> Pieces:
    """Its light-traffic values are tabulated, so there is a piece for each SCV of that table."""
    light, pieces = predictor.light, []
    formula = re.sub(r"\bt0", "light", predictor.formula)
    for scv, times, derivative in zip(light.scv.tolist(), light.times, light.derivative.tolist(), strict=True):
        values = dict(zip("ABC", predictor.fit.coefficients, strict=True)) | {
            "light": float(times[0]),
            "light_derivative": derivative,
        }
        pieces.append(
            Piece(MEAN, formula, {name: values[name] for name in parse(formula).coefficients}, {"scv": (scv, scv)})
        )
    box = network_constants.DOMAIN | {"scv": _span(light.scv.tolist())} | (POISSON if "derivative" in formula else {})
    scvs = ", ".join(f"{each:g}" for each in np.round(light.scv, 4))
    return Pieces(
        pieces,
        box,
        f"this network of {len(predictor.network['stations'])} equal stations, with a service SCV of {scvs}",
    )
