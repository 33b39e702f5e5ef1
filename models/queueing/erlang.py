"""Erlang's formula for a queue of several slots."""

import math

from scipy import special


def waiting_chance(slots: float, offered: float) -> float:
    """The chance that a task of an M/M/c queue waits, where ``offered`` slots are busy on average."""
    # The loss formula, as a ratio of Poisson probabilities.
    lost = math.exp(slots * math.log(offered) - offered - math.lgamma(slots + 1)) / special.pdtr(slots, offered)
    return float(lost / (1 - offered / slots * (1 - lost)))
