"""The days on which a GTFS feed's services run."""

from __future__ import annotations

import re
from contextlib import suppress
from datetime import date

import numpy as np

from evdsl.data.dates import iso_dates
from evdsl.data.grid import CellError
from evdsl.diagnostics import SpecError
from evdsl.ir.arrays import NO_INTS, Array, Bools, Ints
from evdsl.library.buses.feed import Feed, Sheet

_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
# The most stretches of days that a message lists.
_MOST_LISTED = 6


def day_number(text: str) -> int | None:
    """The ordinal of a date, as GTFS or as people write it. None if it is no date, or could be two."""
    with suppress(CellError, ValueError):
        spelt = [text[:8]] if re.fullmatch(r"\d{8}(\.0+)?", text) else iso_dates([text])
        return date.fromisoformat(spelt[0]).toordinal() if spelt else None
    return None


def _days(sheet: Sheet, name: str) -> Ints:
    days = sheet.converted(name, day_number, "is not a date", "write it as `20250314`")
    sheet.refuse_empty(np.isnan(days), name)
    return days.astype(np.int64)


def _is(sheet: Sheet, name: str, yes: int, no: int) -> Bools:
    values = sheet.filled_numbers(name)
    sheet.refuse((values != yes) & (values != no), name, f"is neither {yes} nor {no}")
    return np.asarray(values == yes)


class Services:
    """The weekly patterns of `calendar.txt`, and the exceptions of `calendar_dates.txt`."""

    def __init__(self, feed: Feed) -> None:
        weekly, dated = feed.optional("calendar", "service_id"), feed.optional("calendar_dates", "service_id")
        if not weekly and not dated:
            raise SpecError(f"the feed `{feed.path}` has neither `calendar.txt` nor `calendar_dates.txt`")
        self.weekly: Array = weekly.texts("service_id") if weekly else NO_INTS
        self.first, self.last = (_days(weekly, name) if weekly else NO_INTS for name in ("start_date", "end_date"))
        self.weekdays = np.array([_is(weekly, name, 1, 0) if weekly else [] for name in _WEEKDAYS], bool)
        self.dated: Array = dated.texts("service_id") if dated else NO_INTS
        self.day = _days(dated, "date") if dated else NO_INTS
        self.added = _is(dated, "exception_type", 1, 2) if dated else np.zeros(0, bool)
        self.known = {*self.weekly.tolist(), *self.dated[self.added].tolist()}

    def removed_unknown(self, day: int) -> list[str]:
        """The services that are taken off a day, but run on none. Another was probably meant."""
        return sorted({*self.dated[self.day == day].tolist()} - self.known)

    def on(self, day: int) -> set[str]:
        usual = self.weekly[(self.first <= day) & (day <= self.last) & self.weekdays[(day - 1) % 7]]
        added, removed = (self.dated[(self.day == day) & (self.added == kind)] for kind in (True, False))
        return ({*usual.tolist()} - {*removed.tolist()}) | {*added.tolist()}

    def described(self, services: set[str], near: int | None) -> str:
        """The dates on which any of these services runs. Of many stretches, those around `near` are listed."""
        days = self._days_of(services)
        if not len(days):
            return "it has them on no date"
        breaks = np.flatnonzero(np.diff(days) > 1)
        firsts, lasts = days[np.append(0, breaks + 1)], days[np.append(breaks, -1)]
        middle = 0 if near is None else int(np.searchsorted(firsts, near))
        start = max(min(middle - _MOST_LISTED // 2, len(firsts) - _MOST_LISTED), 0)
        shown = slice(start, start + _MOST_LISTED)
        listed = ", ".join(map(_stretch, firsts[shown].tolist(), lasts[shown].tolist()))
        if len(firsts) <= _MOST_LISTED:
            return f"the dates with service are {listed}"
        return f"{len(days):,} dates from {_stretch(int(days[0]), int(days[-1]))} have service, among them {listed}"

    def _days_of(self, services: set[str]) -> Ints:
        patterns = [row for row, name in enumerate(self.weekly.tolist()) if name in services]
        runs = np.zeros(date.max.toordinal() + 1, bool)
        for row in patterns:
            for day in range(self.first[row], self.first[row] + 7):
                runs[day : self.last[row] + 1 : 7] |= self.weekdays[(day - 1) % 7, row]
        for day in np.unique(self.day).tolist():
            runs[day] = not services.isdisjoint(self.on(day))
        return np.flatnonzero(runs)


def _stretch(first: int, last: int) -> str:
    return " to ".join(date.fromordinal(day).isoformat() for day in dict.fromkeys((first, last)))
