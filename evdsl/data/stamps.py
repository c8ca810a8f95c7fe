"""Time stamps in common spellings, and the instants that they stand for in a zone."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta, timezone, tzinfo

import numpy as np

from evdsl.data.dates import day_in, match_date
from evdsl.data.grid import CellError
from evdsl.data.numbers import hours_on_clock
from evdsl.ir import times
from evdsl.ir.arrays import Bools, Ints
from evdsl.ir.records import record

_ISO_START = re.compile(r"[12]\d{3}-?\d\d-?\d\d[T ]\d\d:?\d\d(?::?\d\d(?:[.,]\d+)?)?(?:Z|[-+]\d\d(?::?[0-5]\d)?)?")
_WITH_ZONE = re.compile(
    r"(?P<rest>[^:]*:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[AaPp][Mm])?) ?\(?(?P<name>Z|[A-Z]{2,4}T|UTC)?"
    r"(?:(?P<sign>[-+\u2212])(?P<hours>[01]?\d)(?::?(?P<minutes>[0-5]\d))?)?\)?"
)
# Hours ahead of UTC. An abbreviation that means different things in different countries counts only in its own zone.
_ABBREVIATIONS = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3}
_ABBREVIATIONS |= {"EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_HOW_TO_WRITE = "write it as in `2025-03-01 17:00` or `2025-03-01T17:00+01:00`"


class RowError(Exception):
    """One row's stamp stands for no single instant. `problem` completes a sentence that starts with the stamp."""

    def __init__(self, row: int, problem: str, help: str) -> None:
        super().__init__(problem)
        self.row = row
        self.problem = problem
        self.help = help


@record
class Stamps:
    """A stamp for each row, in microseconds: what the clock showed, and its offset from UTC where that is `stated`."""

    walls: Ints
    offsets: Ints
    stated: Bools
    present: Bools

    def take(self, rows: Ints) -> "Stamps":
        return Stamps(self.walls[rows], self.offsets[rows], self.stated[rows], self.present[rows])


def read_stamps(texts: Sequence[str], zone: tzinfo | None = None, month_first: bool | None = None) -> Stamps:
    """Raises `CellError` for a text that is no stamp, or where none shows whether the day or the month comes first.

    A date alone stands for its midnight. `zone` serves only to read its own abbreviations.
    """
    readings: list[list[datetime | None]] = []
    faults: list[CellError] = []
    has_either = any(re.search(r"(?<!\d)\d\d?[-/]\d\d?[-/]\d{4}", text[:30]) for text in texts)
    for order in (False, True) if month_first is None and has_either else (bool(month_first),):
        try:
            readings.append([_moment(text, zone, order) if text else None for text in texts])
        except CellError as error:
            faults.append(error)
    if not readings:
        # The order that got further is likely to be the one that was meant.
        raise max(faults, key=lambda error: texts.index(error.text))
    for text, one, other in zip(texts, readings[0], readings[-1]):
        if one != other:
            problem = f"could mean {one:%Y-%m-%d} or {other:%Y-%m-%d}"
            raise CellError(text, problem, "write dates as year-month-day")
    moments = readings[0]
    walls = np.array([times.count_of(one.replace(tzinfo=None)) if one else 0 for one in moments], np.int64)
    counts = np.array([times.count_of(one) if one else 0 for one in moments], np.int64)
    stated = np.array([bool(one and one.tzinfo) for one in moments], bool)
    return Stamps(walls, walls - counts, stated, np.array([one is not None for one in moments], bool))


def is_stamp(text: str) -> bool:
    """Whether a text looks like a date with a time of day."""
    if _ISO_START.fullmatch(text):
        return True
    match = match_date(text) if len(text) < 80 else None
    return bool(match and match["time"] and ":" in match["time"])


def _moment(text: str, zone: tzinfo | None, month_first: bool) -> datetime:
    if _ISO_START.fullmatch(text):
        with suppress(ValueError):
            return datetime.fromisoformat(text)
    zoned = _WITH_ZONE.fullmatch(text[:80])
    match = match_date(zoned["rest"] if zoned else text)
    day = match and day_in(match, month_first)
    hours = hours_on_clock(match["time"]) if match and match["time"] else 0.0
    if not day or hours is None or hours > 24:
        raise CellError(text, "is not a date and time", _HOW_TO_WRITE)
    wall = datetime(day.year, day.month, day.day) + timedelta(hours=hours)
    if not zoned or not (zoned["name"] or zoned["sign"]):
        return wall
    if zoned["sign"]:
        offset = timedelta(hours=int(zoned["hours"]), minutes=int(zoned["minutes"] or 0))
        return wall.replace(tzinfo=timezone(offset if zoned["sign"] == "+" else -offset))
    own = (wall.replace(tzinfo=zone, fold=fold) for fold in (0, 1))
    if found := next((one for one in own if one.tzname() == zoned["name"]), None):
        return found.replace(tzinfo=timezone(found.utcoffset() or timedelta()))
    if zoned["name"] not in _ABBREVIATIONS:
        raise CellError(text, f"has the zone `{zoned['name']}`, which has no one meaning", "write its offset: `-06:00`")
    return wall.replace(tzinfo=timezone(timedelta(hours=_ABBREVIATIONS[zoned["name"]])))


def settled(stamps: Stamps, zone: tzinfo | None, series: Ints | None = None) -> Ints:
    """Each row's code, or 0 for an empty one. Raises `RowError`.

    A wall time in the hour that autumn repeats is settled by the order of the rows. `series` numbers the rows that
    belong together, and says that no instant occurs twice among them.
    """
    counts = stamps.walls - stamps.offsets
    rows = np.flatnonzero(stamps.present & ~stamps.stated)
    if zone is None and len(rows):
        if stamps.stated.any():
            problem = "has no offset, though other rows have one"
            raise RowError(int(rows[0]), problem, 'say which zone it is in: `solve { zone = "Europe/Berlin" }`')
        return np.where(stamps.present, counts + times.WALL_ZERO, 0)
    if zone is not None:
        first, last = times.readings_of(stamps.walls[rows], zone)
        if (first > last).any():
            problem = f"does not exist in {zone}, as the clocks go forward then"
            raise RowError(int(rows[np.argmax(first > last)]), problem, "correct it, or give it an offset")
        counts[rows] = first
        repeated = first < last
        if repeated.any():
            later = _second_pass(stamps, rows[repeated], zone, series)
            counts[rows[repeated]] = np.where(later, last[repeated], first[repeated])
    return np.where(stamps.present, counts + times.INSTANT_ZERO, 0)


def _second_pass(stamps: Stamps, doubtful: Ints, zone: tzinfo, series: Ints | None) -> Bools:
    """Which of the `doubtful` rows come after the clocks went back: those after the one step that doesn't advance."""
    groups = np.zeros(len(stamps.walls), np.int64) if series is None else series
    nights = (stamps.walls[doubtful] + 12 * times.HOUR) // times.DAY
    later = np.zeros(len(doubtful), bool)
    for group, night in dict.fromkeys(zip(groups[doubtful].tolist(), nights.tolist())):
        places = np.flatnonzero((groups[doubtful] == group) & (nights == night))
        rows = np.flatnonzero((groups == group) & stamps.present)
        direction = -1 if stamps.walls[rows[-1]] < stamps.walls[rows[0]] else 1
        steps = direction * np.diff(stamps.walls[doubtful[places]])
        back = np.flatnonzero(steps < 0 if series is None else steps <= 0)
        in_order = (direction * np.diff(stamps.walls[np.setdiff1d(rows, doubtful)]) >= 0).all()
        if len(back) != 1 or not in_order:
            problem = f"occurs twice in {zone}, as the clocks go back, and the order of the rows doesn't show which"
            raise RowError(
                int(doubtful[places[0]]), f"{problem} is meant", _with_offsets(stamps, doubtful[places], zone)
            )
        later[places] = (np.arange(len(places)) > back[0]) == (direction > 0)
    return later


def _with_offsets(stamps: Stamps, rows: Ints, zone: tzinfo) -> str:
    first, last = (times.moment_at(int(counts[0]), zone) for counts in times.readings_of(stamps.walls[rows], zone))
    return f"write `{first.isoformat()}` or `{last.isoformat()}`"


def code_of_text(text: str, zone: tzinfo | None) -> int:
    """The code of a stamp that stands alone. Raises `CellError`."""
    stamps = read_stamps([text.strip() or "?"], zone)
    try:
        return int(settled(stamps, zone)[0])
    except RowError as error:
        raise CellError(text, error.problem.partition(", and the order")[0], error.help) from None
