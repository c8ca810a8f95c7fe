"""The fewest buses without batteries: a maximum matching of each trip with the one after it.

Thirty thousand trips have hundreds of millions of pairs, too many for a library's matching or flow. No pair is listed
here. The trips that can follow one are, at each origin, all from some moment on, so a search needs only those moments.
"""

from __future__ import annotations

import numpy as np

from evdsl.ir.arrays import Ints
from evdsl.library.buses.case import Case


def greedy_successors(case: Case) -> Ints:
    """Give each trip to the nearest bus that can make it, and of those to the one that has waited least."""
    size, to_origin = case.size, case.places.time.T.copy()
    successor = np.full(size, size)
    last, place = np.zeros((2, size), np.int64)
    frees, buses = np.zeros(size), 0
    for trip, (origin, opens) in enumerate(zip(case.origin[:-1].tolist(), case.opens.tolist())):
        drive = to_origin[origin][place[:buses]]
        able = np.flatnonzero(frees[:buses] + drive <= opens)
        if len(able):
            # An hour of waiting weighs as much as a few seconds of driving.
            bus = able[(drive[able] - frees[able] / 1000).argmin()]
            successor[last[bus]] = trip
        else:
            bus, buses = buses, buses + 1
        last[bus], place[bus], frees[bus] = trip, case.destination[trip], case.frees[trip]
    return successor


def with_fewer_buses(case: Case, successor: Ints, most: int, generator: np.random.Generator) -> Ints:
    """Save up to `most` buses along augmenting paths. If fewer are saved, no plan has fewer still (Berge's lemma)."""
    successor = successor.copy()
    while most > 0 and (saved := _augment(case, successor, most, generator)):
        most -= saved
    return successor


def _levels(case: Case, successor: Ints, predecessor: Ints) -> tuple[list[Ints], list[tuple[int, int]]]:
    """A breadth-first search from the last trips. A level has the trips that lose their successors to the last.

    Also gives each first trip that is reached, with the level that reaches it.
    """
    levels, ends = [np.flatnonzero(successor == case.size)], []
    unreached = np.arange(case.size)
    while len(levels[-1]):
        soonest = np.full(len(case.places.time), np.inf)
        np.minimum.at(soonest, case.destination[levels[-1]], case.frees[levels[-1]])
        places = np.flatnonzero(soonest < np.inf)
        ready = (soonest[places, None] + case.places.time[places]).min(axis=0)
        is_reached = ready[case.origin[unreached]] <= case.opens[unreached]
        reached, unreached = unreached[is_reached], unreached[~is_reached]
        is_first = predecessor[reached] == case.size
        ends += [(len(levels) - 1, trip) for trip in reached[is_first].tolist()]
        levels.append(predecessor[reached[~is_first]])
    return levels, ends


def _augment(case: Case, successor: Ints, most: int, generator: np.random.Generator) -> int:
    """Apply paths that share no trip, and count them. The first that is tried always leads back to a last trip."""
    predecessor = np.full(case.size + 1, case.size)
    predecessor[successor] = np.arange(case.size)
    levels, ends = _levels(case, successor, predecessor)
    is_spent, saved = np.zeros(case.size, bool), 0
    for choice in generator.permutation(len(ends)).tolist():
        (depth, trip), path = ends[choice], []
        for level in levels[depth::-1]:
            able = level[case.follows(level, np.array(trip)) & ~is_spent[level]]
            if not len(able):
                break
            before = able[case.places.time[case.destination[able], case.origin[trip]].argmin()]
            is_spent[before] = True
            path.append((before, trip))
            trip = successor[before]
        else:
            for before, trip in path:
                successor[before] = trip
            saved += 1
            if saved == most:
                break
    return saved
