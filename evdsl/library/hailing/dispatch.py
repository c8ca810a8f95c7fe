"""What each car of a solved `hailing` component does. A pool only counts its cars, so its moves are dealt to them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from evdsl.ground.view import View
from evdsl.ir import members
from evdsl.ir.arrays import Floats, Ints
from evdsl.ir.keys import Keys, Labels
from evdsl.ir.result import Series
from evdsl.verify.replays import Findings


@dataclass(frozen=True)
class Move:
    """A ride, a drive or a period of charging, which `action` names as "carry", "rebalance" or "charge".

    It lasts from the period `begins` at `node` until `ends` at `to`. `target` is the rider, the next node or the
    station, and `gain` is the change of the battery's level. All members are codes.
    """

    action: str
    begins: int
    node: int
    ends: int
    to: int
    target: int
    gain: int
    route: int = 0
    car: int = 0


@dataclass(frozen=True)
class Dispatch:
    """The pool's moves, each with its car."""

    moves: list[Move]

    def columns(self, action: str, *names: str) -> list[Ints]:
        chosen = [move for move in self.moves if move.action == action]
        return [np.array([getattr(move, name) for move in chosen], np.int64) for name in names]

    def levels(self, cars: Keys, periods: Ints) -> Floats:
        """Each car's level at the end of each period, with a move's energy taken as it begins."""
        gains = np.zeros((cars.size, len(periods)))
        for action in ("carry", "rebalance", "charge"):
            car, begins, gain = self.columns(action, "car", "begins", "gain")
            gains[cars.find(Keys.of(car)), begins - periods[0]] = gain
        return gains.cumsum(axis=1)


def dispatch(view: View) -> Dispatch:
    """Follow the cars through the periods. Those of one kind, at one node and level, can stand in for each other."""
    return view.cached("dispatch", "rides", lambda: _dealt(view))


def _dealt(view: View) -> Dispatch:
    cars = view.keys("cars")
    kinds, homes = (view.values(name, cars).astype(np.int64).tolist() for name in ("fleet.kind", "home"))
    # By kind, node and level: the cars that are there or on their way, each with the period of its arrival.
    bound_for: dict[tuple[int, int, int], list[tuple[int, int]]] = defaultdict(list)
    first = int(view.keys("periods").columns[0][0])
    for car, kind, home in zip(cars.columns[0].tolist(), kinds, homes):
        bound_for[kind, home, 0].append((first, car))
    moves = []
    for kind, level, move in sorted(_counted(view), key=lambda counted: counted[2].begins):
        there = bound_for[kind, move.node, level]
        arrival, car = min(there)
        assert arrival <= move.begins, "the pool's flow rows hold"
        there.remove((arrival, car))
        bound_for[kind, move.to, level + move.gain].append((move.ends, car))
        moves.append(replace(move, car=car))
    return Dispatch(moves)


def _counted(view: View) -> Iterator[tuple[int, int, Move]]:
    """Each move once for every car that makes it, after that car's kind and level."""

    def made(variable: str) -> list[list[int]]:
        counts = np.rint(view.values(f"pool.{variable}")).astype(np.int64)
        rows = view.keys(f"pool.{variable}").take(np.repeat(np.arange(len(counts)), counts))
        return [list(row) for row in zip(*(column.tolist() for column in rows.columns))]

    def at(name: str, *index: int) -> int:
        return int(view.values(name, Keys.of(*(np.array([part]) for part in index)))[0])

    for kind, rider, route, t, level in made("carry"):
        origin, destination = at("task.origin", rider), at("task.destination", rider)
        ends, drop = at("task.ends", rider, route, t), at("pool.ride_drop", kind, rider, route, t)
        yield kind, level, Move("carry", t, origin, ends, destination, rider, -drop, route)
    for kind, tail, head, t, level in made("rebalance"):
        ends, drop = t + at("task.steps", tail, head, t), at("pool.drive_drop", kind, tail, head, t)
        yield kind, level, Move("rebalance", t, tail, ends, head, head, -drop)
    for kind, station, level, gain, t in made("charge"):
        node = at("task.site", station)
        yield kind, level, Move("charge", t, node, t + 1, node, station, gain)


def replay(view: View) -> Findings:
    """For a pool, the table `dispatch`: what each car begins in each period in which it doesn't idle."""
    if not view.has("pool") or view.is_stated("carry"):
        return Findings()
    moves = sorted(dispatch(view).moves, key=lambda move: (move.car, move.begins))

    def column(name: str) -> Ints:
        return np.array([getattr(move, name) for move in moves], np.int64)

    labels = Labels(("v", "t"), Keys.of(column("car"), column("begins")))
    table = {"action": Series(labels, np.array([move.action for move in moves], object))}
    table |= {name: Series(labels, members.decode(column(name))) for name in ("node", "target")}
    table |= {name: Series(labels, column(name).astype(float)) for name in ("route", "ends")}
    table["gain"] = Series(labels, column("gain") * view.scalar("charge_step"), "kWh")
    return Findings(tables={"dispatch": table})
