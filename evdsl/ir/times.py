"""Dates with a time of day, as member codes: a count of microseconds, placed above the codes of all strings.

An *instant* is a point in time, and is counted in UTC. A *wall time* is what a clock shows, in a zone that the spec
doesn't state. Where the spec has a zone, there are only instants.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo

import numpy as np

from evdsl.diagnostics import Span, SpecError, nearest
from evdsl.ir.arrays import Array, Bools, Ints

SECOND = 1_000_000
MINUTE, HOUR, DAY = 60 * SECOND, 3600 * SECOND, 86_400 * SECOND

# Each kind has 2^60 codes, with the start of 1970 in their middle.
FIRST_WALL, FIRST_INSTANT = 5 << 60, 6 << 60
WALL_ZERO, INSTANT_ZERO = FIRST_WALL + (1 << 59), FIRST_INSTANT + (1 << 59)
_EPOCH = datetime(1970, 1, 1)
_TICK = timedelta(microseconds=1)
EARLIEST, LATEST = ((datetime(year, 1, 1) - _EPOCH) // _TICK for year in (1000, 9999))
_ISO = re.compile(
    r"([1-9]\d{3}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,9})?)?) ?(Z|UTC|[-+]\d\d(?::?[0-5]\d)?)?", re.ASCII
)


class Stamp(str):
    """A time as a result shows it. It is ISO 8601 text, and `moment` has the same time as a `datetime`."""

    moment: datetime

    @classmethod
    def of(cls, moment: datetime, text: str = "") -> Stamp:
        stamp = cls(text or moment.isoformat())
        stamp.moment = moment
        return stamp

    @property
    def brief(self) -> str:
        """For people to read. It has an offset only where the local time could be mistaken."""
        moment = self.moment
        is_plain = (
            hasattr(moment.tzinfo, "key") and moment.replace(fold=1 - moment.fold).utcoffset() == moment.utcoffset()
        )
        shown = moment.replace(tzinfo=None) if is_plain else moment
        return shown.isoformat(" ", "seconds" if moment.second else "minutes")

    @property
    def axis(self) -> TimeAxis:
        """The axis for a chart of such times."""
        return TimeAxis(self.moment.tzinfo)


class ClockTime(Stamp):
    """A time of day without a date, such as `18:30`. Its `moment` counts the first midnight as the start of 1970."""

    @classmethod
    def after(cls, hours: float) -> Stamp:
        seconds = round(hours * 3600)
        return cls.of(_EPOCH + timedelta(seconds=seconds), on_clock(seconds % 86_400 / 3600))

    @property
    def brief(self) -> str:
        return str(self)

    @property
    def axis(self) -> TimeAxis:
        return TimeAxis(dated=False)


@dataclass(frozen=True)
class TimeAxis:
    """Says that a chart's positions are times: hours since 1970 began in UTC, or hours since midnight.

    Attributes:
        zone: The zone to show them in. With None they are shown as they are counted.
        dated: False for hours since midnight, which have no date.
    """

    zone: tzinfo | None = None
    dated: bool = True


def zone_named(name: str, span: Span | None = None) -> tzinfo:
    """A zone of the IANA database, such as `Europe/Berlin`."""
    from zoneinfo import ZoneInfo, available_timezones

    try:
        if name != "localtime":
            return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        pass
    known = available_timezones() - {"localtime"}
    cities = {zone.rpartition("/")[2].replace("_", " ").lower(): zone for zone in sorted(known, reverse=True)}
    hint = nearest(cities.get(name.lower(), name), known) or 'name a region and a city, as in "Europe/Berlin"'
    raise SpecError(f"unknown time zone `{name}`", span, hint)


def count_of(moment: datetime) -> int:
    """Microseconds since 1970 began: in UTC, or on the wall clock for a moment without a zone."""
    return (moment.replace(tzinfo=None) - _EPOCH - (moment.utcoffset() or timedelta())) // _TICK


def code_of(moment: datetime) -> int:
    return count_of(moment) + (WALL_ZERO if moment.tzinfo is None else INSTANT_ZERO)


def moment_at(count: int, zone: tzinfo | None = None) -> datetime:
    """The inverse of `count_of`."""
    moment = _EPOCH + count * _TICK
    return moment if zone is None else moment.replace(tzinfo=UTC).astimezone(zone)


def moment_of(code: int, zone: tzinfo | None = None) -> datetime:
    return moment_at(code - INSTANT_ZERO, zone or UTC) if code >= FIRST_INSTANT else moment_at(code - WALL_ZERO)


def spelling(code: int) -> str:
    """The one text that stands for a time's code."""
    moment = moment_of(code)
    if code >= FIRST_INSTANT:
        return moment.isoformat().replace("+00:00", "Z")
    return moment.isoformat(" ", "auto" if moment.second or moment.microsecond else "minutes")


def moment_in(text: str) -> datetime | None:
    """The time that a string is, as a member: any ISO stamp with an offset, or a wall time in its one spelling."""
    if text[4:5] != "-" or not (match := _ISO.fullmatch(text)):
        return None
    try:
        moment = datetime.fromisoformat(match[1] + (match[2] or "").replace("UTC", "Z"))
    except ValueError:
        return None
    if not EARLIEST <= count_of(moment) < LATEST:
        return None
    return moment if match[2] or spelling(code_of(moment)) == text else None


def is_time(codes: Array) -> Bools:
    return codes >= FIRST_WALL if codes.dtype == np.int64 else np.zeros(len(codes), bool)


def counts_of(codes: Ints) -> Ints:
    return codes - np.where(codes >= FIRST_INSTANT, INSTANT_ZERO, WALL_ZERO)


def offsets_at(counts: Ints, zone: tzinfo) -> Ints:
    """How far the zone's clocks are ahead of UTC at each instant, in microseconds."""

    def exactly(at: Ints) -> Ints:
        ahead = [(moment_at(count, zone).utcoffset() or timedelta()) // _TICK for count in at.tolist()]
        return np.array(ahead, np.int64)

    # The zone is asked once for each day, and again only for the instants of a day on which the clocks change.
    days, day = np.unique(counts // DAY, return_inverse=True)
    offsets, later = exactly(days * DAY)[day], exactly((days + 1) * DAY)[day]
    changing = np.flatnonzero(offsets != later)
    offsets[changing] = exactly(counts[changing])
    return offsets


def readings_of(walls: Ints, zone: tzinfo) -> tuple[Ints, Ints]:
    """The first and the last instant at which the zone's clocks show each wall time.

    They differ in an hour that is repeated. In one that is skipped, the first is an hour after the last.
    """
    before, after = (walls - offsets_at(walls + shift, zone) for shift in (-DAY, DAY))
    fits_before, fits_after = (counts + offsets_at(counts, zone) == walls for counts in (before, after))
    return np.where(fits_after & ~fits_before, after, before), np.where(fits_before & ~fits_after, before, after)


def on_clock(hours: float) -> str:
    """Hours since midnight as `08:30`, to the second. As in timetables, the next day goes on with `24:00`."""
    seconds = round(hours * 3600)
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}" + (f":{seconds % 60:02}" if seconds % 60 else "")
