"""The integers of a long program, decided window by window.

A relaxed plan, which ignores every row that holds an undecided integer, stands in for the time outside the window.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from evdsl.diagnostics import SolverError
from evdsl.ir.arrays import Bools, Floats
from evdsl.ir.backend import Limits, Outcome
from evdsl.methods.split.linear import solve_linear
from evdsl.methods.split.timeline import TimedProgram
from evdsl.solving.backends import open_quick
from evdsl.solving.integrality import solve_exactly

# A window holds about this many integers that may change, and its ends may move by this share to sever fewer rows.
_WINDOW_INTEGERS, _LEEWAY = 400, 0.6
# What a window gets when it already has a plan, and what integers that merely follow from the rest get.
_WINDOW_SECONDS, _FOLLOWING_SECONDS = 2.0, 10.0
_FEASIBLE = 1e-6


def relaxed(timed: TimedProgram, decided: Bools, values: Floats, limits: Limits) -> Outcome:
    """The best plan with the `decided` integers at their values, and without the rows that hold any other."""
    undecided = timed.program.integer & ~decided
    rows = ~timed.rows_with(undecided)
    # An integer that is in no row any more matters only if it has a cost.
    free = ~timed.program.integer | (undecided & (timed.program.cost != 0))
    values = np.where(decided, values, np.clip(0, timed.program.lower, timed.program.upper))
    return _solved(timed, free, rows, values, limits, integers=False)


def completed(timed: TimedProgram, decided: Bools, values: Floats, limits: Limits) -> Floats | None:
    """The plan with values for its undecided integers, if any fit the rest as it stands."""
    free = timed.program.integer & ~decided
    return _solved(timed, free, timed.rows_with(free), values, limits.within(_FOLLOWING_SECONDS)).point


def _solved(
    timed: TimedProgram,
    free: Bools,
    rows: Bools,
    values: Floats,
    limits: Limits,
    integers: bool = True,
    start: bool = False,
) -> Outcome:
    """Solve for the `free` columns. With `start`, `values` are known to be feasible."""
    touched = timed.rows_with(free)
    activity = timed.matrix @ values
    if ((activity < timed.rows.lower - _FEASIBLE) | (activity > timed.rows.upper + _FEASIBLE))[rows & ~touched].any():
        return Outcome("infeasible")
    if not free.any():
        return Outcome("optimal", values, timed.program.value(values))
    part = timed.part(free, rows & touched, values)
    try:
        if integers and part.program.integer.any():
            outcome = solve_exactly(open_quick(part.program), limits.quiet(), values[free] if start else None)
        else:
            outcome = solve_linear(part.continuous(), limits)
    except SolverError:
        return Outcome("stopped")
    if outcome.point is None:
        return outcome
    point = values.copy()
    point[free] = outcome.point
    return Outcome(outcome.ending, point, outcome.bound)


class Sweep:
    """One pass through time, in which the `movable` integers may change."""

    def __init__(self, timed: TimedProgram, movable: Bools, counted: Bools | None = None) -> None:
        self.timed = timed
        self.movable = movable
        self.edges = [0, *self._cuts(movable if counted is None else counted), timed.count]

    def _cuts(self, counted: Bools) -> Iterator[int]:
        before, severed = self.timed.before(counted), self.timed.crossings(with_columns=False)
        start = 0
        while before[-1] - before[start] > _WINDOW_INTEGERS * (1 + _LEEWAY):
            low, high = np.searchsorted(before, before[start] + _WINDOW_INTEGERS * np.array([1 - _LEEWAY, 1 + _LEEWAY]))
            if low >= self.timed.count:
                return
            start = int(low + np.argmin(severed[low : high + 1]))
            yield start

    def run(self, base: Floats, plan: Floats | None, limits: Limits) -> Floats | None:
        """A plan, made window by window from the relaxed plan `base`. Each window starts from `plan`'s integers."""
        integer = self.timed.program.integer
        point, decided = np.where(integer, base if plan is None else plan, base), np.zeros_like(integer)
        count = len(self.edges) - 1
        for window in range(count):
            limits.monitor.progress(f"split: window {window + 1} of {count}")
            share = limits.share(2 / (count - window + 1))
            found, reach = None, 0
            while found is None:
                if limits.over or (reach and self._range(window, reach // 2) == (0, self.timed.count)):
                    return None
                # The plan around a window may leave it no way out, so it takes in more on both sides until it has one.
                found = self._window(self._range(window, reach), point, decided, plan is not None, share, limits)
                reach = 2 * reach or 1
            point = found
            decided = integer & (self.timed.period >= 0) & (self.timed.period < self.edges[window + 1])
        return point

    def _range(self, window: int, reach: int) -> tuple[int, int]:
        """A window's periods, with those after it that its rows reach into."""
        start, end = self.edges[max(window - reach, 0)], self.edges[min(window + 1 + reach, len(self.edges) - 1)]
        first, last = self.timed.row_spans
        reached = last[(first < end) & (last - first < self.timed.count / 2)].max(initial=0)
        return start, int(max(end, reached + 1))

    def _window(
        self, periods: tuple[int, int], point: Floats, decided: Bools, has_plan: bool, share: Limits, limits: Limits
    ) -> Floats | None:
        timed, integer = self.timed, self.timed.program.integer
        inside = (timed.spans[1] >= periods[0]) & (timed.spans[0] < periods[1])
        later = integer & ~inside & ~decided
        rows = timed.rows_with(inside) & ~timed.rows_with(later)
        # A row that joins the window to later integers can't be dropped for good, so those integers are free too.
        joining = timed.rows_with(inside & integer & (timed.period >= 0)) & ~rows
        beyond = later & (np.bincount(timed.rows.columns[joining[timed.row_of_term]], minlength=len(point)) > 0)
        rows |= joining
        free = (inside | beyond) & (~integer | self.movable)
        if not has_plan and (fits := _solved(timed, free & integer, rows, point, share).point) is not None:
            return fits
        start = _solved(timed, free & ~integer, rows, point, limits).point if has_plan else None
        if start is None:
            outcome = _solved(timed, free, rows, point, share.within(_FOLLOWING_SECONDS))
            is_late = outcome.point is None and outcome.ending == "stopped"
            return _solved(timed, free, rows, point, replace(limits, gap=1.0)).point if is_late else outcome.point
        better = _solved(timed, free, rows, start, share.within(_WINDOW_SECONDS), start=True).point
        return start if better is None else better
