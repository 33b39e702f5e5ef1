"""Each kind of system, lowered to the event kernel's one description."""

from typing import Any

from .....models.systems.call_graphs import CallGraph
from .....models.systems.fork_join import ForkJoin
from .....models.systems.kinds import System
from .....models.systems.networks import Network
from .....models.systems.workloads import Workload
from ..layout import EventLayout
from .call_graph import GraphLayout
from .network import NetworkLayout
from .parallel import ParallelLayout
from .workload import WorkloadLayout

LAYOUTS: dict[type, type[EventLayout]] = {
    ForkJoin: ParallelLayout,
    Network: NetworkLayout,
    Workload: WorkloadLayout,
    CallGraph: GraphLayout,
}


def layout_class(system: System) -> type[EventLayout]:
    return next(LAYOUTS[kind] for kind in type(system).__mro__ if kind in LAYOUTS)


def layout_for(system: System, *arguments: Any) -> EventLayout:
    return layout_class(system)(system, *arguments)
