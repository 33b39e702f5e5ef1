"""A ``Network`` for the event kernel: a job visits each station, after those that it waits for."""

from collections import Counter

import numpy as np

from .....models.common.caching import cached_property
from .....models.queueing.tails import tabulate
from .....models.systems.keys import slots_of
from .....models.systems.networks import Network
from ...jit.events.description import VISIT
from ...timescales import Flow
from ..builder import Builder, ServerRow
from ..layout import EventLayout


class NetworkLayout(EventLayout):
    """A station's call has the number of its position, plus one."""

    system: Network
    handles = ("concurrency", "cores", "timeout", "cancel", "contention", "clients")
    logs_spans = True

    def lower(self, builder: Builder) -> None:
        system, steps = self.system, list[int]()
        for row, (name, station) in enumerate(system.stations.items()):
            slots = builder.in_service(slots_of(station.concurrency), f"stations.{name}.concurrency", "concurrency")
            cores = station.cores if system.schedule or station.full_speed < slots else None
            cores = builder.in_service(cores, f"stations.{name}.cores", "cores")
            builder.rows.append(ServerRow(name, name, slots, cores or np.inf, 1 + row))
            server = builder.server(slots, cores=builder.shared_cores(cores, row=1 + row))
            call = builder.call(**server, row=row)
            steps.append(builder.timed(VISIT, station.service, call=call, column=row))
            builder.after(np.array([steps[earlier] for earlier in self.predecessors[row]], int), steps[row])
        firsts = [step for step, earlier in zip(steps, self.predecessors, strict=True) if not earlier]
        joins = self.size if max(map(len, self.predecessors)) > 1 else 0
        call = builder.call(system.timeout, cancels=system.cancels)
        builder.entries.add(step=builder.parallel(firsts, call=call, joins=joins))

    def lone_time(self, level: float) -> float:
        times = {law: float(tabulate(law).quantile_of_max(level)) for law in self.laws}
        return self.system.longest_path([max(times[law], law.mean) for law in self.system.services])

    def flow(self, position: int) -> Flow:
        return Flow(self.stations[position], self._speeds[position], 1.0, self.gap, self.kept)

    def flows(self, stations: int) -> Counter[Flow]:
        return Counter(map(self.flow, range(stations)))

    @cached_property
    def _speeds(self) -> list[float]:
        return [station.full_speed for station in self.system.stations.values()]
