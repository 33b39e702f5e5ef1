"""A schedule as the event kernel runs it: tables that hold for a while each, and a curve of the arrival rate."""

import dataclasses
import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ....models.common.arrays import Array
from ....models.common.errors import InputError
from ....models.distributions.families import Exponential, with_mean
from ....models.systems import parameters
from ....models.systems.axis_names import kind_of
from ....models.systems.clients import Clients
from ....models.systems.kinds import System
from ....models.systems.schedule_mappings import at_moment, capacity_at, written_values
from ....models.systems.schedules import CAPACITIES, RATE, STOPPABLE, Piece
from ..events.kinds import layout_for
from ..events.lanes import Events
from ..events.layout import EventLayout
from ..jit.events.description import PACE

# A ramp of anything but the rate is taken in so many steps.
RAMP_STEPS = 24
MAX_STATES = 500
FOR_EVER = 1e100


class Phase(NamedTuple):
    """It lasts until ``end``, in the layout's unit."""

    end: float
    events: Events
    clients: int


class Phases:
    """``steady`` is the layout of the system as written, without its schedule."""

    def __init__(self, system: System, steady: EventLayout) -> None:
        assert system.schedule
        self.schedule, self.steady, self.unit = system.schedule, steady, steady.unit
        self.system = dataclasses.replace(steady.system, schedule=system.schedule)
        self.written = written_values(self.system, self.schedule)
        self.pieces = list(self.schedule.pieces(self.written))
        self.duration = self.schedule.duration / self.unit
        self.edges = np.minimum(np.arange(self.schedule.windows + 1) * self.schedule.window / self.unit, self.duration)
        self.edges[-1] = self.duration
        self.paces = self._paces()
        self._states: dict[tuple[float, ...], Events] = {}
        self.first = self._phase(0.0, self.written)
        self.during: list[Phase] = []
        for end, values in self._steps():
            phase = self._phase(end / self.unit, values)
            if self.during and self.during[-1][1:] == phase[1:]:
                self.during.pop()
            self.during.append(phase)
        self.last = self._phase(FOR_EVER, self.pieces[-1].first)
        self._share_room()

    def _steps(self) -> Iterator[tuple[float, dict[str, float]]]:
        for start, end, first, last in self.pieces[:-1]:
            moving = [axis for axis in first if axis != RATE and first[axis] != last[axis]]
            count = RAMP_STEPS if moving else 1
            for step in range(count):
                own = {axis: first[axis] + (last[axis] - first[axis]) * (step + 0.5) / count for axis in moving}
                own = {
                    axis: round(value) if parameters.scale_of(axis).is_count else value for axis, value in own.items()
                }
                yield start + (end - start) * (step + 1) / count, {**first, **own}

    def _phase(self, end: float, values: Mapping[str, float]) -> Phase:
        own = {axis: value for axis, value in values.items() if axis not in (RATE, "clients")}
        if (key := tuple(own.values())) not in self._states:
            if len(self._states) == MAX_STATES:
                raise InputError(
                    f"Apart from its rate and its clients, a schedule may make {MAX_STATES} different systems."
                )
            self._states[key] = self._events(own)
        clients = self.steady.clients
        return Phase(end, self._states[key], int(values.get("clients", clients.count if clients else 1)))

    def _events(self, values: Mapping[str, float]) -> Events:
        layout = layout_for(at_moment(self.system, values), False, self.steady.regime)
        layout.unit, layout.arrival, layout.replay = self.unit, self.steady.arrival, self.steady.replay
        layout.capacities = {axis: value for axis, value in values.items() if kind_of(axis) in CAPACITIES}
        layout.capacities |= {axis: math.nan for axis in STOPPABLE if values.get(axis, -1) == self.written.get(axis)}
        if clients := self.steady.clients:
            most = max(piece.last.get("clients", 0) for piece in self.pieces)
            think = with_mean(clients.think or Exponential(1), values["think"]) if "think" in values else clients.think
            layout.arrival = Clients(max(int(most), clients.count), think)
        events = Events(layout)
        period = self.duration * self.schedule.repeat
        rules = events.graph.rules._replace(logs_ends=True, period=period, most_held=2**62, least_held=0)
        events.graph = events.graph._replace(rules=rules, paces=self.paces)
        return events

    def _share_room(self) -> None:
        """One lane goes through them all."""
        states = list(self._states.values())
        if len({(each.graph.later.tobytes(), len(each.instances), len(each.cores)) for each in states}) > 1:
            raise InputError("The schedule changes which steps the system has, and not only their numbers.")
        most_spawned = max(each.graph.rules.most_spawned for each in states)
        for each in states:
            each.levels = max(other.levels for other in states)
            each.graph = each.graph._replace(rules=each.graph.rules._replace(most_spawned=most_spawned))

    def _paces(self) -> Array:
        """The rate over the written one. With no repeat, a stretch at that rate comes first."""
        if RATE not in self.written:
            return np.zeros(0, PACE)
        pieces = (
            self.pieces[:-1]
            if self.schedule.repeat
            else [Piece(-FOR_EVER, 0, self.written, self.written), *self.pieces]
        )
        paces = np.zeros(len(pieces), PACE)
        paces["end"] = [min(piece.end / self.unit, FOR_EVER) for piece in pieces]
        paces["last"] = [piece.last[RATE] / self.written[RATE] for piece in pieces]
        paces["slope"] = [
            (piece.last[RATE] - piece.first[RATE]) / self.written[RATE] * self.unit / (piece.end - piece.start)
            for piece in pieces
        ]
        return paces

    def arrivals_by(self, times: Array) -> Array:
        """The jobs that are expected from the start until each of these times. For clients, roughly."""
        starts, lengths = np.transpose([(piece.start, piece.end - piece.start) for piece in self.pieces[:-1]])
        usual = 1 / self.steady.gap
        first, last = np.transpose(
            [(piece.first.get(RATE, usual), piece.last.get(RATE, usual)) for piece in self.pieces[:-1]]
        )
        place = np.searchsorted(starts, times * self.unit, "right") - 1
        into = times * self.unit - starts[place]
        before = np.cumsum(np.r_[0, lengths * (first + last) / 2])[place]
        return before + into * (first[place] + (last - first)[place] * into / (2 * lengths[place]))

    def mean_capacity(self) -> float:
        """Through the schedule: the rate that would fill the servers."""
        known: dict[tuple[float, ...], float] = {}
        start = total = 0.0
        for end, values in self._steps():
            if (key := tuple(value for axis, value in values.items() if axis != RATE)) not in known:
                known[key] = capacity_at(self.system, values)
            total, start = total + known[key] * (end - start), end
        return total / self.schedule.duration if total < math.inf else math.inf
