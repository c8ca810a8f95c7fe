"""The integers of a long program, decided window by window.

A relaxed plan stands in for the time outside the window.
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
from evdsl.solving.confirmation import is_proven_infeasible
from evdsl.solving.integrality import solve_exactly

# A window holds at least this many integers that may change. It grows up to _FAR times to end where the fewest rows
# of all are severed, which may come only once a day, and else up to _NEAR times to end at the best place there.
_WINDOW_INTEGERS, _NEAR, _FAR = 150, 2, 40
# What a window gets when it already has a plan, and what integers that merely follow from the rest get.
_WINDOW_SECONDS, _FOLLOWING_SECONDS = 2.0, 10.0
_FEASIBLE = 1e-6


class NoPlan(Exception):
    """A part of the program is proven to be infeasible, and so the whole is."""


def relaxed(timed: TimedProgram, decided: Bools, values: Floats, limits: Limits) -> Outcome:
    """The best plan with the `decided` integers at their values, and the others free to be fractions.

    The rows of those others are left out, which is much quicker, unless they hold a column with a cost or no bound.
    So are the rows of a column that mostly serves them: one that is in a row that is left out, and in no equation.
    """
    program = timed.program
    undecided = program.integer & ~decided
    weighty = (program.cost != 0) | np.isinf(program.upper - program.lower)
    stays = timed.rows_with(weighty)
    left_out = timed.rows_with(undecided) & ~stays
    serving = timed.columns_in(left_out) & ~timed.columns_in(timed.rows.lower == timed.rows.upper) & ~decided
    rows = ~(left_out | timed.rows_with(serving)) | stays
    free = ~program.integer | (undecided & (timed.columns_in(rows) | weighty))
    values = np.where(decided, values, np.clip(0, program.lower, program.upper))
    return _solved(timed, free, rows, values, limits, integers=False)


def completed(timed: TimedProgram, decided: Bools, values: Floats, limits: Limits) -> Floats | None:
    """The plan with values for its undecided integers, if any fit the rest as it stands."""
    free = timed.program.integer & ~decided
    return _solved(timed, free, np.ones(len(timed.rows), bool), values, limits.within(_FOLLOWING_SECONDS)).point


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
        # The columns that share no row with one that has a period, such as a charge on a peak, are in every window.
        self.timeless = (timed.period < 0) & ~timed.columns_in(np.isfinite(timed.row_spans[0]))
        self.edges = [0, *self._cuts(movable if counted is None else counted), timed.count]

    def _cuts(self, counted: Bools) -> Iterator[int]:
        before, severed = self.timed.before(counted)[:-1], self.timed.crossings(with_columns=False)
        quiet = severed <= severed[1:].min(initial=np.inf)
        start = 0
        while (low := int(np.searchsorted(before, before[start] + _WINDOW_INTEGERS))) < len(before):
            near, far = (np.searchsorted(before, before[start] + _WINDOW_INTEGERS * one) for one in (_NEAR, _FAR))
            found = np.flatnonzero(quiet[low : far + 1])
            start = low + int(found[0] if len(found) else np.argmin(severed[low : near + 1]))
            yield start

    def run(self, base: Floats, plan: Floats | None, limits: Limits) -> Floats | None:
        """A plan, made window by window with `base` for the time ahead. Each window starts from `plan`'s integers."""
        integer = self.timed.program.integer
        point, decided = np.where(integer, base if plan is None else plan, base), np.zeros_like(integer)
        count = len(self.edges) - 1
        # A window's objective holds that of all time, so the gap is shared among them.
        limits = replace(limits, gap=limits.gap / count)
        fractional = self.timed.continuous()
        # A window's integers may be hard to decide, which is wasted if a later one has no plan even in fractions.
        if plan is None and any(self._is_impossible(fractional, one, limits) for one in range(count)):
            raise NoPlan
        for window in range(count):
            limits.monitor.progress(f"split: window {window + 1} of {count}")
            share = limits.share(2 / (count - window + 1))
            found, reach = None, 0
            while found is None:
                is_whole = self._range(window, reach // 2)[:2] == (0, self.timed.count)
                if limits.over or (reach and (is_whole or plan is not None)):
                    return None
                # The plan around a window may leave it no way out, so it takes in more on both sides until it has one.
                found = self._window(self._range(window, reach), point, decided, plan is not None, share, limits)
                if found is None and plan is None and not reach and self._is_impossible(self.timed, window, limits):
                    raise NoPlan
                reach = 2 * reach or 1
            point = found
            decided = integer & (self.timed.period >= 0) & (self.timed.period < self.edges[window + 1])
        return point

    def _is_impossible(self, timed: TimedProgram, window: int, limits: Limits) -> bool:
        """Whether two solvers agree that the rows which lie wholly within a window can't all hold."""
        begin, _, horizon = self._range(window, 0)
        inside = (timed.period < 0) | ((timed.period >= begin) & (timed.period < horizon))
        rows = ~timed.rows_with(~inside)
        part = timed.part(timed.columns_in(rows), rows, np.zeros(len(inside))).program
        return is_proven_infeasible(part, limits.within(2 * _FOLLOWING_SECONDS))

    def _range(self, window: int, reach: int) -> tuple[int, int, int]:
        """A window's start and end, and the end of the periods that its rows reach into."""
        start, end = self.edges[max(window - reach, 0)], self.edges[min(window + 1 + reach, len(self.edges) - 1)]
        first, last = self.timed.row_spans
        reached = last[(first < end) & (last - first < self.timed.count / 2)].max(initial=0)
        return start, end, int(max(end, reached + 1))

    def _window(
        self,
        periods: tuple[int, int, int],
        point: Floats,
        decided: Bools,
        has_plan: bool,
        share: Limits,
        limits: Limits,
    ) -> Floats | None:
        timed, integer = self.timed, self.timed.program.integer
        begin, end, horizon = periods
        inside = ((timed.spans[1] >= begin) & (timed.spans[0] < horizon)) | self.timeless
        later = integer & ~inside & ~decided
        rows = timed.rows_with(inside) & ~timed.rows_with(later)
        # A row that joins the window to later integers can't be dropped for good, so those integers are free too.
        joining = timed.rows_with(inside & integer & (timed.period >= 0)) & ~rows
        beyond = later & timed.columns_in(joining)
        # One that begins after the window's end and is cut by the horizon is left to the next window.
        first, last = timed.row_spans
        rows = (rows | joining) & ~((first >= end) & (first < horizon) & (last >= horizon))
        free = (inside | beyond) & (~integer | self.movable)
        if not has_plan and (fits := _solved(timed, free & integer, rows, point, share).point) is not None:
            return fits
        if not has_plan:
            outcome = _solved(timed, free, rows, point, share.within(_FOLLOWING_SECONDS))
            is_late = outcome.point is None and outcome.ending == "stopped"
            return _solved(timed, free, rows, point, replace(limits, gap=1.0)).point if is_late else outcome.point
        if (start := _solved(timed, free & ~integer, rows, point, limits).point) is None:
            return None
        better = _solved(timed, free, rows, start, share.within(_WINDOW_SECONDS), start=True).point
        return start if better is None else better
