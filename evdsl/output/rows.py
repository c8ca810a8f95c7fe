"""A variable or report as the columns of a table."""

import math
from collections.abc import Mapping

import numpy as np

from evdsl.ir.arrays import Array
from evdsl.ir.result import Series


def take(series: Series, rows: Array) -> Series:
    return Series(series.labels.take(rows), series.values[rows], series.unit)


def without_zeros(series: Series) -> Series:
    return take(series, np.flatnonzero(series.values != 0))


def columns(series: Series) -> list[Array]:
    """The index columns, then the values, with None for one that is not finite."""
    values = series.values
    if values.dtype == object:
        values = np.fromiter(map(_python_value, values), object, len(values))
    elif values.dtype.kind == "f":
        finite = np.isfinite(values)
        values = values + 0.0
        if not finite.all():
            values = values.astype(object)
            values[~finite] = None
    return [*series.labels.keys.decoded(), values]


def _python_value(value: object) -> object:
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def table_columns(table: Mapping[str, Series]) -> list[Array]:
    """The index that the series share, and then the values of each."""
    return [*columns(next(iter(table.values())))[:-1], *(columns(series)[-1] for series in table.values())]
