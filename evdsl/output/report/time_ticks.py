"""Ticks for an axis of time, at round times on the local clock."""

import math

import numpy as np

from evdsl.ir import times

_MOST_TICKS = 7
# The steps to choose from, as counts of NumPy's units. Each unit has a format for its ticks, and one for a second line
# that is written only where it changes.
_STEPS = {
    "m": (1, 5, 15, 30),
    "h": (1, 2, 3, 6, 12),
    "D": (1, 2, 4, 7),
    "M": (1, 2, 3, 6),
    "Y": (1, 2, 5, 20, 100, 2000),
}
_HOURS = {"m": 1 / 60, "h": 1.0, "D": 24.0, "M": 730.0, "Y": 8766.0}
_FORMATS = {"m": ("%H:%M", "%d %b"), "h": ("%H:%M", "%d %b"), "D": ("%d %b", "%Y"), "M": ("%b", "%Y"), "Y": ("%Y", "")}


def round_times(low: float, high: float, axis: times.TimeAxis) -> tuple[list[float], list[str]]:
    """Positions from `low` to `high`, in hours, and their labels."""
    choices = [(unit, count) for unit, counts in _STEPS.items() for count in counts]
    unit, count = next((one for one in choices if (high - low) / (_HOURS[one[0]] * one[1]) < _MOST_TICKS), choices[-1])
    if not axis.dated:
        step = _HOURS[unit] * count
        hours = [step * k for k in range(max(math.ceil(low / step), 0), math.floor(high / step) + 1)]
        days, clocks = zip(*(divmod(round(hour * 60), 24 * 60) for hour in hours)) if hours else ((), ())
        under = [f"day {day + 1}" * (days[-1] > 0) for day in days]
        return hours, _in_two_lines([times.on_clock(minutes / 60) for minutes in clocks], under)
    ends = (np.array([low, high]) * times.HOUR).astype(np.int64)
    walls = ends + (times.offsets_at(ends, axis.zone) if axis.zone else 0)
    first, last = walls.astype("M8[us]").astype(f"M8[{unit}]").astype(np.int64).tolist()
    walls = np.arange(first - first % count, last + 1, count).astype(f"M8[{unit}]").astype("M8[us]").astype(np.int64)
    counts = times.readings_of(walls, axis.zone)[0] if axis.zone else walls
    ticks = np.unique(counts[(counts >= ends[0]) & (counts <= ends[1])]).tolist()
    moments = [times.moment_at(tick, axis.zone) for tick in ticks]
    upper, lower = ([moment.strftime(form) for moment in moments] for form in _FORMATS[unit])
    return [tick / times.HOUR for tick in ticks], _in_two_lines(upper, lower)


def _in_two_lines(upper: list[str], lower: list[str]) -> list[str]:
    return [top if under == before else f"{top}\n{under}" for top, under, before in zip(upper, lower, ["", *lower])]
