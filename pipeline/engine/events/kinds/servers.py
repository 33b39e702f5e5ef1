"""A graph's servers, and the calls to them, for the event kernel."""

from collections.abc import Iterable
from typing import Any

from .....models.systems.graph_servers import LIFO
from .....models.systems.hosts import Hosts
from .....models.systems.keys import STEPS, UNLIMITED, slots_of
from .....models.systems.steps import Call
from ..builder import NO_LIMIT, Builder, ServerRow

HANDLED = (
    *(STEPS, "clients", "shards", "replicas", "balance", "concurrency", "queue", "order", "priority", "cores"),
    *("machine", "error_rate", "factor", "host"),
    *("chance", "fan_out", "wait_for", "timeout", "retries", "backoff", "hedge_after", "cancel", "optional"),
)


class Servers:
    """Those with these ``names``, which get the rows of the table of servers in that order."""

    def __init__(self, hosts: Hosts, names: Iterable[str], builder: Builder) -> None:
        self.hosts, self.builder = hosts, builder
        self.rows = {name: row for row, name in enumerate(names)}
        self._machines: dict[str, Any] = {}
        self._cores_rows: dict[tuple[str, str], int] = {}
        self._places = {host: self._add_host(host) for host in dict.fromkeys(map(hosts.host, self.rows))}
        for name in self.rows:
            host = hosts.host(name)
            cores_row = self._cores_rows[hosts.owner_of_cores(host)]
            builder.rows.append(ServerRow(name, host, hosts.slot_count(host), hosts.core_count(host), cores_row))

    def _add_host(self, name: str) -> dict[str, Any]:
        server, builder = self.hosts.servers[name], self.builder
        row = self._cores_rows.setdefault(self.hosts.owner_of_cores(name), len(self._cores_rows) + 1)
        if server.machine and server.machine not in self._machines:
            cores = builder.in_service(self.hosts.machines[server.machine], f"machines.{server.machine}.cores")
            self._machines[server.machine] = builder.shared_cores(cores, 1, row)
        return builder.server(
            builder.in_service(slots_of(server.concurrency), f"servers.{name}.concurrency"),
            server.shards,
            server.replicas,
            server.balance,
            builder.in_service(None, f"servers.{name}.replicas"),
            cores=self._machines[server.machine]
            if server.machine
            else builder.shared_cores(builder.in_service(server.cores, f"servers.{name}.cores"), server.instances, row),
            most_waiting=NO_LIMIT if server.queue == UNLIMITED else server.queue,
            is_lifo=server.order == LIFO,
        )

    def add_call(self, call: Call, **columns: Any) -> int:
        host = self.hosts.host(call.server)
        shards = self.builder.in_service(self.hosts.servers[host].shards, f"servers.{host}.shards")
        parts = call.fan_out * shards
        return self.builder.call(
            call.timeout,
            call.hedge_after,
            call.backoff,
            **self._places[host],
            row=self.rows[call.server],
            error_rate=self.hosts.servers[call.server].error_rate,
            fan_out=call.fan_out,
            parts=parts,
            wait_for=min(self.hosts.awaited(call), parts),
            retries=call.retries,
            cancels=call.cancel,
            is_optional=call.optional,
            **columns,
        )
