"""Nguyen's (1993) reflected Brownian motion for a fork-join network."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..common.arrays import Array
from ..common.errors import InputError
from ..systems.kinds import System, as_network, check_system


@dataclass(frozen=True, eq=False)
class BrownianModel:
    """The motion of Z, where Z[j] counts the jobs in the system that station j has yet to finish. Make one with ``of``.

    Attributes:
        stations: The names, in Z's order.
        buffers: Pairs (source, station), whose source is ``None`` for arrivals. Edges that longer paths imply never
            bind, and are left out.
        cone: Z stays in ``cone @ Z >= 0``. Each row is the queue of one buffer.
        drift: Z's drift.
        covariance: Z's covariance, for each unit of time.
        reflection: When a buffer of station j empties, Z is pushed along column j.

    Example:
        >>> from forkcal.models import BrownianModel, Exponential, Network
        >>> model = BrownianModel.of(Network.tandem(Exponential(2), [Exponential(1), Exponential(1)]))
        >>> model.buffers, model.drift.tolist()
        (((None, 's1'), ('s1', 's2')), [-0.5, -0.5])
    """

    stations: tuple[str, ...]
    buffers: tuple[tuple[str | None, str], ...]
    cone: Array
    drift: Array
    covariance: Array
    reflection: Array

    @classmethod
    def of(cls, system: System) -> Self:
        """The model of a ``system`` that has no local traffic, and no system option but ``slowdown``."""
        check_system(system)
        if system.local:
            raise InputError("The Brownian model has no local traffic; leave out local.")
        network = as_network(system)
        names, rate = tuple(network.stations), 1 / network.arrival.mean
        means = np.array([law.mean for law in network.services])
        pairs = [(source, j) for j, earlier in enumerate(network.predecessors) for source in earlier or [-1]]
        cone = np.zeros((len(pairs), len(names)))
        for row, (source, station) in enumerate(pairs):
            cone[row, station] = 1
            if source >= 0:
                cone[row, source] = -1
        return cls(
            stations=names,
            buffers=tuple((names[source] if source >= 0 else None, names[j]) for source, j in pairs),
            cone=cone,
            # R(ρ − e), by equation 4.2; section 7 prints the opposite sign.
            drift=rate - 1 / means,
            covariance=rate * (network.arrival.scv + np.diag([law.scv for law in network.services])),
            reflection=np.diag(1 / means),
        )
