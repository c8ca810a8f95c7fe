"""Clusters of stops that a linear relaxation would enter with too few vehicles.

The library states a row for each, which holds for any set of stops: the choice affects speed alone. They are found by
solving the relaxation of the arcs alone, growing a set from each stop along the heaviest arcs, and solving again.
"""

from __future__ import annotations

import numpy as np

from evdsl.ir.arrays import Bools, Floats
from evdsl.library.routing.case import RoutingCase
from evdsl.library.routing.legs import Legs

# Below the first a solver needs no help, and above the second the rows cost more than they bring.
_FEWEST_STOPS, _MOST_STOPS = 6, 40
_ROUNDS = 30
_SHORT = 0.02


def find_clusters(case: RoutingCase, legs: Legs) -> Bools:
    """A row per cluster, and a column per place."""
    size = case.size
    clusters = np.zeros((0, size), bool)
    if not _FEWEST_STOPS < size <= _MOST_STOPS + 1:
        return clusters
    from scipy.optimize import linprog

    quickest = np.full((size, size), np.inf)
    np.minimum.at(quickest, (legs.origin, legs.destination), legs.time)
    origin, destination = np.nonzero(np.isfinite(quickest))
    stops = np.arange(1, size)[:, None]
    once, fleet = np.vstack([origin == stops, destination == stops]), sum(kind.number for kind in case.kinds)
    for _ in range(_ROUNDS):
        entering = clusters[:, destination] & ~clusters[:, origin]
        rows, most = np.vstack([origin == 0, -1.0 * entering]), np.append(fleet, -_needed(case, clusters))
        solved = linprog(quickest[origin, destination], rows, most, once, np.ones(len(once)))
        if not solved.success:
            break
        flow = np.zeros((size, size))
        flow[origin, destination] = solved.x
        short = _short_of_vehicles(case, flow)
        if not len(short):
            return clusters[np.flatnonzero(solved.slack[1:] < 0.5)]
        clusters = np.vstack([clusters, short])
    return clusters


def _needed(case: RoutingCase, clusters: Bools) -> Floats:
    load = np.maximum(clusters @ case.pickup, clusters @ case.dropoff)
    return np.asarray(np.maximum(1, np.ceil(load / max(kind.capacity for kind in case.kinds if kind.number) - 1e-9)))


def _short_of_vehicles(case: RoutingCase, flow: Floats) -> Bools:
    """Of the sets that grow from each stop, the one that lacks most."""
    growing, links = np.eye(case.size, dtype=bool)[1:], flow + flow.T
    best, most = growing.copy(), np.full(len(growing), _SHORT)
    for _ in range(case.size - 2):
        nearest = 1 + np.where(growing, -1, growing @ links)[:, 1:].argmax(axis=1)
        growing[np.arange(len(growing)), nearest] = True
        lacking = _needed(case, growing) - ((~growing @ flow) * growing).sum(axis=1)
        best[lacking > most], most = growing[lacking > most], np.maximum(most, lacking)
    return np.unique(best[most > _SHORT], axis=0)
