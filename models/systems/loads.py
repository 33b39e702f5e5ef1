"""The load, and β: checking them, and the arrivals that they ask for."""

from typing import Any

from ..common import checks
from ..common.errors import InputError
from ..distributions.families import MAX_SCV

FULL_LOAD = 1 - 1e-14  # a load set to 1 may come out a rounding error less


def checked_load(rho: Any, idle: float = 0.0) -> float:
    """A load to set. One of 1 or more passes, for the system to refuse it with the rate that it could take."""
    try:
        return checks.number("rho", rho, idle, ends="(]")
    except InputError:
        return checks.number("rho", rho, idle, 1, "()")


def arrival_scv_for(scv: float, beta: float | str | None, arrival_scv: float | str | None) -> float:
    """The arrival SCV that ``beta`` or ``arrival_scv`` asks for; Poisson's when neither is given."""
    if arrival_scv is not None:
        arrival_scv = checks.number("arrival_scv", arrival_scv, 0, MAX_SCV)
    if beta is not None:
        beta = checks.number("beta", beta, 0, 1)
    if beta is None or scv == 0:
        return 1.0 if arrival_scv is None else arrival_scv
    if beta == 1:
        raise InputError(f"beta = 1 means constant service, so it needs scv = 0, not {scv:g}.")
    implied = round(scv * beta / (1 - beta), 12)
    if implied > MAX_SCV:
        raise InputError(f"beta = {beta:g} with scv = {scv:g} needs an arrival SCV past the limit of {MAX_SCV:g}.")
    if arrival_scv is not None and abs(implied - arrival_scv) > 1e-6 * (1 + implied):
        raise InputError(f"Give beta or arrival_scv, not both: beta = {beta:g} means arrival_scv = {implied:g}.")
    return implied


def beta_for(arrival_scv: float, scv: float) -> float:
    """The arrivals' share of the variability; 1 for constant service."""
    return arrival_scv / (arrival_scv + scv) if scv else 1.0
