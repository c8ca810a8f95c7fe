"""The reader `resample`, which lays a time series onto a calendar."""

import re
from dataclasses import replace

import numpy as np

from evdsl.data import column_use, headers
from evdsl.data.cell_units import fits, unit_in_heading
from evdsl.data.grid import Grid
from evdsl.data.readers import Argument, Arguments
from evdsl.data.sheet import ColumnSpec, TableData, TableSpec
from evdsl.diagnostics import SpecError
from evdsl.ir.arrays import Floats
from evdsl.ir.unit_names import CURRENCIES, describe, parse_unit
from evdsl.ir.units import PLAIN
from evdsl.library import sources
from evdsl.library.depot import layouts
from evdsl.library.depot.grids import cells_in, listed
from evdsl.library.depot.periods import Calendar
from evdsl.library.depot.series import TimeSeries, number_columns
from evdsl.library.signatures import ANY, POSITIVE_OR_NONE, TEXT, Signature, instance_of, view_of
from evdsl.library.sources import at_users_line

_HOUR, _KW = parse_unit("h"), parse_unit("kW")
# Amounts, which add up over time. Anything else is a rate or a level.
_AMOUNTS = {"kWh", "km", "kg", *CURRENCIES}
# The most that panels give, in shares of their rating.
_BRIGHTEST = 1.5


@Signature(
    takes={"source": ANY, "calendar": instance_of("calendar"), "keep": TEXT, "zone": TEXT},
    keys=("t",),
    reads_others=True,
    counts=(2, 3, 4),
)
@at_users_line
def resample(spec: TableSpec, arguments: Arguments) -> TableData:
    """A row for each period, with the mean or the total of each declared column."""
    calendar = Calendar.of(view_of(arguments[1]))
    keep, zone = (arguments.text(position) if position < len(arguments) else "" for position in (2, 3))
    if keep not in ("", "mean", "total"):
        raise SpecError(f'a series keeps its "mean" or its "total", not "{keep}"', arguments[2].span)
    if text := next((column for column in spec.columns if column.text), None):
        raise SpecError(f"`{text.name}` is text, which has no mean or total", text.span)
    if spec.span.via is None:
        # The spec's own table declares the columns that it wants.
        column_use.watch(None)
    if _is_by_period(arguments[0]):
        values = {column.name: _by_period(arguments[0], column, calendar) for column in spec.columns}
    else:
        grid = layouts.with_header(cells_in(arguments[0], [column.name for column in spec.columns]))
        series = TimeSeries.of(grid, calendar, zone)
        values = {column.name: _laid(series, column, len(spec.columns) == 1, keep) for column in spec.columns}
    return TableData(calendar.keys, {name: sources.cells_of(one) for name, one in values.items()}, sources.nowhere)


@Signature(
    takes={"source": ANY, "calendar": instance_of("calendar"), "size": POSITIVE_OR_NONE, "zone": TEXT},
    keys=("t",),
    numbers=("share",),
)
@at_users_line
def solar_profile(spec: TableSpec, arguments: Arguments) -> TableData:
    """What panels can give in each period, over their rating. With `size`, the source is such a plant's power."""
    size = sources.optional_number(arguments, 2)
    column = ColumnSpec("profile", spec.span, _KW if size else PLAIN)
    given = [arguments[0], arguments[1], replace(arguments[3], value="mean"), arguments[3]]
    try:
        table = resample(replace(spec, columns=(column,)), Arguments(arguments.span, given))
    except SpecError as error:
        hint = "for a plant's output in kW, give that plant's size as `profile_size`"
        is_power = [not size and "a power" in fault.message for fault in error.diagnostics]
        raise SpecError.of(
            replace(one, help=hint) if it else one for one, it in zip(error.diagnostics, is_power)
        ) from None
    share = table.columns["profile"].values / (size or 1)
    if share.max() > _BRIGHTEST:
        hint = "give shares, such as 0.8 or 80 %; for a plant's output in kW, give that plant's size as `profile_size`"
        raise SpecError(f"the profile reaches {share.max():g} times the panels' rating", None, hint)
    # An inverter's own use at night shows as a little below zero.
    return replace(table, columns={"share": sources.cells_of(np.maximum(share, 0))})


def _is_by_period(given: Argument) -> bool:
    return isinstance(given.value, TableData) and given.declared is None and "value" in given.value.columns


def _by_period(given: Argument, column: ColumnSpec, calendar: Calendar) -> Floats:
    """An indexed name that already runs over the periods."""
    table = given.value
    assert isinstance(table, TableData)
    rows = table.keys.find(calendar.keys) if len(table.keys.columns) == 1 else np.full(1, -1)
    values = np.append(sources.numbers(table.columns["value"]), np.nan)[rows]
    if not np.isfinite(values).all() or table.columns["value"].values.dtype != float:
        period = int(np.argmin(np.isfinite(values)))
        message = f"this has no finite number for period {period + 1}, at {calendar.shown(calendar.edges[period])}"
        raise SpecError(message, None, "for a series that is keyed by time, give its file or its whole table")
    if values.any() and given.unit.dimension != column.unit.dimension:
        raise SpecError(f"{describe(column.unit)} is needed here, but this is {describe(given.unit)}")
    return values


def _laid(series: TimeSeries, column: ColumnSpec, is_alone: bool, keep: str) -> Floats:
    grid = series.grid
    found = headers.positions(grid.header, column.name) or list(headers.ending_in_unit(grid.header, column.name))
    numeric = number_columns(grid, series.layout)
    if not found and column.optional:
        return np.full(series.calendar.size, np.nan)
    if len(found := found or (numeric if is_alone else [])) != 1:
        hint = f"its columns of numbers are {listed([grid.header[k] for k in numeric]) or 'none'}"
        raise SpecError(f"{grid.name} must have one column `{column.name}`, or just one column of numbers", None, hint)
    position = found[0]
    written = _unit_of(grid, position)
    is_total = keep == "total" or (not keep and str(column.unit.working) in _AMOUNTS)
    # A meter's energy in each interval gives a mean power, and its mean power gives an energy.
    other = column.unit * _HOUR ** (-1 if is_total else 1)
    unit = other.working if fits(written, other) else column.unit
    name = headers.split_unit(grid.header[position])[0]
    values = series.numbers(position, unit, column.span, f"{name} [{written}]" if written else name)
    if is_total == (unit is column.unit):
        values = values / series.hours
    return series.means(values, position) * (series.calendar.hours if is_total else 1)


def _unit_of(grid: Grid, position: int) -> str:
    """The unit in a heading such as `load [MW]`, `load_mw` or `kWh`."""
    name, unit = headers.split_unit(grid.header[position])
    return unit or unit_in_heading(re.split(r"[\s_]+", name.strip("_ "))[-1])
