"""A feeder's values as matrices, with a column for each period, and such matrices as the tables of a correction."""

from collections.abc import Mapping, Sequence

import numpy as np

from evdsl.data.sheet import Cells, TableData, TableSpec
from evdsl.ground.view import View
from evdsl.ir.arrays import Array, Floats, Ints
from evdsl.ir.keys import Keys
from evdsl.library.sources import cells_of, nowhere, text_cells


def crossed(keys: Keys, periods: Keys) -> Keys:
    """Each tuple with each period, which runs fastest."""
    columns = [np.repeat(column, periods.size) for column in keys.columns]
    return Keys.of(*columns, *(np.tile(column, keys.size) for column in periods.columns))


def by_period(grid: View, name: str, keys: Keys) -> Floats:
    periods = grid.keys("periods")
    return grid.values(name, crossed(keys, periods)).reshape(keys.size, periods.size)


def entries(grid: View, name: str, keys: Keys, matrix: Floats) -> Floats:
    """The reverse of `by_period`: a matrix in the order of a variable's own index."""
    return matrix.ravel()[crossed(keys, grid.keys("periods")).find(grid.keys(name))]


def table(spec: TableSpec, keys: Sequence[Ints], columns: Mapping[str, Array]) -> TableData:
    """The declared columns, from those given. An infinite number is an empty cell."""

    def cells(values: Array, text: bool) -> Cells:
        return text_cells(values) if text else cells_of(np.where(np.isfinite(values), values, np.nan))

    declared = {column.name: cells(columns[column.name], column.text) for column in spec.columns}
    return TableData(Keys.of(*keys), declared, nowhere)
