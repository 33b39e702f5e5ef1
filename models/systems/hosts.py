"""Whose slots and whose cores each of a graph's servers uses."""

import math
from collections.abc import Mapping

from .graph_servers import GraphServer
from .keys import slots_of
from .steps import Call


class Hosts:
    def __init__(self, servers: Mapping[str, GraphServer], machines: Mapping[str, float | None]) -> None:
        self.servers, self.machines = servers, machines

    def host(self, name: str) -> str:
        return self.servers[name].host or name

    def parts(self, call: Call) -> int:
        return self.servers[self.host(call.server)].shards * call.fan_out

    def awaited(self, call: Call) -> int:
        return self.parts(call) if call.wait_for is None else call.wait_for

    def owner_of_cores(self, host: str) -> tuple[str, str]:
        machine = self.servers[host].machine
        return ("machine", machine) if machine else ("server", host)

    def slot_count(self, host: str) -> float:
        """Of all its instances."""
        return self.servers[host].instances * slots_of(self.servers[host].concurrency)

    def core_count(self, host: str) -> float:
        server = self.servers[host]
        count = self.machines[server.machine] if server.machine else server.cores and server.cores * server.instances
        return count or math.inf
