"""Times one request at a time, in a process of its own, since numba fixes its instruction set at the start.

Each line of input is a JSON object with a ``system`` and ``simulate``'s arguments, or naming a ``plain`` loop.
"""

import json
import sys
import time

import numpy as np
from plain import DRAWS, K, plain_loop

from forkcal.models import parse_system
from forkcal.pipeline import simulate

PLAIN_JOBS = 500_000


def answer(request):
    if "plain" in request:
        loop, tasks = plain_loop(DRAWS[request["plain"]]), K * PLAIN_JOBS
        start = time.perf_counter()
        loop(np.random.default_rng(1), 1.25, 1, PLAIN_JOBS)
        return {"seconds": time.perf_counter() - start, "tasks": tasks}
    system = parse_system(request.pop("system"))
    start = time.perf_counter()
    estimate = simulate(system, **request)
    seconds = time.perf_counter() - start
    return {"seconds": seconds, "tasks": estimate.tasks}


if __name__ == "__main__":
    for line in sys.stdin:
        print(json.dumps(answer(json.loads(line))), flush=True)
