"""The legs that a model has: all that a best plan may need, or a shortlist where those are too many.

A shortlist joins each stop to its depots and its nearest stops, by a few ways each. The heuristic is not held to it:
the legs of its tours are added, and the model is grounded again.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from evdsl.diagnostics import Diagnostic, Span, SpecError
from evdsl.ir.arrays import Bools, Ints
from evdsl.library.routing.case import RoutingCase
from evdsl.library.routing.finder import Finder
from evdsl.library.routing.legs import Leg, Legs
from evdsl.library.routing.pruning import Pruning
from evdsl.limits import TooLarge, require_size

# A model has all its legs up to this number. With few stops a proof is within reach, so it may have more.
_MOST_LEGS = 25_000
_FEW_STOPS, _MOST_LEGS_OF_FEW = 30, 100_000
_MOST_CHAINS = 5_000
# The number of legs is first judged from those that leave so many stops.
_SAMPLE = 8
# A shortlist has about this many arcs between stops and this many legs by stations, but no fewer per stop or arc.
_ARCS, _LEAST_NEIGHBOURS = 5_000, 3
_WAYS, _LEAST_WAYS = 5_000, 1
# A statement about more arcs than this is taken to be about all of them alike.
_MOST_NAMED_ARCS = 5_000
# A leg takes about as much memory as this many entries of a set.
_ENTRIES_PER_LEG = 250
# In judging how near a stop is, an hour of waiting for it counts as this much driving.
_WAITING = 0.2


@dataclass(frozen=True, eq=False)
class Menu:
    """`plan` has the legs of the heuristic's tours, if a shortlist was widened for them."""

    legs: Legs
    complete: bool
    plan: Sequence[Leg] | None = None

    def widened(self, case: RoutingCase, plan: Sequence[Leg]) -> Menu:
        known = set(self.legs)
        added = Legs.of(case, [leg for leg in plan if leg not in known])
        return replace(self, legs=Legs.joined([self.legs, added]), plan=plan)


def menu_of(
    case: RoutingCase, pruning: Pruning, neighbours: float | None, named: Sequence[tuple[Ints, Ints]], span: Span
) -> Menu:
    """`neighbours` is the user's field, and `named` has the places of the arcs that the spec speaks of."""
    require_size(case.size**2 * len(case.kinds), span)
    insists = neighbours == math.inf
    most_chains = _MOST_CHAINS * (20 if insists else 1)
    finders = [Finder(case, position, pruning, most_chains) for position, kind in enumerate(case.kinds) if kind.number]
    arcs = [finder.can_follow() for finder in finders]
    most = _MOST_LEGS_OF_FEW if len(case.stops) <= _FEW_STOPS else _MOST_LEGS
    all_chains = all(finder.complete for finder in finders)
    if insists and not all_chains:
        raise _too_many(most_chains * case.size, span)
    wants_all = neighbours is None or neighbours >= len(case.stops)
    if insists or (wants_all and all_chains and sum(map(_expected, finders, arcs)) <= most):
        found: list[Legs] = []
        for finder, allowed in zip(finders, arcs):
            for legs in _legs(finder, allowed, _reloads_between(finder), math.inf):
                found.append(legs)
                _require_few(sum(map(len, found)), span)
        return Menu(_without_dead_ends(case, Legs.joined(found)), True)

    count = int(min(neighbours or max(_ARCS / (len(case.stops) * len(finders)), _LEAST_NEIGHBOURS), case.size))
    near = [_nearest(finder, allowed, count, named) for finder, allowed in zip(finders, arcs)]
    ways = max(_WAYS // max(sum(int(allowed.sum()) for allowed in near), 1), _LEAST_WAYS)
    parts = (_legs(finder, allowed, _reloads_between(finder) & allowed, ways) for finder, allowed in zip(finders, near))
    return Menu(_without_dead_ends(case, Legs.joined(legs for part in parts for legs in part)), False)


def _reloads_between(finder: Finder) -> Bools:
    """The pairs of stops between which a vehicle may reload."""
    case = finder.case
    fits = (np.arange(case.size) >= case.depots) & case.reloads
    fits &= finder.reach.carries | (not finder.pruning.impossible)
    return np.asarray(np.outer(fits, fits) & ~np.eye(case.size, dtype=bool))


def _legs(finder: Finder, arcs: Bools, reloads: Bools, ways: float, every: int = 1) -> Iterator[Legs]:
    case, depot = finder.case, finder.kind.depot
    for tail in [depot, *case.stops.tolist()][every // 2 :: every]:
        heads = np.append(np.flatnonzero(arcs[tail]), case.reload(depot, np.flatnonzero(reloads[tail])))
        yield finder.between(tail, heads, ways)
        if reloads[:, tail].any():
            yield finder.between(int(case.reload(depot, tail)), np.array([tail]), ways)


def _expected(finder: Finder, arcs: Bools) -> float:
    every = max(len(finder.case.stops) // _SAMPLE, 1)
    if arcs.sum() > 8 * _MOST_LEGS:
        return math.inf
    return every * sum(map(len, _legs(finder, arcs, _reloads_between(finder), math.inf, every)))


def _nearest(finder: Finder, arcs: Bools, count: int, named: Sequence[tuple[Ints, Ints]]) -> Bools:
    """Of the arcs, those of the depot, those that the spec names, and the nearest few into and out of each stop."""
    case, reach = finder.case, finder.reach
    time = case.time[: case.size, : case.size]
    with np.errstate(invalid="ignore"):
        in_time = (reach.earliest + case.service)[:, None] + time <= reach.latest
        wait = np.fmax(reach.earliest - (reach.latest + case.service)[:, None] - time, 0)
    apart = np.where(arcs & in_time, time + _WAITING * wait, np.inf)
    kept = np.zeros_like(arcs)
    for axis in (0, 1):
        np.put_along_axis(kept, np.argpartition(apart, count - 1, axis).take(range(count), axis), True, axis)
    kept[finder.kind.depot] = kept[:, finder.kind.depot] = True
    origins = np.flatnonzero(case.is_origin)
    kept[origins, case.partner[origins]] = True
    for tails, heads in named:
        if len(np.unique(tails * case.size + heads)) <= _MOST_NAMED_ARCS:
            kept[tails, heads] = True
    return np.asarray(kept & arcs)


def _without_dead_ends(case: RoutingCase, legs: Legs) -> Legs:
    """Drop the legs of each reload that lacks a way in or a way out."""
    linked = np.arange(len(case.point_of)) < case.size
    linked[np.intersect1d(legs.tail, legs.head)] = True
    return legs.take(np.flatnonzero(linked[legs.tail] & linked[legs.head])) if case.reloads else legs


def _require_few(legs: int, span: Span) -> None:
    try:
        require_size(_ENTRIES_PER_LEG * legs, span)
    except TooLarge:
        raise _too_many(legs, span) from None


def _too_many(legs: int, span: Span) -> SpecError:
    remedy = "narrow them with `neighbours = 10`, `station_choices = 3`, `stations_in_a_row = 1` or `detours = false`"
    message = f"there are too many ways between these stops and stations: {legs:,} and counting"
    return SpecError.of([Diagnostic(message, span, f"{remedy}, or raise EVDSL_MAX_SIZE").for_user()])
