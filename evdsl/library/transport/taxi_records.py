"""Trip records of the New York City Taxi and Limousine Commission, grouped by day and zones."""

from dataclasses import replace

import numpy as np

from evdsl.data import headers
from evdsl.data.dates import iso_dates
from evdsl.data.grid import CellError, Grid, tidy
from evdsl.data.readers import Arguments
from evdsl.data.sheet import ColumnSpec, TableData, TableSpec
from evdsl.diagnostics import Diagnostic, SpecError, counted
from evdsl.ir import members
from evdsl.ir.arrays import Bools, Floats, Ints
from evdsl.ir.keys import Keys
from evdsl.library import sources
from evdsl.library.signatures import (
    ANY,
    NUMBER,
    TEXT,
    Signature,
    table_of,
)
from evdsl.library.sources import at_users_line, cells_of
from evdsl.library.transport.demand import demand_grid

# The Commission's codes for an unknown zone, and for one outside the city.
_UNKNOWN_ZONES = (264, 265)
# Meters with a wrong clock put a few records on far-off dates, each of which would count as a day without demand.
_STRAY_SHARE = 0.02
# The other columns of the Commission's records of yellow and green taxis, and of vehicles for hire.
_STANDARD_COLUMNS = (
    *("VendorID", "tpep_dropoff_datetime", "lpep_dropoff_datetime", "dropoff_datetime", "trip_distance", "RatecodeID"),
    *("store_and_fwd_flag", "payment_type", "fare_amount", "extra", "mta_tax", "tip_amount", "tolls_amount", "color"),
    *("improvement_surcharge", "total_amount", "congestion_surcharge", "airport_fee", "cbd_congestion_fee", "tolls"),
    *("ehail_fee", "trip_type", "hvfhs_license_num", "dispatching_base_num", "originating_base_num", "SR_Flag", "bcf"),
    *("request_datetime", "on_scene_datetime", "trip_miles", "trip_time", "base_passenger_fare", "sales_tax", "tips"),
    *("driver_pay", "shared_request_flag", "shared_match_flag", "access_a_ride_flag", "wav_request_flag"),
    *("wav_match_flag", "Affiliated_base_number"),
)


@Signature(
    takes={"file": ANY, "nodes": table_of(1), "counting": TEXT, "start": NUMBER, "end": NUMBER},
    keys=("day", "origin", "destination"),
    numbers=("amount",),
)
@at_users_line
def taxi_trips(spec: TableSpec, arguments: Arguments) -> TableData:
    """The riders or trips by day, origin and destination, for pickups from the hour `start` until `end`.

    Faulty records are dropped with a warning. Records outside the hours give rows of 0, so that their days still count.
    """
    grid = demand_grid(arguments)
    nodes = arguments.table(1).keys
    riders = arguments.text(2) == "riders"
    names = ("pickup_zone", "dropoff_zone", *["passenger_count"] * (riders or sources.has(grid, "passenger_count")))
    if riders and not sources.has(grid, "passenger_count"):
        raise SpecError(f"{grid.name} has no column `passenger_count`", None, 'add `counting = "trips"`')
    columns = tuple(ColumnSpec(name, spec.span) for name in names)
    records = sources.read(grid, replace(spec, keys=(), columns=columns))
    sources.note_found(grid, "picked_up_at")
    sources.note_standard(grid, _STANDARD_COLUMNS)
    origin, destination, *party = (records.columns[name].values for name in names)
    day, hour = _pickup_times(grid)
    zones = np.stack([origin, destination])
    known = (zones > 0) & (zones < 1e9) & (zones % 1 == 0) & ~np.isin(zones, _UNKNOWN_ZONES)
    ends = np.where(known, zones, 0).astype(np.int64)
    faults = {
        "with no readable pickup time": np.isnan(hour),
        "on a stray date": _on_stray_dates(day, ~np.isnan(hour)),
        "with no passengers": party[0] <= 0 if party else np.zeros(grid.size, bool),
        "with an unknown zone": ~known.all(axis=0),
        "with a zone that is not in the network": (nodes.find(Keys.of(ends.ravel())) < 0).reshape(2, -1).any(axis=0),
    }
    kept = np.ones(grid.size, bool)
    reasons = []
    for reason, faulty in faults.items():
        if dropped := int((kept & faulty).sum()):
            reasons.append(f"{dropped:,} {reason} (first: {grid.row_name(int((kept & faulty).argmax()))})")
        kept &= ~faulty
    summary = f"dropped {int((~kept).sum()):,} of {counted(grid.size, 'record')} in {grid.name}: {'; '.join(reasons)}"
    if not kept.any():
        hint = "a record needs a time like 2019-03-01 08:30:00, passengers, and zones that are nodes of the network"
        raise SpecError(summary, None, hint)
    start, end = arguments.number(3), arguments.number(4)
    within = (hour >= start) & (hour < end) if start < end else (hour >= start) | (hour < end)
    amount = (within * (party[0] if riders else 1.0))[kept]
    # A day counts even if all of its records are dropped for their zones or passengers.
    dated = ~np.isnan(hour) & ~faults["on a stray date"]
    days = np.unique(day[dated])
    anywhere = np.full(len(days), ends[0][kept][0])
    keys = Keys.of(np.append(days, day[kept]), np.append(anywhere, ends[0][kept]), np.append(anywhere, ends[1][kept]))
    firsts, group = np.unique(keys.first_occurrence(), return_inverse=True)
    dates = members.encode(np.datetime_as_string(days.astype("M8[D]")).tolist())
    keys = keys.take(firsts)
    keys = Keys.of(dates[np.searchsorted(days, keys.columns[0])], *keys.columns[1:])
    amounts = cells_of(np.bincount(group[len(days) :], amount, len(firsts)))
    warnings = (*records.warnings, Diagnostic(summary)) if reasons else records.warnings
    return TableData(keys, {"amount": amounts}, sources.nowhere, warnings)


def _pickup_times(grid: Grid) -> tuple[Ints, Floats]:
    """Days since 1970, and hours since midnight, which are NaN where a cell can't be read."""
    import polars as pl

    found = headers.positions(grid.header, "picked_up_at")
    if not found:
        raise SpecError(f"{grid.name} has no column `pickup_datetime`")
    written, rows = grid.columns[found[0]].distinct()

    def parsed(texts: list[str]) -> Floats:
        cells = pl.Series(texts, dtype=pl.String).str.strip_chars().str.replace("T", " ").str.strip_suffix("Z")
        forms = ("%Y-%m-%d %H:%M:%S%.f", "%Y-%m-%d %H:%M", "%Y-%m-%d")
        cells = cells.set(~cells.str.contains(r"^\d{4}-"), None)
        moments = pl.select(pl.coalesce(cells.str.to_datetime(form, time_unit="us", strict=False) for form in forms))
        return np.array(moments.to_series().dt.epoch("s").cast(pl.Float64).to_numpy())

    seconds = parsed(written)
    others = [k for k in np.flatnonzero(np.isnan(seconds)).tolist() if _is_date(tidy(written[k]))]
    if others:
        try:
            seconds[others] = parsed(iso_dates([tidy(written[k]) for k in others]) or [""] * len(others))
        except CellError as error:
            row = int((rows == [*map(tidy, written)].index(error.text)).argmax())
            raise SpecError(f"`{error.text}` {error.problem}", grid.place(row, found[0]), error.help) from None
    day, rest = np.divmod(seconds[rows], 86400)
    return np.nan_to_num(day).astype(np.int64), rest / 3600


def _is_date(text: str) -> bool:
    try:
        return bool(text and iso_dates([text]))
    except CellError:
        # Only the order of day and month is open, which the other cells may settle.
        return True


def _on_stray_dates(day: Ints, dated: Bools) -> Bools:
    if not dated.any():
        return dated
    days, group, sizes = np.unique(day[dated], return_inverse=True, return_counts=True)
    return np.isin(day, days[sizes < _STRAY_SHARE * np.median(sizes[group])])
