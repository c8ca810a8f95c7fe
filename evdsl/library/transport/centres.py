"""Places that are central to the demand, by travel time: weighted k-medoids."""

import numpy as np

from evdsl.data.readers import Arguments
from evdsl.data.sheet import Cells, TableData, TableSpec
from evdsl.diagnostics import SpecError
from evdsl.ir.arrays import Floats, Ints
from evdsl.ir.keys import Keys
from evdsl.library.sources import at_users_line, nowhere, numbers
from evdsl.limits import require_size


@at_users_line
def central_places(spec: TableSpec, arguments: Arguments) -> TableData:
    """Choose the places that minimise the weighted round-trip time from every place to its nearest one.

    Takes a weight per place, the times between places, and a count. The centre that is nearest to most weight comes
    first.
    """
    weights, times, count = arguments.table(0), arguments.table(1), arguments.number(2)
    shapes = [(len(table.keys.columns), list(table.columns)) for table in (weights, times)]
    if shapes != [(1, ["value"]), (2, ["value"])] or count < 1 or count % 1:
        raise SpecError("`central_places` takes a weight per place, a time per pair, and a whole number from 1 up")
    if len(spec.keys) != 1 or [column.text for column in spec.columns] != [True]:
        raise SpecError("`central_places` gives a rank and a place", None, "write `key (rank) { node: text }`")
    places = weights.keys.columns[0]
    size = len(places)
    require_size(size * size, arguments.span)
    rows = times.keys.find(Keys.of(np.repeat(places, size), np.tile(places, size)))
    one_way = np.append(numbers(times.columns["value"]), np.nan)[rows].reshape(size, size)
    apart = one_way + one_way.T
    # Places that no path joins are further apart than any others.
    apart[np.isnan(apart)] = 1 + size * np.nan_to_num(apart).max(initial=0)
    chosen = places[medoids(apart, np.nan_to_num(numbers(weights.columns["value"])), min(int(count), size))]
    column = Cells(chosen, np.ones(len(chosen), bool))
    return TableData(Keys.of(np.arange(1, len(chosen) + 1)), {spec.columns[0].name: column}, nowhere)


def medoids(apart: Floats, weight: Floats, count: int) -> Ints:
    """A local optimum of weighted k-medoids: add centres greedily, then swap single ones while the cost falls."""

    def costs_beside(others: list[int]) -> Floats:
        costs: Floats = np.minimum(apart, apart[others].min(axis=0, initial=np.inf)) @ weight
        costs[others] = np.inf
        return costs

    chosen: list[int] = []
    for _ in range(count):
        chosen.append(int(costs_beside(chosen).argmin()))
    improved = True
    while improved:
        improved = False
        for position in range(count):
            costs = costs_beside(chosen[:position] + chosen[position + 1 :])
            if costs.min() < costs[chosen[position]] * (1 - 1e-9):
                chosen[position] = int(costs.argmin())
                improved = True
    gathered = np.bincount(apart[chosen].argmin(axis=0), weight, count) if count else np.zeros(0)
    return np.array(chosen, np.int64)[np.argsort(-gathered, kind="stable")]
