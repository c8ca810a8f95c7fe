"""Convert dates in common spellings to the ISO form, which sorts correctly: 2024-03-15, or 2024-03-15 08:30."""

import re
from collections.abc import Sequence
from datetime import date
from functools import cache

from evdsl.data.grid import CellError
from evdsl.data.numbers import hours_on_clock

_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:size]: number for number, name in enumerate(_NAMES.split(), 1) for size in (3, 4, 9)}
_SPELLINGS = [
    rf"(?i)(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?{day}(?:(?:T|,? )(?P<time>\d.*))?"
    for day in (
        r"(?P<year>[12]\d{3})(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?)",
        r"(?P<day>\d\d?)(?P<either>[-/])(?P<month>\d\d?)(?P=either)(?P<year>[12]\d{3})",
        r"(?P<day>\d\d?)\. ?(?P<month>\d\d?)\. ?(?P<year>[12]\d{3})",
        r"(?P<year>[12]\d{3})[年년] ?(?P<month>\d\d?)[月월] ?(?P<day>\d\d?)[日일]",
        r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[ -](?P<month>[a-z]{3,9})[.,]?[ -](?P<year>[12]\d{3})",
        r"(?P<month>[a-z]{3,9})\.? (?P<day>\d\d?)(?:st|nd|rd|th)?,? (?P<year>[12]\d{3})",
    )
]


def iso_dates(texts: Sequence[str]) -> list[str] | None:
    """The ISO spelling of each text, or None unless all that aren't empty are dates.

    Raises `CellError` where the column doesn't show whether the day or the month comes first.
    """
    matches: dict[str, re.Match[str]] = {}
    for text in filter(None, texts):
        match = match_date(text)
        if match is None:
            return None
        matches[text] = match
    readings = [_read(matches, month_first) for month_first in (False, True)]
    day_first, month_first = readings
    if day_first and month_first and day_first != month_first:
        text = next(text for text in matches if day_first[text] != month_first[text])
        raise CellError(text, f"could mean {day_first[text]} or {month_first[text]}", "write dates as year-month-day")
    reading = day_first or month_first
    return [reading.get(text, "") for text in texts] if reading else None


@cache
def _patterns() -> list[re.Pattern[str]]:
    """Compiled on first use, as most runs read no date."""
    return list(map(re.compile, _SPELLINGS))


def match_date(text: str) -> re.Match[str] | None:
    """A date in any of the spellings, with whatever follows it in the group `time`."""
    if len(text) < len("1.1.2024"):
        return None
    return next(filter(None, (spelling.fullmatch(text) for spelling in _patterns())), None)


def day_in(match: re.Match[str], month_first: bool) -> date | None:
    """None if there is no such day. `month_first` matters only for a spelling that allows both orders."""
    day, month = match["day"], match["month"].lower()
    if month_first and "either" in match.re.groupindex:
        day, month = month, day
    try:
        return date(int(match["year"]), _MONTHS.get(month) or int(month), int(day))
    except ValueError:
        return None


def _read(matches: dict[str, re.Match[str]], month_first: bool) -> dict[str, str] | None:
    days, seconds = [], []
    for match in matches.values():
        if (day := day_in(match, month_first)) is None:
            return None
        days.append(day.isoformat())
        hours = hours_on_clock(match["time"]) if match["time"] else 0.0
        if hours is None or hours >= 24 or abs(hours * 3600 - round(hours * 3600)) > 1e-7:
            return None
        seconds.append(round(hours * 3600))
    if not any(seconds):
        return dict(zip(matches, days))
    clocks = [f"{second // 3600:02}:{second // 60 % 60:02}:{second % 60:02}".removesuffix(":00") for second in seconds]
    return {text: f"{day} {clock}" for text, day, clock in zip(matches, days, clocks)}
