"""A variable or report as the columns of a table."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from evdsl.ir.arrays import Array
from evdsl.ir.result import Result, Series
from evdsl.ir.times import ClockTime


def take(series: Series, rows: Array) -> Series:
    return replace(series, labels=series.labels.take(rows), values=series.values[rows])


def without_zeros(series: Series) -> Series:
    return take(series, np.flatnonzero(series.values != 0))


def without_rounding(values: Array) -> Array:
    """Show as 0 any tiny value that is twelve orders of magnitude below the largest, since it is rounding error."""
    if values.dtype.kind != "f":
        return values
    largest = np.abs(values[np.isfinite(values)]).max(initial=0)
    return np.where(np.abs(values) < min(1e-12 * largest, 1e-9), 0.0, values)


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


def with_starts(table: Mapping[str, Series], clock_times: bool = True) -> dict[str, Series]:
    """The table with a first column that says when each row's period begins, if its periods have times."""
    first = next(iter(table.values()))
    if (starts := first.starts()) is None or (not clock_times and _are_clock_times(first)):
        return dict(table)
    name = "time"
    while name in table or name in first.labels.names:
        name += "_"
    return {name: Series(first.labels, starts), **table}


def _are_clock_times(series: Series) -> bool:
    return series.timing is not None and any(isinstance(one, ClockTime) for one in series.timing.starts[:1])


def table_columns(table: Mapping[str, Series]) -> list[Array]:
    """The index that the series share, and then the values of each."""
    return [*columns(next(iter(table.values())))[:-1], *(columns(series)[-1] for series in table.values())]


def named_tables(result: Result, clock_times: bool = True) -> list[tuple[str, str, dict[str, Series]]]:
    """The kind, the name and the columns of each variable, report and table that is written to a file."""
    # Such a table carries no status, so a point that failed its check is left out.
    if not result.has_plan:
        return []
    sheets = [("variables", name, without_zeros(s) if s.labels.names else s) for name, s in result.variables.items()]
    sheets += [("reports", name, series) for name, series in result.reports.items()]
    tables = [("tables", name, table) for name, table in result.tables.items()]
    tables = [(kind, name, {name: series}) for kind, name, series in sheets] + tables
    return [(kind, name, with_starts(table, clock_times)) for kind, name, table in tables]
