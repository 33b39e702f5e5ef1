"""A queue with a spike, and its exact figures by window from the Markov chain."""

import numpy as np
from scipy import linalg

from forkcal.models import parse_system

SLOTS, ROOM, WINDOW, RATES = 2, 10, 5, (1.2, 3.0, 1.2, 1.2)


def spiked_queue():
    server = {"concurrency": SLOTS, "queue": ROOM - SLOTS, "steps": [{"work": {"family": "exponential", "mean": 1}}]}
    changes = [{"at": WINDOW * place, "rate": rate} for place, rate in enumerate(RATES)]
    schedule = {"duration": WINDOW * len(RATES), "window": WINDOW, "changes": changes}
    arrival = {"family": "exponential", "rate": RATES[0]}
    return parse_system({"arrival": arrival, "entry": "q", "servers": {"q": server}, "schedule": schedule})


def exact_windows():
    """Each window's share that is refused, and the mean time of the others."""
    held = np.arange(ROOM + 1)

    def generator(rate):
        moves = np.diag(np.full(ROOM, rate), 1) + np.diag(np.minimum(held[1:], SLOTS), -1)
        return moves - np.diag(moves.sum(axis=1))

    state, found = linalg.expm(1e4 * generator(RATES[0]))[0], []
    times = 1 + np.maximum(held - SLOTS + 1, 0) / SLOTS
    for rate in RATES:
        block = np.block([[generator(rate), np.eye(ROOM + 1)], [np.zeros((ROOM + 1, 2 * ROOM + 2))]])
        moved, spent = np.split(linalg.expm(WINDOW * block)[: ROOM + 1], 2, axis=1)
        state, seen = state @ moved, state @ spent / WINDOW
        found.append((seen[-1], seen[:-1] @ times[:-1] / seen[:-1].sum()))
    return dict(zip(("failed", "mean"), np.transpose(found), strict=True))
