"""Time-of-use rates, as a table with a row for each band of hours."""

from dataclasses import replace

import numpy as np

from evdsl.data import headers
from evdsl.data.grid import Grid
from evdsl.data.readers import Argument
from evdsl.data.sheet import ColumnSpec, TableSpec
from evdsl.diagnostics import SpecError
from evdsl.ir import times
from evdsl.ir.arrays import Bools, Floats
from evdsl.ir.unit_names import parse_unit
from evdsl.ir.units import Unit
from evdsl.library import sources
from evdsl.library.depot import weeks
from evdsl.library.depot.grids import cells_in, each_text, fault_at
from evdsl.library.depot.periods import Calendar
from evdsl.library.depot.prices import currency_of, price_unit_in, unit_of_prices
from evdsl.library.depot.terms import Months, Slots, Terms
from evdsl.limits import require_size

_HEADINGS = {
    "name": ("period", "band"),
    "from": ("start", "begin", "hour"),
    "until": ("to", "end"),
    "days": ("day", "weekdays"),
    "months": ("month",),
    "price": ("rate", "energy_charge"),
    "export_price": ("export", "sell"),
    "demand_charge": ("demand",),
}


def read_rates(given: Argument, calendar: Calendar, stated: Unit | None, currency: str) -> Terms:
    """Where rows overlap, the later one's price counts. `currency` is that of the tariff's other fields, if any."""
    grid = sources.renamed(cells_in(given, sources.every_heading(_HEADINGS)), _HEADINGS)
    header, units = list(grid.header), {"from": parse_unit("h"), "until": parse_unit("h")}
    for name in ("price", "export_price"):
        for position in headers.positions(grid.header, name):
            units[name] = unit_of_prices(
                grid, position, None if price_unit_in(header[position]) else stated or units.get("price"), currency
            )
            currency, header[position] = currency_of(units[name]), name
    if "price" not in units and not (sources.has(grid, "demand_charge") and currency):
        raise SpecError(f"{grid.name} has no column `price`", None, "head it like `price [EUR/kWh]`")
    units["demand_charge"] = parse_unit(f"{currency}/kW")
    columns = tuple(ColumnSpec(name, given.span, unit, optional=True) for name, unit in units.items())
    table = sources.read(replace(grid, header=header), TableSpec("rates", given.span, (), columns))
    sources.note_found(grid, "name", "days", "months")
    values = {name: sources.numbers(cells) for name, cells in table.columns.items()}
    slots, inside = _bands(grid, calendar, values["from"], values["until"])

    terms = Terms(currency, warnings=list(table.warnings))
    if "price" in values:
        price = _latest(values["price"], inside)
        if np.isnan(price).any():
            moment = int(slots.starts[np.argmax(np.isnan(price))])
            day = times.moment_at(moment, calendar.zone).strftime("%A")
            message = f"the rates have a gap: no row has a price for {day} {calendar.shown(moment)}"
            raise SpecError(message, None, "add one; a first row without times covers all that the others leave")
        terms.price = slots.mean(price)
    if "export_price" in values:
        terms.export_price = slots.mean(np.nan_to_num(_latest(values["export_price"], inside)))
    # Rows with one name and one demand charge are one window, with one peak.
    names = [each_text(grid, k) for k in headers.positions(grid.header, "name")] or [np.full(grid.size, "")]
    windows: dict[tuple[object, float], list[int]] = {}
    for row in np.flatnonzero(np.nan_to_num(values["demand_charge"])).tolist():
        windows.setdefault((names[0][row] or row, values["demand_charge"][row]), []).append(row)
    for (_, charge), rows in windows.items():
        terms.charges += slots.charges(
            "demand", np.asarray(inside[rows].any(axis=0)), [(0.0, charge)], Months(calendar)
        )
    return terms


def _bands(grid: Grid, calendar: Calendar, begins: Floats, ends: Floats) -> tuple[Slots, Bools]:
    """Which slots each row covers. Without a column `until`, a row lasts until the next one for the same days."""
    for name, hours in (("from", begins), ("until", ends)):
        if (outside := (hours < 0) | (hours > 24)).any():
            raise fault_at(
                grid, int(np.argmax(outside)), headers.positions(grid.header, name)[0], "is not a time of day"
            )
    days, months = weeks.chosen(grid, "days"), weeks.chosen(grid, "months")
    begin = np.rint(np.nan_to_num(begins) * times.HOUR).astype(np.int64) % times.DAY
    end = np.rint(np.nan_to_num(ends, nan=24) * times.HOUR).astype(np.int64)
    lengths = (end - begin - 1) % times.DAY + 1
    slots = Slots(calendar, [*begin.tolist(), *end.tolist()])
    require_size(grid.size * max(grid.size, len(slots.starts)), None)
    if not sources.has(grid, "until"):
        group = np.unique(np.hstack([days, months]), axis=0, return_inverse=True)[1].ravel()
        lengths = np.where(group[:, None] == group, (begin - begin[:, None] - 1) % times.DAY + 1, times.DAY).min(axis=1)
    local = slots.local
    in_hours = (local.time_of_day - begin[:, None]) % times.DAY < lengths[:, None]
    return slots, in_hours & days[:, local.weekday - 1] & months[:, local.month - 1]


def _latest(values: Floats, inside: Bools) -> Floats:
    """For each slot, the value of the last row that covers it and has one."""
    covering = inside & ~np.isnan(values)[:, None]
    return np.where(covering.any(axis=0), values[len(values) - 1 - np.argmax(covering[::-1], axis=0)], np.nan)
