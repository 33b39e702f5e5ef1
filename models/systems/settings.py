"""The options of servers, machines and calls by their names, for call graphs and for measured jobs alike."""

import dataclasses
from abc import abstractmethod
from collections.abc import Iterable, Mapping
from typing import Any, Self

from ..common import checks
from ..common.caching import cached_property
from ..distributions.mappings import located
from .graph_servers import SERVER_KEYS, GraphServer
from .keys import UNLIMITED, Key, checked_key, scaled_times
from .named_servers import NamedServers
from .step_times import TIME_KEYS, with_time
from .steps import CALL_KEYS

_SHARES = {"failed": {"timeout", "queue", "error_rate"}, "timed_out": {"timeout"}, "hedged": {"hedge_after"}}


class Settable(NamedServers):
    servers: Mapping[str, GraphServer]
    machines: Mapping[str, float | None]
    calls: Mapping[str, Mapping[str, Any]]

    def with_options(self, settings: Mapping[str, Any]) -> Self:
        """``with_settings`` for the names in its own ``settings``; not part of the public interface."""
        machines, shares = dict(self.machines), {}
        servers: dict[str, dict[str, Any]] = {name: {} for name in self.servers}
        calls = {name: dict(options) for name, options in self.calls.items()}
        for setting, given in settings.items():
            if setting not in self.settings:
                raise checks.unknown("name to set:", setting, self.settings)
            section, name, option = split_setting(setting)
            value = self.settings[setting].typed(setting, given, self.unit)
            if section == "entry":
                shares[name] = value
            elif section == "machines":
                machines[name] = value
            else:
                (servers if section == "servers" else calls).setdefault(name, {})[option] = value
        changed = {}
        for name, options in servers.items():
            with located(f"servers.{name}"):
                steps = self.servers[name].steps
                for option in options.keys() & TIME_KEYS.keys():
                    steps = with_time(steps, option, options.pop(option))
                changed[name] = dataclasses.replace(self.servers[name], steps=steps, **options)
        fields = {"servers": changed, "machines": machines, "calls": calls} | self.entry_fields(shares)
        return dataclasses.replace(self, **fields)  # type: ignore[type-var]

    # The rest is for forkcal's own modules, and is not part of the public interface.

    @property
    @abstractmethod
    def called(self) -> Iterable[str]:
        """The servers that get calls."""

    @abstractmethod
    def call_option(self, server: str, option: str) -> Any: ...

    def own_settings(self) -> dict[str, Key]:
        return {}

    def entry_fields(self, shares: Mapping[str, float]) -> dict[str, Any]:
        """The fields that give the entries these shares."""
        return {}

    @cached_property
    def settings(self) -> dict[str, Key]:
        """Each name that can be set, with its row of the tables of options."""
        found = self.own_settings() | {f"machines.{name}.cores": SERVER_KEYS["cores"] for name in self.machines}
        found |= {f"servers.{name}.{option}": key for name in self.servers for option, key in SERVER_KEYS.items()}
        return found | {f"calls.{name}.{option}": key for name in self.called for option, key in CALL_KEYS.items()}

    def number(self, setting: str) -> float:
        """Infinite for no limit."""
        section, name, option = split_setting(setting)
        if section == "calls":
            value = self.call_option(name, option)
        else:
            value = self.machines[name] if section == "machines" else getattr(self.servers[name], option)
        return self.settings[setting].as_number(value)

    @property
    def shares(self) -> tuple[str, ...]:
        caused = (share for share, options in _SHARES.items() if options & set(self.server_extras))
        return tuple(dict.fromkeys([*caused, *super().shares]))

    def check_machines(self) -> None:
        checked = {}
        for name, cores in self.machines.items():
            with located(f"machines.{name}"):
                checked[name] = None if cores is None else checked_key("cores", cores)
        object.__setattr__(self, "machines", checked)

    def sections(self) -> dict[str, Any]:
        """Those of its mapping that are not empty."""
        mapping = {
            "machines": {name: {"cores": cores or UNLIMITED} for name, cores in self.machines.items()},
            "servers": {name: server.to_mapping() for name, server in self.servers.items()},
            "calls": {name: dict(options) for name, options in self.calls.items()},
        }
        return {key: value for key, value in mapping.items() if value}

    def scaled_calls(self, factor: float) -> dict[str, dict[str, Any]]:
        return {name: {**own, **scaled_times(own, factor, CALL_KEYS)} for name, own in self.calls.items()}


def split_setting(setting: str) -> tuple[str, str, str]:
    """Its section, the name of a server or a machine, which may hold dots, and any option."""
    section, _, rest = setting.partition(".")
    name, _, option = (rest, "", "") if section == "entry" else rest.rpartition(".")
    return section, name, option
