"""The network as matrices over places, which are numbered from 0."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from evdsl.diagnostics import SpecError
from evdsl.ground.view import View
from evdsl.ir.arrays import Array, Floats, Ints
from evdsl.ir.keys import Keys
from evdsl.limits import require_size


@dataclass(frozen=True, eq=False)
class TravelTables:
    """`time` is in hours, `distance` in km and `use` in batteries, each infinite where there is no path.

    The matrices have one place more than `names`: `nowhere`, which ends every tour and costs nothing to reach.
    """

    names: Keys
    time: Floats
    distance: Floats
    use: Floats
    previous: Ints
    _paths: dict[tuple[int, int], Ints] = field(default_factory=dict)

    @classmethod
    def read(cls, network: View, use_per_km: float, use_per_hour: float) -> TravelTables:
        names, routes = network.keys("origins"), network.keys("route")
        size = names.size + 1
        require_size(size * size, network.instance.span)
        origin, destination = (names.find(Keys.of(ends)) for ends in routes.columns)
        kept = destination >= 0

        def matrix(values: Array, absent: float) -> Array:
            square = np.full((size, size), absent, values.dtype)
            square[origin[kept], destination[kept]] = values[kept]
            square[-1, :] = square[:, -1] = 0
            return square

        time, distance = network.values("time", routes), network.values("distance", routes)
        stored = network.evaluator.stored(network.symbol("previous"))
        previous = names.find(Keys.of(stored.values))
        use = use_per_km * distance + use_per_hour * time
        return cls(names, matrix(time, np.inf), matrix(distance, np.inf), matrix(use, np.inf), matrix(previous, -1))

    @property
    def nowhere(self) -> int:
        return self.names.size

    def places(self, nodes: Ints, user: View) -> Ints:
        """The numbers of the nodes. An unknown node is an error at `user`, the instance that names it."""
        found = self.names.find(Keys.of(nodes))
        if (found < 0).any():
            node = Keys.of(nodes).show(int(found.argmin()))
            message = f"`{user.instance.name}` uses the node {node}, from which the demand's network has no paths"
            raise SpecError(message, user.instance.span, "use one network, and put the node in its `among`")
        return found

    def path(self, origin: int, destination: int) -> Ints:
        """The places on the way at which a taxi can turn off, with both ends."""
        if (origin, destination) not in self._paths:
            backwards = [destination]
            before = self.previous[origin]
            while backwards[-1] != origin:
                place = int(before[backwards[-1]])
                backwards.append(origin if place < 0 else place)
            self._paths[origin, destination] = np.array(backwards[::-1])
        return self._paths[origin, destination]
