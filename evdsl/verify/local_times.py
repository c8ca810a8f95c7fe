"""Give a result's instants the spec's own zone, and its periods their times."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from evdsl.data.sheet import TableData
from evdsl.ground.evaluator import Evaluator
from evdsl.ground.instants import has_times
from evdsl.ir import members, times
from evdsl.ir.arrays import Array, Ints
from evdsl.ir.expressions import Symbol
from evdsl.ir.figures import Chart, Figure, Schedule
from evdsl.ir.keys import Keys, Labels
from evdsl.ir.result import Culprit, Result, Series, Timing


def with_local_times(result: Result, evaluator: Evaluator, starts: Mapping[Symbol, Series]) -> Result:
    """`starts` has the time at which each member of a set of periods begins."""
    clock = _Clock(evaluator, starts)

    def each(named: Mapping[str, Series]) -> dict[str, Series]:
        return {name: clock.series(series) for name, series in named.items()}

    return replace(
        result,
        variables=each(result.variables),
        reports=each(result.reports),
        prices=each(result.prices),
        tables={name: each(table) for name, table in result.tables.items()},
        risks=tuple(
            replace(risk, promised=clock.series(risk.promised), reached=clock.series(risk.reached))
            for risk in result.risks
        ),
        figures=tuple(map(clock.figure, result.figures)),
        conflict=tuple(map(clock.culprit, result.conflict)),
        runaway=tuple(map(clock.culprit, result.runaway)),
    )


class _Clock:
    def __init__(self, evaluator: Evaluator, starts: Mapping[Symbol, Series]) -> None:
        self._evaluator = evaluator
        self._starts = {
            periods: (series.labels.keys, self._values(series.values)) for periods, series in starts.items()
        }

    @cached_property
    def _written(self) -> dict[int, times.Stamp]:
        """How the spec and its tables first wrote each instant."""
        tables = [item for item in self._evaluator.memo.fixed.values() if isinstance(item, TableData)]
        written = dict(self._evaluator.spellings)
        for table in reversed(tables):
            written.update(table.spellings)
        return written

    @cached_property
    def _known(self) -> Ints:
        return np.sort(np.fromiter(self._written, np.int64))

    def _stamp(self, code: int) -> times.Stamp:
        zone = self._evaluator.zone
        if code < times.FIRST_INSTANT:
            return times.Stamp.of(times.moment_of(code), times.spelling(code))
        if zone is None and code in self._written:
            return self._written[code]
        if zone is None and self._written:
            # Without a zone, a computed instant takes the offset of the last one that was written before it.
            before = self._known[max(int(np.searchsorted(self._known, code)) - 1, 0)]
            zone = self._written[int(before)].moment.tzinfo
        return times.Stamp.of(times.moment_of(code, zone))

    def _codes(self, codes: Ints) -> Ints:
        if not has_times(codes):
            return codes
        distinct, rows = np.unique(codes, return_inverse=True)
        local = [members.code(self._stamp(code)) if code >= times.FIRST_WALL else code for code in distinct.tolist()]
        return np.array(local, np.int64)[rows]

    def _member(self, value: object) -> object:
        moment = times.moment_in(value) if type(value) is str else None
        return value if moment is None else self._stamp(times.code_of(moment))

    def _values(self, values: Array) -> Array:
        if values.dtype != object:
            return values
        local = {text: self._member(text) for text in {value for value in values.tolist() if type(value) is str}}
        return np.fromiter((local[value] if type(value) is str else value for value in values), object, len(values))

    def _timing(self, labels: Labels) -> Timing | None:
        for position, axis in enumerate(labels.axes):
            for periods in getattr(axis, "origins", frozenset()) & self._starts.keys():
                keys, starts = self._starts[periods]
                if (keys.find(Keys.of(labels.keys.columns[position])) >= 0).all():
                    return Timing(position, keys, starts)
        return None

    def series(self, series: Series) -> Series:
        labels = series.labels
        if any(map(has_times, labels.keys.columns)):
            labels = replace(labels, keys=Keys.of(*map(self._codes, labels.keys.columns)))
        timing = series.timing or self._timing(labels)
        return replace(series, labels=labels, values=self._values(series.values), timing=timing)

    def figure(self, figure: Figure) -> Figure:
        """A figure over periods that have times gets an axis of time."""
        ticked = figure.index if isinstance(figure, Chart) else None
        index = figure.periods if ticked is None else ticked
        if not index or (starts := Series(index, np.zeros(len(index)), timing=self._timing(index)).starts()) is None:
            return figure
        hours = np.array([times.count_of(stamp.moment) for stamp in starts]) / times.HOUR
        if ticked is None and len(hours) == 1:
            return figure  # Nothing says when the only period ends.
        first = index.keys.columns[0][0] if ticked is None else 0
        edges = np.append(hours, 2 * hours[-1] - hours[-2:][0])

        def timed(positions: Array | float) -> Array:
            return np.asarray(np.interp(positions - first, np.arange(len(edges)), edges))

        if isinstance(figure, Schedule):
            bars = (replace(one, start=float(timed(one.start)), end=float(timed(one.end))) for one in figure.activities)
            return replace(figure, activities=tuple(bars), time=starts[0].axis, periods=None, x_label="")
        if not isinstance(figure, Chart):
            return figure
        lines, limits = (
            tuple(replace(line, x=timed(line.x)) for line in group) for group in (figure.lines, figure.limits)
        )
        figure = replace(figure, lines=lines, limits=limits, time=starts[0].axis, periods=None, x_label="")
        return figure if ticked is None else replace(figure, ticks=(), index=None, style="holds")

    def culprit(self, culprit: Culprit) -> Culprit:
        index = {name: str(self._member(one)) if isinstance(one, str) else one for name, one in culprit.index.items()}
        return replace(culprit, index=index)
