"""A series of prices, as a market or a supplier publishes it."""

import re

from evdsl.data import column_use, headers
from evdsl.data.cell_units import HUNDREDTHS
from evdsl.data.grid import Grid
from evdsl.data.readers import Argument
from evdsl.diagnostics import SpecError
from evdsl.ir.arrays import Floats
from evdsl.ir.unit_names import CURRENCIES, parse_unit
from evdsl.ir.units import Unit
from evdsl.library import sources
from evdsl.library.depot import layouts
from evdsl.library.depot.grids import cells_in, listed
from evdsl.library.depot.periods import Calendar
from evdsl.library.depot.series import TimeSeries, number_columns

# The signs of currencies and of their hundredths.
_SIGNS = {"€": ("EUR", 1.0), "£": ("GBP", 1.0), "$": ("USD", 1.0), "₹": ("INR", 1.0)}
_SIGNS |= {sign: (_SIGNS[whole][0], 0.01) for sign, whole in HUNDREDTHS.items()}
_MONEY = "|".join([*map(re.escape, sorted(_SIGNS, key=len, reverse=True)), *sorted(CURRENCIES)])
_PER_ENERGY = re.compile(rf"(?<![a-z])({_MONEY})(?:[ _]?/[ _]?|[ _]per[ _]|[ _]+)([kM]Wh)(?![a-z])", re.IGNORECASE)


def currency_of(unit: Unit) -> str:
    return next((name for name, _ in unit.dimension if name in CURRENCIES), "")


def price_unit_in(text: str, dollar: str = "") -> Unit | None:
    """The unit in a text such as `Price [EUR/MWh]` or `price_ct_per_kwh`. `dollar` is the currency that `$` means."""
    if not (match := _PER_ENERGY.search(text)):
        return None
    currency, size = _SIGNS.get(match[1].lower(), (match[1].upper(), 1.0))
    unit = parse_unit(f"{dollar if dollar and match[1] in '$¢' else currency}/{'k' if match[2][0] in 'kK' else 'M'}Wh")
    return sources.resized(unit, unit.factor * size)


def unit_of_prices(grid: Grid, position: int, stated: Unit | None, dollar: str) -> Unit:
    """The unit of a column's prices: its own, or else the `stated` one, the title's or the publisher's."""
    own = price_unit_in(" ".join([grid.header[position], *layouts.sample_of(grid, position)[:1]]), dollar)
    if own and stated and (own.dimension, own.factor) != (stated.dimension, stated.factor):
        raise SpecError(
            f"the prices in {grid.name} are in {own}, which is not the `price_unit`", None, "leave that out"
        )
    unit = own or stated or price_unit_in(layouts.title_of(grid), dollar) or _publishers_unit(grid)
    if unit is None:
        hint = "head its column like `price [EUR/MWh]`, or add the field `price_unit = 1 EUR/MWh`"
        raise SpecError(f"{grid.name} doesn't say what unit its prices are in", None, hint)
    return unit


def _publishers_unit(grid: Grid) -> Unit | None:
    """ERCOT's exports and Octopus Energy's, which are known by their columns, state no unit."""
    if layouts.is_ercot(grid):
        return price_unit_in("USD/MWh")
    first_row = ",".join(next(iter(layouts.sample_of(grid, k)), "") for k in range(len(grid.header)))
    is_agile = grid.header[0] == "column 1" and re.fullmatch(r"[^,]+,[\d:]+,[A-P],[^\d,]+,[^,]+", first_row)
    return price_unit_in("p/kWh") if is_agile else None


def read_prices(
    given: Argument, calendar: Calendar, area: str, zone: str, stated: Unit | None, dollar: str
) -> tuple[str, Floats]:
    """The currency, and the mean price in each period. `area` names a column, or the rows of one series."""
    grid = layouts.with_header(cells_in(given))
    named = headers.positions(grid.header, area) if area else []
    series = TimeSeries.of(grid, calendar, zone, "" if named else area)
    numeric = number_columns(grid, series.layout)
    headed = [k for k in numeric if "price" in grid.header[k].lower() or price_unit_in(grid.header[k])]
    found = named or headers.positions(grid.header, "price") or headed or numeric
    if len(found) != 1:
        hint = f"choose one with `area`: {listed([grid.header[k] for k in found])}" if found else ""
        raise SpecError(f"{grid.name} has {'several columns' if found else 'no column'} of prices", None, hint)
    # The user has chosen among areas, so the others' columns are meant to be left.
    column_use.note_read(grid, numeric if named else ())
    unit = unit_of_prices(grid, found[0], stated, dollar)
    return currency_of(unit), series.means(series.numbers(found[0], unit, given.span, "price"), found[0])
