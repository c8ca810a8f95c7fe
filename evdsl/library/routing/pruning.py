"""Which legs may be left out, decided from how the spec uses the routing's offers.

Every rule swaps a leg for one that is no longer, no slower and has no more sessions. So each holds only if nothing in
the spec gains from what the swap gives up. The library's own parts are known to meet that. All else is looked at, a
user's copy of a part included, and any use of the parts' inner variables switches the rules off.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from evdsl.ground.usage import Usage
from evdsl.ground.view import View
from evdsl.ir.arrays import Floats, Ints
from evdsl.ir.expressions import Symbol
from evdsl.ir.model import Instance, Port, Variable

# The offers of the parts, and the variables that depend on which legs are driven between the same stops.
_TOTALS: dict[str, Sequence[str]] = {
    "routing_legs": ("drive_time", "distance", "sessions", "consumed", "time", "energy")
}
_TOTALS |= {"routing_battery": ("charge_time",)}
_PER_STATION = {"routing_battery": ("sessions_at", "drawn_at", "charges_after", "charges_before")}
_ENERGY = {"routing_battery": ("energy_at",)}
_CHARGE = {"routing_battery": ("on_reaching",)}
_ARCS = {"routing_legs": ("travels", "travel"), "routing_vehicles": ("drives", "drive")}
_START = {"routing_clock": ("start",)}
_INNER = {
    "routing_legs": ("use", "pause", "driven"),
    "routing_battery": ("left", "gain", "duration"),
    "routing_sessions": ("draw", "full_power_energy"),
    "routing_clock": ("arrival", "sets_out", "began", "unused"),
}


@dataclass(frozen=True, eq=False)
class Pruning:
    """Which legs may be dropped.

    Attributes:
        impossible: Those that no vehicle can drive.
        only_for_range: All through stations, if the first charge lasts for any tour.
        skippable: Those with a station whose work another on the leg can do as well.
        interchangeable: Those that a leg through other stations beats.
        prices: What a kWh adds to each objective at each station, as a row per objective. No rows if none is priced.
    """

    impossible: bool = False
    only_for_range: bool = False
    skippable: bool = False
    interchangeable: bool = False
    prices: Floats = field(default_factory=lambda: np.zeros((0, 0)))


class Uses:
    """How the spec uses one `routing_task` and its parts."""

    def __init__(self, task: View) -> None:
        self._task = task
        self._parts = _parts_of(task)
        feeder = task.part("stations.feeder") if task.has("stations.feeder") else None
        groups = (_TOTALS, _PER_STATION, _ENERGY, _CHARGE, _ARCS, _START, _INNER)
        watched = {name for group in groups for name in self._named(group)}
        trusted = {part.span for part in self._parts if part.library}
        self._opaque = self._named(_INNER)
        self._usage = Usage(task.evaluator, watched, lambda span: span.via in trusted)
        if feeder and self._only_suffers_from_load(feeder):
            self._opaque += [part for part in feeder.instance.members.values() if isinstance(part, Variable)]
            trusted.add(feeder.instance.span)
            self._usage = Usage(task.evaluator, {*watched, *self._opaque}, lambda span: span.via in trusted)

    def _named(self, group: Mapping[str, Sequence[str]]) -> list[Symbol]:
        found = [part.members.get(name) for part in self._parts for name in group.get(part.original, ())]
        # A copy may have changed what a let stands for, so only its variables are watched, and the let is read.
        own = [name for name in found if isinstance(name, Symbol) and name.varies]
        return [name for name in own if name.span.source.library or isinstance(name, Variable | Port)]

    def _only_suffers_from_load(self, feeder: View) -> bool:
        """Whether less load at a station can't break a limit: power flows one way, and voltage only falls along it."""
        if not feeder.instance.library or not feeder.scalar("radial") or feeder.keys("generators").size:
            return False
        loads = [
            feeder.values(name, missing=0.0) for name in ("bus.load", "bus.reactive_load", "bus.shunt_load", "profile")
        ]
        loads += [-feeder.values(name, missing=0.0) for name in ("min_supply", "min_reactive_supply")]
        boosts = [feeder.values(name, missing=0.0) for name in ("bus.capacitor", "line.charging")]
        boosts += [feeder.values(name, missing=1.0) - 1 for name in ("line.tail_tap", "line.head_tap")]
        ports = [feeder.symbol(name) for name in ("load", "reactive_load", "phase_load")]
        added = [one for port in ports for one in feeder.evaluator.model.contributions(port)]
        return (
            all((values >= 0).all() for values in loads)
            and not any(values.any() for values in boosts)
            and feeder.values("set_voltage").max() <= feeder.values("max_voltage").min(initial=np.inf)
            and all(self._usage.span_of(one)[0] >= 0 for one in added)
        )

    @property
    def likes_short_legs(self) -> bool:
        """Whether nothing gains from more driving, sessions or energy."""
        amounts = [name for group in (_TOTALS, _PER_STATION, _ENERGY) for name in self._named(group)]
        return not self._usage.is_used(*self._opaque) and not self._usage.may_want_more(*amounts)

    @property
    def counts_sessions(self) -> bool:
        counts = self._named({"routing_legs": ("sessions",), "routing_battery": ("sessions_at",)})
        return self._usage.is_used(*counts, *self._named({"routing_legs": ("use",)}))

    @property
    def prices_single_arcs(self) -> bool:
        return self._usage.is_priced(*self._named(_ARCS), *self._named({"routing_legs": ("time", "energy")}))

    def pruning(self) -> Pruning:
        usage, charge = self._usage, self._named(_CHARGE)
        if not self._task.scalar("prune"):
            return Pruning()
        if not self.likes_short_legs or usage.may_want_less(*charge):
            return Pruning(impossible=True)
        only_for_range = not usage.is_used(*charge)
        prices = [usage.prices(name) for name in self._named(_ENERGY) if usage.is_used(name)] or [Pruning().prices]
        if prices[0] is None or len(prices) > 1:
            return Pruning(True, only_for_range)
        stations_differ = self._task.scalar("stations_differ") or usage.is_used(*self._named(_PER_STATION))
        return Pruning(True, only_for_range, True, not stations_differ, prices[0])

    def named_arcs(self) -> list[tuple[Ints, ...]]:
        """The two places of each arc that the spec speaks of by itself, for each such use."""
        return [keys.columns[:2] for name in self._named(_ARCS) for keys in self._usage.entries(name)]

    def longest_wait(self) -> float:
        """The most by which the spec's statements can put off a service. Infinite if that can't be told."""
        return max([self._usage.most_wanted(name) for name in self._named(_START)], default=0.0)


def uses_of(task: View) -> Uses:
    return task.cached("uses", "Places", lambda: Uses(task))


def _parts_of(task: View) -> list[Instance]:
    """The instances that were given this very task, or its legs."""
    instances = task.evaluator.model.instances

    def holding(held: list[Instance]) -> list[Instance]:
        inner = [one for one in instances if one.original.startswith("routing_")]
        return [one for one in inner if any(member is part for member in one.members.values() for part in held)]

    direct = holding([task.instance])
    return direct + holding([one for one in direct if one.original == "routing_legs"])
