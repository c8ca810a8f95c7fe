"""Where to draw a network's nodes, roads and stations."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from evdsl.ground.view import View
from evdsl.ir.arrays import Bools, Floats, Ints
from evdsl.ir.figures import Line, Map, Mark, Places, captions
from evdsl.ir.keys import Keys

# A network up to this size is laid out from the distances between all its nodes.
_ALL_PAIRS_UP_TO = 120
# A larger one uses only the distances from so many nodes.
_PIVOTS = 30
# Iterations of stress majorisation.
_ROUNDS = 60


class Atlas:
    """The positions of a network's nodes on a map.

    Nodes stand at their coordinates. If one in `needed` has none, all are laid out from the lengths of the roads.
    """

    def __init__(self, network: View, needed: Ints) -> None:
        self.network = network
        self.nodes = network.keys("nodes")
        self.has_roads = network.has("file")
        self.points = np.full((2, self.nodes.size), np.nan)
        if network.has("place"):
            self.points = np.array([network.values(name, self.nodes) for name in "xy"])
        self.to_scale = bool(np.isfinite(self.at(needed)).all()) and network.has("place")
        if not self.to_scale:
            self.points = sketch(*self._distances())

    def at(self, nodes: Ints) -> Floats:
        return self.points[:, self.nodes.find(Keys.of(nodes))]

    def places(self, name: str, nodes: Ints, mark: Mark = "dot", labels: Sequence[str] | None = None) -> Places:
        x, y = self.at(nodes)
        return Places(name, x, y, captions(Keys.of(nodes)) if labels is None else tuple(labels), mark)

    def stations(self, stations: View, chosen: Bools, name: str, others: str) -> list[Places]:
        """Two sets of marks: the `chosen` stations under `name`, and the rest under `others`."""
        sites = stations.keys("sites")
        nodes = stations.values("node", sites).astype(np.int64)
        names = np.array(captions(sites), object)
        return [
            self.places(name, nodes[chosen], "triangle", names[chosen].tolist()),
            self.places(others, nodes[~chosen], "hollow", names[~chosen].tolist()),
        ]

    def path(self, name: str, nodes: Ints) -> Line:
        points = self.at(nodes)
        return Line(name, *points[:, np.isfinite(points[0])])

    def by_road(self, stops: Ints) -> Ints:
        """The stops, with the nodes of the quickest path between each two."""
        if not self.has_roads:
            return stops
        origins = stops[:-1]
        trail = [stops[1:]]
        while len(away := np.flatnonzero(trail[-1] != origins)) and len(trail) <= self.nodes.size:
            trail.append(trail[-1].copy())
            trail[-1][away] = self.network.values("previous", Keys.of(origins[away], trail[-2][away]))
        nodes = np.append(stops[0], np.array(trail[::-1]).T)
        kept: Ints = nodes[np.append(True, nodes[1:] != nodes[:-1])]
        return kept

    def map(self, title: str, topic: str, places: Sequence[Places], paths: Sequence[Line] = ()) -> Map:
        roads = None
        if self.has_roads:
            tail, head = map(self.at, self.network.keys("road").columns)
            roads = Line("road", *np.stack([tail, head, tail * np.nan], axis=2).reshape(2, -1))
        note = "" if self.to_scale else "The data has no coordinates, so places are set out by how far apart they are."
        unit = "km" if self.to_scale else ""
        return Map(title, topic, note, places=tuple(places), paths=tuple(paths), background=roads, unit=unit)

    def _distances(self) -> tuple[Floats, Ints]:
        """The distances from a sample of nodes to all nodes, and that sample."""
        count = self.nodes.size
        roads = self.network.keys("road")
        pivots = np.arange(count) if count <= _ALL_PAIRS_UP_TO else np.linspace(0, count - 1, _PIVOTS).astype(np.int64)
        column = "road.length" if self.network.scalar("has_distances") else "road.time"
        if not self.has_roads:
            names = self.nodes.columns[0]
            pairs = np.repeat(names[pivots], count), np.tile(names, len(pivots))
            there, back = (self.network.values(column, Keys.of(*ends)) for ends in (pairs, pairs[::-1]))
            return np.fmin(there, back).reshape(len(pivots), count), pivots
        from scipy.sparse import csr_matrix
        from scipy.sparse.csgraph import dijkstra

        tail, head = (self.nodes.find(Keys.of(ends)).astype(np.int32) for ends in roads.columns)
        lengths = np.nan_to_num(self.network.values(column, roads), nan=1.0)
        return dijkstra(csr_matrix((lengths, (tail, head)), (count, count)), directed=False, indices=pivots), pivots


def sketch(distances: Floats, pivots: Ints) -> Floats:
    """Points on a plane that keep these distances roughly: classical scaling, then stress majorisation if small."""
    known = np.isfinite(distances)
    distances = np.where(known, distances, distances[known].max(initial=1e-9))
    distances[np.arange(len(pivots)), pivots] = 0
    centred = distances**2 - (distances**2).mean(axis=0)
    _, sizes, directions = np.linalg.svd(centred - centred.mean(axis=1, keepdims=True), full_matrices=False)
    points = np.zeros((2, distances.shape[1]))
    points[: len(sizes)] = np.sqrt(sizes[:2, None] / 2) * directions[:2]
    for _ in range(_ROUNDS if len(pivots) == distances.shape[1] else 0):
        apart = points[:, :, None] - points[:, None, :]
        points = (distances * apart / np.maximum(np.hypot(*apart), 1e-12)).mean(axis=2)
    return points
