"""The systems that the papers simulated, with what they printed."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from ...models.distributions.families import SCV_FAMILIES, Distribution, Exponential, Mixture, with_mean
from ...models.measurements.system_files import read_system
from ...models.predictors.papers.network_constants import RECIPE_LAWS
from ...models.predictors.papers.thomasian import PUBLISHED
from ...models.systems.fork_join import ForkJoin, LocalTraffic
from ...models.systems.kinds import as_network
from ..config.schema import Design
from .axes import law_points
from .points import TRAIN, Point

LAWS = {name: law for name, (law, _) in PUBLISHED.items()}
THOMASIAN_KS = (2, 5, 10, 15, 32, 48, 64)
LOADS = tuple(round(0.1 * step, 1) for step in range(1, 10))
LOCAL_K, LOCAL_SHARES, LOCAL_LOADS = 8, (0.1, 0.5, 0.9), (0.3, 0.6, 0.9)
# Where Thomasian's fits are tried past their range.
FURTHER_KS, FURTHER_LOADS = (128, 256, 1024), (0.3, 0.7)
# The split of points that are rerun only to set beside print. They neither train nor rank.
PRINTED = "printed"


def printed(table: str) -> pd.DataFrame:
    """A paper's table, as published."""
    return pd.read_csv(Path(__file__).parents[1] / "printed" / f"{table}.csv")


def _arrival(name: str, rho: float) -> Distribution:
    if name == "h2_arrival":
        return Mixture([0.05, 0.95], [Exponential(0.1), Exponential((1 / rho - 0.005) / 0.95)])
    return with_mean(LAWS[name], 1 / rho)


def paper_points(design: Design, seed: int) -> Iterator[Point]:
    for service, rho, scv in printed("kemper_mandjes")[["service", "rho", "scv"]].itertuples(index=False):
        # The two-moment rows are the refit's own grid, and are simulated once for both purposes.
        system = ForkJoin.from_moments(2, rho, scv, family=SCV_FAMILIES[service].family)
        yield Point("kemper_mandjes", system, TRAIN if service == "two_moment" else PRINTED, label=service)
    for (arrival, service, rho), rows in printed("varma_makowski_symmetric").groupby(["arrival", "service", "rho"]):
        system = ForkJoin(rows["k"].max(), _arrival(arrival, rho), LAWS[service])
        yield Point("varma_makowski", system, PRINTED, rows["k"].tolist(), f"{arrival}/{service}")
    yield from law_points(LAWS, THOMASIAN_KS, LOADS, design, seed)
    for name, law in LAWS.items():
        for rho in FURTHER_LOADS:
            yield Point("further_k", ForkJoin(max(FURTHER_KS), Exponential(1 / rho), law), PRINTED, FURTHER_KS, name)
        for share in LOCAL_SHARES:
            for rho in LOCAL_LOADS:
                system = ForkJoin(LOCAL_K, Exponential(1 / (rho * (1 - share))), law, LocalTraffic(rho * share))
                yield Point("local_traffic", system, PRINTED, label=name)
    stand_in = as_network(read_system("example:seven_station"))
    for service, rho in printed("varma_makowski_network")[["service", "rho"]].itertuples(index=False):
        yield Point(
            "paper_network", stand_in.with_service((LAWS | RECIPE_LAWS)[service]).at_load(rho), PRINTED, label=service
        )
