"""Separation of rounded capacity cuts: sets of stops that the linear relaxation enters with too few vehicles.

The cut holds for any set of stops, so the choice affects only speed. Each round solves a relaxation with arc variables
alone, and grows a set from each stop along the arcs with most flow.
"""

from __future__ import annotations

import numpy as np

from evdsl.ir.arrays import Bools, Floats
from evdsl.library.routing.case import RoutingCase
from evdsl.library.routing.legs import Legs

# With fewer stops, a solver needs no help.
_FEWEST_STOPS = 6
# With more stops, the cuts cost more time than they save.
_MOST_STOPS = 40
# The most rounds of solving and adding cuts.
_ROUNDS = 30
# A cut is added only if the relaxation violates it by this many vehicles.
_LEAST_VIOLATION = 0.02
# A cut is kept only if the last relaxation meets it with fewer vehicles than this to spare.
_MOST_SLACK = 0.5


def find_clusters(case: RoutingCase, legs: Legs) -> Bools:
    """The sets of stops to state a cut for, as a matrix with a row per set and a column per place."""
    size = case.size
    clusters = np.zeros((0, size), bool)
    if not _FEWEST_STOPS < size <= _MOST_STOPS + 1:
        return clusters
    from scipy.optimize import linprog

    quickest = np.full((size, size), np.inf)
    np.minimum.at(quickest, (legs.origin, legs.destination), legs.time)
    origin, destination = np.nonzero(np.isfinite(quickest))
    stops = np.arange(1, size)[:, None]
    once = np.vstack([origin == stops, destination == stops])
    fleet = sum(kind.number for kind in case.kinds)
    for _ in range(_ROUNDS):
        entering = clusters[:, destination] & ~clusters[:, origin]
        rows = np.vstack([origin == 0, -1.0 * entering])
        most = np.append(fleet, -_needed(case, clusters))
        solved = linprog(quickest[origin, destination], rows, most, once, np.ones(len(once)))
        if not solved.success:
            break
        flow = np.zeros((size, size))
        flow[origin, destination] = solved.x
        short = _short_of_vehicles(case, flow)
        if not len(short):
            return clusters[np.flatnonzero(solved.slack[1:] < _MOST_SLACK)]
        clusters = np.vstack([clusters, short])
    return clusters


def _needed(case: RoutingCase, clusters: Bools) -> Floats:
    load = np.maximum(clusters @ case.pickup, clusters @ case.dropoff)
    return np.asarray(np.maximum(1, np.ceil(load / max(kind.capacity for kind in case.kinds if kind.number) - 1e-9)))


def _short_of_vehicles(case: RoutingCase, flow: Floats) -> Bools:
    """Grow a set from each stop, and keep it at the size where its cut is most violated, if it is violated at all."""
    growing = np.eye(case.size, dtype=bool)[1:]
    links = flow + flow.T
    best = growing.copy()
    most = np.full(len(growing), _LEAST_VIOLATION)
    for _ in range(case.size - 2):
        nearest = 1 + np.where(growing, -1, growing @ links)[:, 1:].argmax(axis=1)
        growing[np.arange(len(growing)), nearest] = True
        lacking = _needed(case, growing) - ((~growing @ flow) * growing).sum(axis=1)
        best[lacking > most], most = growing[lacking > most], np.maximum(most, lacking)
    return np.unique(best[most > _LEAST_VIOLATION], axis=0)
