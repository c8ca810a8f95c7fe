"""A tariff's terms on a calendar, in one form for every source. Amounts are in the tariff's currency, per kW or kWh."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from evdsl.diagnostics import Diagnostic
from evdsl.ir import times
from evdsl.ir.arrays import Bools, Floats, Ints, total
from evdsl.library.depot.periods import Calendar, Local
from evdsl.limits import require_size

# Every zone's offset is a whole number of these, so local hours begin on this grid.
_QUARTER = 15 * times.MINUTE


@dataclass(frozen=True, eq=False)
class Charge:
    """A charge on one month's `periods`: on their "energy", on their highest "demand", or on the month's "peak".

    Each of its `tiers` is an amount, and what the rate rises by above it. Only a peak is subject to a ratchet.
    """

    kind: str
    month: int
    periods: Ints
    tiers: Sequence[tuple[float, float]]


@dataclass(frozen=True)
class Ratchet:
    """A month's billed peak is at least its share of the peaks of the `reach` months before, of those that `count`."""

    shares: Sequence[float]
    reach: int = 11
    count: Sequence[bool] = (True,) * 12


@dataclass
class Terms:
    """`fixed` and `minimum` are amounts per month and per day. Prices are by period, or None if the source has none."""

    currency: str = ""
    price: Floats | None = None
    export_price: Floats | None = None
    charges: list[Charge] = field(default_factory=list)
    ratchets: list[Ratchet] = field(default_factory=list)
    fixed: tuple[float, float] = (0.0, 0.0)
    minimum: tuple[float, float] = (0.0, 0.0)
    warnings: list[Diagnostic] = field(default_factory=list)


class Months:
    """The months that a calendar touches. A period belongs to the one in which it starts."""

    def __init__(self, calendar: Calendar) -> None:
        self.numbers, firsts, self.of_period = np.unique(calendar.local.months, return_index=True, return_inverse=True)
        self.names = calendar.local.names("M")[firsts]
        walls = Local.at(calendar.edges, calendar.zone).walls
        self.days = total(self.of_period, np.diff(walls) / times.DAY, len(firsts))
        lengths = (self.numbers + 1).astype("M8[M]").astype("M8[D]") - self.numbers.astype("M8[M]").astype("M8[D]")
        self.shares: Floats = self.days / lengths.astype(float)

    def __len__(self) -> int:
        return len(self.numbers)

    def periods(self, month: int) -> Ints:
        return np.flatnonzero(self.of_period == month)


class Slots:
    """A calendar's periods, cut wherever a rate may change: at each quarter hour, and at the times of day `cuts`."""

    def __init__(self, calendar: Calendar, cuts: Sequence[int] = ()) -> None:
        self.calendar = calendar
        first, last = calendar.edges[[0, -1]].tolist()
        require_size((last - first) / _QUARTER * (1 + len({cut % _QUARTER for cut in cuts})), None)
        quarters = np.arange(first - first % _QUARTER, last, _QUARTER)
        moments = np.concatenate([quarters + shift for shift in {0, *(cut % _QUARTER for cut in cuts)}])
        self.starts, self.period, self.share = calendar.pieces(moments)
        self.local = Local.at(self.starts, calendar.zone)

    def mean(self, values: Floats) -> Floats:
        return total(self.period, values * self.share, self.calendar.size)

    def charges(self, kind: str, inside: Bools, tiers: Sequence[tuple[float, float]], months: Months) -> list[Charge]:
        """A charge for each month, on the periods that reach `inside`."""
        periods = np.unique(self.period[inside])
        month_of = months.of_period[periods]
        return [Charge(kind, month, periods[month_of == month], tiers) for month in np.unique(month_of).tolist()]
