"""A calendar's periods, and what the local clock shows in them."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import tzinfo
from functools import cached_property

import numpy as np

from evdsl.data.grid import CellError
from evdsl.data.readers import Arguments
from evdsl.data.sheet import Cells, TableData, TableSpec
from evdsl.data.stamps import code_of_text
from evdsl.diagnostics import SpecError
from evdsl.ground.view import View
from evdsl.ir import members, times
from evdsl.ir.arrays import Array, Floats, Ints, total
from evdsl.ir.figures import Line
from evdsl.ir.keys import Keys, Labels
from evdsl.ir.result import Series
from evdsl.library import sources
from evdsl.library.signatures import ANY, POSITIVE, TEXT, Signature
from evdsl.limits import require_size
from evdsl.verify.replays import Findings

# A period has about this many numbers in the calendar's own tables.
_ENTRIES_PER_PERIOD = 20


@dataclass(frozen=True, eq=False)
class Local:
    """Wall times, in microseconds since 1970 began, and their parts."""

    walls: Ints

    @classmethod
    def at(cls, counts: Ints, zone: tzinfo) -> Local:
        return cls(counts + times.offsets_at(counts, zone))

    def _in(self, unit: str) -> Array:
        return self.walls.astype("M8[us]").astype(f"M8[{unit}]")

    @property
    def time_of_day(self) -> Ints:
        return self.walls % times.DAY

    @property
    def weekday(self) -> Ints:
        """From 1 for Monday. 1970 began on a Thursday."""
        return (self.walls // times.DAY + 3) % 7 + 1

    @property
    def day(self) -> Ints:
        return np.asarray((self._in("D") - self._in("M")).astype(np.int64) + 1)

    @property
    def months(self) -> Ints:
        """Since 1970 began."""
        return self._in("M").astype(np.int64)

    @property
    def month(self) -> Ints:
        return self.months % 12 + 1

    def names(self, unit: str) -> Ints:
        """The code of each one's date ("D") or month ("M") as ISO text."""
        return members.encode(np.datetime_as_string(self._in(unit)).tolist())


@dataclass(frozen=True, eq=False)
class Calendar:
    """Period k, from 0, lasts from `edges[k]` to `edges[k + 1]`, in microseconds since 1970 began in UTC."""

    edges: Ints
    zone: tzinfo

    @classmethod
    def of(cls, view: View) -> Calendar:
        codes = np.append(view.values("start"), view.values("end")[-1])
        return cls(times.counts_of(codes), times.zone_named(str(view.scalar("zone"))))

    @property
    def size(self) -> int:
        return len(self.edges) - 1

    @property
    def keys(self) -> Keys:
        return Keys.of(np.arange(1, self.size + 1))

    @property
    def hours(self) -> Floats:
        return np.diff(self.edges) / times.HOUR

    @property
    def axis(self) -> times.TimeAxis:
        return times.TimeAxis(self.zone)

    @cached_property
    def local(self) -> Local:
        return Local.at(self.edges[:-1], self.zone)

    def period_at(self, counts: Ints) -> Ints:
        return np.searchsorted(self.edges, counts, "right") - 1

    def pieces(self, cuts: Ints) -> tuple[Ints, Ints, Floats]:
        """The periods, cut at further instants: each piece's start, its period and its share of that period."""
        edges = np.union1d(self.edges, cuts[(cuts > self.edges[0]) & (cuts < self.edges[-1])])
        period = self.period_at(edges[:-1])
        return edges[:-1], period, np.diff(edges) / np.diff(self.edges)[period]

    def mean_of(self, starts: Ints, ends: Ints, levels: Floats) -> Floats:
        """Each period's mean of a sum of levels, each of which holds from its start to its end."""
        moments, period, share = self.pieces(np.append(starts, ends))
        steps = total(np.searchsorted(moments, np.append(starts, ends)), np.append(levels, -levels), len(moments) + 1)
        return total(period, np.cumsum(steps)[:-1] * share, self.size)

    def shown(self, count: int) -> str:
        return times.Stamp.of(times.moment_at(int(count), self.zone)).brief

    def line(self, name: str, values: Floats) -> Line:
        """For a chart in the style `holds`."""
        return Line(name, self.edges / times.HOUR, np.append(values, values[-1]))


def instant_cells(counts: Ints) -> Cells:
    return sources.text_cells(counts + times.INSTANT_ZERO)


def instant_series(labels: Labels, counts: Ints) -> Series:
    return Series(labels, members.decode(counts + times.INSTANT_ZERO).astype(object))


@Signature(takes={}, keys=("zone",))
def spec_zone(spec: TableSpec, arguments: Arguments) -> TableData:
    """One row, with the name of the spec's zone."""
    return TableData(Keys.of(members.encode([str(spec.zone or "UTC")])), {}, sources.nowhere)


@Signature(
    takes={"from": ANY, "until": ANY, "step": POSITIVE, "zone": TEXT},
    keys=("t",),
    numbers=("time_of_day", "hour", "weekday", "day", "month", "year"),
    texts=("start", "end", "date", "year_month"),
)
def calendar_periods(spec: TableSpec, arguments: Arguments) -> TableData:
    """Periods of equal length, or of whole local days. The last one is shorter if the step doesn't fit."""
    zone = times.zone_named(arguments.text(3), arguments[3].span)
    first, last = (_instant(arguments, position, zone) for position in (0, 1))
    if last <= first:
        raise SpecError(f"`until` must be after `from`, which is {arguments.text(0)}", arguments[1].span)
    step = max(round(min(arguments.number(2) * times.HOUR, times.LATEST)), 1)
    require_size(_ENTRIES_PER_PERIOD * (last - first) / step, arguments[2].span)
    starts = np.arange(first, last, step)
    if step % times.DAY == 0:
        walls = Local.at(starts[:1], zone).walls + step * np.arange(1, (last - first + times.DAY) // step + 1)
        starts = np.append(first, times.readings_of(walls, zone)[0])
    calendar = Calendar(np.unique(np.append(starts[starts < last], last)), zone)
    local = calendar.local
    numbers = {
        "time_of_day": local.time_of_day / times.HOUR,
        "hour": local.time_of_day // times.HOUR,
        "weekday": local.weekday,
        "day": local.day,
        "month": local.month,
        "year": 1970 + local.months // 12,
    }
    columns = {name: sources.cells_of(values.astype(float)) for name, values in numbers.items()}
    columns |= {"start": instant_cells(calendar.edges[:-1]), "end": instant_cells(calendar.edges[1:])}
    columns |= {"date": sources.text_cells(local.names("D")), "year_month": sources.text_cells(local.names("M"))}
    return TableData(calendar.keys, columns, sources.nowhere)


def _instant(arguments: Arguments, position: int, zone: tzinfo) -> int:
    text = arguments.text(position)
    try:
        return code_of_text(text, zone) - times.INSTANT_ZERO
    except CellError as error:
        raise SpecError(f"`{text}` {error.problem}", arguments[position].span, error.help) from None


def replay(view: View) -> Findings:
    """Tells the result when each period begins."""
    calendar = Calendar.of(view)
    return Findings(starts={view.symbol("periods"): instant_series(Labels(("t",), calendar.keys), calendar.edges[:-1])})
