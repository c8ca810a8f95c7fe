"""Visits as stays within a calendar: repeated for each day, cut at the calendar's ends, and named."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np

from evdsl.data.readers import Arguments
from evdsl.data.sheet import Cells, TableData, TableSpec
from evdsl.diagnostics import Diagnostic, Span, SpecError, counted
from evdsl.ir import members, times
from evdsl.ir.arrays import Array, Bools, Floats, Ints
from evdsl.ir.keys import Keys
from evdsl.library import sources
from evdsl.library.depot.periods import Calendar, Local, instant_cells
from evdsl.library.depot.visits import Visits, read_visits
from evdsl.library.signatures import ANY, NUMBER, POSITIVE_OR_NONE, Signature, instance_of, view_of
from evdsl.library.sources import at_users_line
from evdsl.limits import require_size

# A visit has about this many numbers in the depot's tables.
_ENTRIES_PER_VISIT = 20


@dataclass(frozen=True, eq=False)
class _Stays:
    """Each stay's row in the source, which of that row's `count` it is, and its times before any cut."""

    row: Ints
    copy: Ints
    arrives: Ints
    leaves: Ints

    def where(self, kept: Bools) -> _Stays:
        return _Stays(self.row[kept], self.copy[kept], self.arrives[kept], self.leaves[kept])


@Signature(
    takes={
        "visits": ANY,
        "calendar": instance_of("calendar"),
        "power": POSITIVE_OR_NONE,
        "battery": POSITIVE_OR_NONE,
        "target": NUMBER,
    },
    keys=("visit",),
    numbers=("need", "power", "battery", "starts_with", "first", "last"),
    texts=("vehicle", "arrives", "leaves", "continues"),
)
@at_users_line
def depot_visits(spec: TableSpec, arguments: Arguments) -> TableData:
    """A row for each visit that the calendar holds, or holds a part of."""
    calendar = Calendar.of(view_of(arguments[1]))
    visits = read_visits(arguments[0], calendar.zone)
    power, battery = (sources.optional_number(arguments, position) for position in (2, 3))
    numbers = _energies(visits, power, battery, arguments.number(4))
    opens, closes = calendar.edges[[0, -1]].tolist()
    every = _repeated(visits, calendar)
    stays = every.where((every.arrives < closes) & ((every.leaves > opens) | (every.arrives >= opens)))
    warnings = list(visits.warnings)
    if not len(stays.row):
        span = (
            f"from {calendar.shown(every.arrives.min())} to {calendar.shown(every.leaves.max())}"
            if len(every.row)
            else ""
        )
        raise SpecError("no visit lies within the calendar", None, span and f"the visits are {span}")
    if (outside := len(every.row) - len(stays.row)) and not visits.daily:
        warnings.append(
            Diagnostic(f"{counted(outside, 'visit lies', 'visits lie')} outside the calendar, and won't be planned")
        )

    arrives, leaves = np.maximum(stays.arrives, opens), np.minimum(stays.leaves, closes)
    continues = _continued(visits, stays, calendar)
    joined = (continues >= 0) | np.isin(np.arange(len(continues)), continues)
    length = np.maximum(stays.leaves - stays.arrives, 1)
    share = np.where(joined, continues < 0, 1 - (arrives - stays.arrives + stays.leaves - leaves) / length)
    if cut := int(((share < 1) & ~joined).sum()):
        message = f"{counted(cut, 'visit reaches', 'visits reach')} beyond the calendar"
        message += ", and each needs only the share for its time inside"
        warnings.append(Diagnostic(message, None, "to plan them whole, move the calendar's `from` and `until`"))
    values: dict[str, Array] = {name: column[stays.row] for name, column in numbers.items()}
    values["starts_with"] = values["starts_with"] + np.where(
        joined, 0, values["need"] * (arrives - stays.arrives) / length
    )
    values["need"] = values["need"] * share
    values["first"] = calendar.period_at(arrives) + 1.0
    values["last"] = np.where(leaves > arrives, calendar.period_at(leaves - 1) + 1.0, 0)

    vehicles, names = _names(visits, stays, calendar)
    columns = {name: sources.cells_of(column) for name, column in values.items()}
    columns |= {
        "vehicle": sources.text_cells(vehicles),
        "arrives": instant_cells(arrives),
        "leaves": instant_cells(leaves),
    }
    columns["continues"] = Cells(np.where(continues >= 0, names[continues], 0), continues >= 0)

    def locate(row: int, name: str) -> Span | None:
        return visits.grid.place(int(stays.row[row]), visits.position(name))

    return TableData(Keys.of(names), columns, locate, tuple(warnings))


def _energies(visits: Visits, power: float | None, battery: float | None, target: float) -> dict[str, Floats]:
    """For each row: its need, its power, and where they are known its battery and the energy in that on arrival."""
    given = visits.numbers
    for name, values in given.items():
        visits.refuse(values < 0, name, "is negative")
    for name in ("arrival_soc", "target_soc"):
        visits.refuse(given[name] > 1, name, "is above 100 %")
    visits.refuse(given["battery"] == 0, "battery", "is no size for a battery")
    visits.refuse(np.nan_to_num(given["count"]) % 1 > 0, "count", "is not a whole number")
    powers = np.fmin(given["power"], np.nan if power is None else power)
    sizes = np.where(np.isnan(given["battery"]), battery or np.nan, given["battery"])
    goal = np.where(np.isnan(given["target_soc"]), target, given["target_soc"]) * sizes
    start = given["arrival_soc"] * sizes
    need = np.where(np.isnan(given["need"]), np.maximum(goal - start, 0), given["need"])
    for lacking, what, remedy in (
        (np.isnan(powers), "`power`", "add the field `power = ... kW`, or such a column"),
        (
            np.isnan(need) & ~np.isnan(given["arrival_soc"]),
            "`battery`",
            "add the field `battery = ... kWh`, or such a column",
        ),
        (np.isnan(need), "`need`", "give it a `need` in kWh, or an `arrival_soc`"),
    ):
        if lacking.any():
            row = int(np.argmax(lacking))
            message = f"the visit in {visits.grid.row_name(row)} of {visits.grid.name} has no {what}"
            raise SpecError(message, visits.grid.place(row, visits.position(what.strip("`"))), remedy)
    start = np.where(np.isnan(start), np.maximum(goal - need, 0), start)
    return {"need": need, "power": powers, "battery": sizes, "starts_with": start}


def _repeated(visits: Visits, calendar: Calendar) -> _Stays:
    """A stay for each of a row's `count`, and for each day that the calendar touches if the visits are daily."""
    counts = np.nan_to_num(visits.numbers["count"], nan=1)
    first, last = Local.at(calendar.edges[[0, -1]], calendar.zone).walls // times.DAY
    # A stay may begin as late as 48:00, and last a day.
    midnights = np.arange(first - 3, last + 1) * times.DAY if visits.daily else np.zeros(1, np.int64)
    require_size(min(_ENTRIES_PER_VISIT * counts.clip(max=1e15).sum() * len(midnights), 1e18), None)
    row = np.repeat(np.arange(len(counts)), counts.astype(np.int64))
    copy = np.arange(len(row)) - np.searchsorted(row, row)
    if not visits.daily:
        return _Stays(row, copy, visits.arrives[row], visits.leaves[row])
    day, which = np.nonzero(visits.days[row][:, Local(midnights).weekday - 1].T)
    # A time that the clocks repeat is its first pass, and one that they skip is an hour later.
    arrives, leaves = (
        times.readings_of(midnights[day] + clock[row[which]], calendar.zone)[0]
        for clock in (visits.arrives, visits.leaves)
    )
    return _Stays(row[which], copy[which], arrives, np.maximum(leaves, arrives))


def _continued(visits: Visits, stays: _Stays, calendar: Calendar) -> Ints:
    """For a daily stay that the calendar's start cuts, the one that its end cuts at the same time of day, or -1.

    The two parts make one whole visit, so neither end of the calendar distorts the plan.
    """
    continues = np.full(len(stays.row), -1)
    opens, closes = calendar.edges[[0, -1]].tolist()
    if visits.daily and len(set(Local.at(calendar.edges[[0, -1]], calendar.zone).time_of_day.tolist())) == 1:
        early, late = np.flatnonzero(stays.arrives < opens), np.flatnonzero(stays.leaves > closes)
        found = Keys.of(stays.row[late], stays.copy[late]).find(Keys.of(stays.row[early], stays.copy[early]))
        continues[early] = np.append(late, -1)[found]
    return continues


def _names(visits: Visits, stays: _Stays, calendar: Calendar) -> tuple[Ints, Ints]:
    """Each stay's vehicle and its own name, which adds the date, the time and a number only as far as it needs them."""
    several = np.nan_to_num(visits.numbers["count"]) > 1
    vehicles = [
        visits.names[row] + f" {copy + 1}" * int(several[row])
        for row, copy in zip(stays.row.tolist(), stays.copy.tolist())
    ]
    stamps = np.datetime_as_string(Local.at(stays.arrives, calendar.zone).walls.astype("M8[us]"), "m").tolist()
    names = vehicles
    for parts in (
        [stamp[:10] for stamp in stamps],
        [stamp[11:] for stamp in stamps],
        [f"#{row + 1}" for row in stays.row],
    ):
        uses = Counter(names)
        names = [f"{name} {part}" if uses[name] > 1 else name for name, part in zip(names, parts)]
    if len(set(names)) < len(names):
        raise SpecError(f"two visits are named `{Counter(names).most_common(1)[0][0]}`", None, "rename one")
    return members.encode(list(map(members.from_text, vehicles))), members.encode(list(map(members.from_text, names)))
