"""Erlang's formula for a queue of several slots."""

import math

from scipy import special

from ..systems.keys import LEAST_OUTSTANDING, ROUND_ROBIN, SHARED_QUEUE, TWO_CHOICES

# Under each rule, n servers queue about as one would that had n to this power times the slots.
POOLING = {SHARED_QUEUE: 1.0, LEAST_OUTSTANDING: 0.7, TWO_CHOICES: 0.4, ROUND_ROBIN: 0.25}


def waiting_chance(slots: float, offered: float) -> float:
    """The chance that a task of an M/M/c queue waits, where ``offered`` slots are busy on average."""
    # The loss formula, as a ratio of Poisson probabilities.
    lost = math.exp(slots * math.log(offered) - offered - math.lgamma(slots + 1)) / special.pdtr(slots, offered)
    return float(lost / (1 - offered / slots * (1 - lost)))
