"""The two loops that NumPy cannot do."""

from ...engine.jit.compiled import Buffer, kernel
from ...engine.jit.heaps import replace_earliest


@kernel
def start_tasks(ready: Buffer, servers: Buffer, work: Buffer, free: Buffer, starts: Buffer) -> None:
    """First come, first served, for jobs in the order of ``ready``. ``free`` has a heap of slots for each server."""
    for job in range(len(ready)):
        for task in range(servers.shape[1]):
            slots = free[servers[job, task]]
            starts[job, task] = max(ready[job], slots[0])
            replace_earliest(slots, starts[job, task] + work[job, task])


@kernel
def pick_servers(uniforms: Buffer, pool: Buffer, picked: Buffer) -> None:
    """Different servers for each row of ``picked``, by the first steps of a shuffle of ``pool``."""
    for job in range(len(picked)):
        for task in range(picked.shape[1]):
            other = task + int(uniforms[job, task] * (len(pool) - task))
            pool[task], pool[other] = pool[other], pool[task]
            picked[job, task] = pool[task]
