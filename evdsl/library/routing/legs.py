"""Legs: the ways from one call to the next, straight or through stations."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from evdsl.ir.arrays import NO_FLOATS, NO_INTS, Bools, Floats, Ints
from evdsl.library.routing.case import RoutingCase
from evdsl.library.routing.chains import Chain

_MEASURES = ("time", "distance", "energy", "since_charge")


class Leg(NamedTuple):
    """`tail` and `head` are places, or reloads as `RoutingCase.reload` numbers them. `via` has the stations' points."""

    tail: int
    head: int
    kind: int
    via: Chain

    def hops(self, case: RoutingCase) -> list[tuple[int, int]]:
        return list(pairwise((int(case.point_of[self.tail]), *self.via, int(case.point_of[self.head]))))


@dataclass(frozen=True, eq=False)
class Legs:
    """Legs as parallel arrays. `since_charge` is the energy used after the last station, or on a straight leg."""

    tail: Ints
    head: Ints
    kind: Ints
    via: list[Chain]
    time: Floats
    distance: Floats
    energy: Floats
    since_charge: Floats

    @classmethod
    def of(cls, case: RoutingCase, legs: Sequence[Leg]) -> Legs:
        measures = np.zeros((len(_MEASURES), len(legs)))
        for position, leg in enumerate(legs):
            starts, ends = zip(*leg.hops(case))
            energy = case.kinds[leg.kind].energy[starts, ends]
            measures[:, position] = (
                case.time[starts, ends].sum(),
                case.distance[starts, ends].sum(),
                energy.sum(),
                energy[-1],
            )
        tail, head, kind = np.array([leg[:3] for leg in legs], np.int64).reshape(-1, 3).T
        return cls(tail, head, kind, [leg.via for leg in legs], *measures)

    @classmethod
    def joined(cls, parts: Iterable[Legs]) -> Legs:
        listed = list(parts)
        tail, head, kind = (
            np.concatenate([NO_INTS, *(getattr(one, name) for one in listed)]) for name in Leg._fields[:3]
        )
        measures = (np.concatenate([NO_FLOATS, *(getattr(one, name) for one in listed)]) for name in _MEASURES)
        return cls(tail, head, kind, [via for one in listed for via in one.via], *measures)

    def __len__(self) -> int:
        return len(self.via)

    def __getitem__(self, position: int) -> Leg:
        return Leg(int(self.tail[position]), int(self.head[position]), int(self.kind[position]), self.via[position])

    def __iter__(self) -> Iterator[Leg]:
        return map(Leg, self.tail.tolist(), self.head.tolist(), self.kind.tolist(), self.via)

    def take(self, rows: Ints) -> Legs:
        arrays = {name: getattr(self, name)[rows] for name in (*Leg._fields[:3], *_MEASURES)}
        return replace(self, via=[self.via[row] for row in rows.tolist()], **arrays)

    @property
    def sessions(self) -> Floats:
        return np.array(list(map(len, self.via)), float)


def legs_of_tour(case: RoutingCase, kind: int, points: Sequence[int]) -> list[Leg]:
    """The legs of a tour that passes these points between leaving its depot and coming back."""
    depot = case.kinds[kind].depot
    path = [depot, *points, depot]
    at = [position for position, point in enumerate(path) if point < case.size]
    calls = [path[position] for position in at]
    calls[1:-1] = [int(case.reload(depot, after)) if call == depot else call for call, after in pairwise(calls[1:])]
    return [Leg(*arc, kind, tuple(path[left + 1 : right])) for arc, (left, right) in zip(pairwise(calls), pairwise(at))]


def tours_in(case: RoutingCase, legs: Legs, used: Bools) -> list[list[int]]:
    """The positions of each tour's legs, in the order in which they are driven."""
    chosen = np.flatnonzero(used)
    leaving = dict(zip(legs.tail[chosen].tolist(), chosen.tolist()))
    tours = [[leg] for leg in chosen[legs.tail[chosen] < case.depots].tolist()]
    for tour in tours:
        while legs.head[tour[-1]] >= case.depots:
            tour.append(leaving[int(legs.head[tour[-1]])])
    return tours
