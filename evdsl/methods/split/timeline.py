"""A program whose columns are placed in time, and the parts that can be cut out of it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from evdsl.ir.arrays import Bools, Floats, Ints, largest, smallest, total
from evdsl.ir.keys import unlabelled
from evdsl.ir.program import Program, RowBlock


@dataclass(frozen=True, eq=False)
class TimedProgram:
    """`period` is each column's position in time, from 0 to `count`, or -1 for one that has no period."""

    program: Program
    period: Ints
    count: int

    @cached_property
    def rows(self) -> RowBlock:
        return self.program.all_rows()

    @cached_property
    def matrix(self) -> sparse.csr_array:
        rows = self.rows
        return sparse.csr_array((rows.values, rows.columns, rows.starts), (len(rows), len(self.period)))

    @cached_property
    def row_of_term(self) -> Ints:
        return np.repeat(np.arange(len(self.rows)), np.diff(self.rows.starts))

    def rows_with(self, columns: Bools) -> Bools:
        """The rows that hold any of these columns."""
        return np.bincount(self.row_of_term[columns[self.rows.columns]], minlength=len(self.rows)) > 0

    def columns_in(self, rows: Bools) -> Bools:
        """The columns that any of these rows holds."""
        return np.bincount(self.rows.columns[rows[self.row_of_term]], minlength=len(self.period)) > 0

    def part(self, free: Bools, rows: Bools, values: Floats) -> TimedProgram:
        """The program of the `free` columns and these rows, with the other columns at their `values`."""
        program, held = self.program, np.where(free, 0.0, values)
        matrix = self.matrix[np.flatnonzero(rows)]
        moved, matrix = matrix @ held, matrix[:, np.flatnonzero(free)]
        starts, columns = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)
        lower, upper = self.rows.lower[rows] - moved, self.rows.upper[rows] - moved
        block = RowBlock("rows", unlabelled(len(moved)), starts, columns, matrix.data, lower, upper)
        lower, upper, cost = (array[free] for array in (program.lower, program.upper, program.cost))
        inner = Program(lower, upper, program.integer[free], cost, program.value(held), program.scale, (block,))
        return TimedProgram(inner, self.period[free], self.count)

    def continuous(self) -> TimedProgram:
        return replace(self, program=replace(self.program, integer=np.zeros_like(self.program.integer)))

    @cached_property
    def row_spans(self) -> tuple[Floats, Floats]:
        """The first and last period among each row's columns. They are infinite for a row that has none."""
        at = self.period[self.rows.columns]
        row, at = self.row_of_term[at >= 0], at[at >= 0].astype(float)
        return smallest(row, at, len(self.rows), np.inf), largest(row, at, len(self.rows), -np.inf)

    @cached_property
    def spans(self) -> tuple[Floats, Floats]:
        """The first and last period that each column bears on.

        One without a period, such as a month's peak, bears on those of its rows. If they have none either, it goes
        with the latest of the columns that it shares them with.
        """
        timed, size = self.period >= 0, len(self.period)
        terms = np.flatnonzero(~timed[self.rows.columns])
        row, column = self.row_of_term[terms], self.rows.columns[terms]
        first = np.where(timed, self.period, smallest(column, self.row_spans[0][row], size, np.inf))
        last = np.where(timed, self.period, largest(column, self.row_spans[1][row], size, -np.inf))
        while True:
            latest = largest(column, largest(row, last[column], len(self.rows), -np.inf)[row], size, -np.inf)
            if not (fresh := np.isinf(last) & np.isfinite(latest)).any():
                return np.where(np.isinf(last), 0, first), np.where(np.isinf(last), self.count - 1, last)
            first[fresh] = last[fresh] = latest[fresh]

    def crossings(self, with_columns: bool) -> Floats:
        """For a cut before each period: how many rows it severs, and how many terms of columns without a period."""
        first, last = (ends[np.isfinite(self.row_spans[0])] for ends in self.row_spans)
        weights = np.ones(len(first))
        if with_columns:
            first, last = np.append(first, self.spans[0]), np.append(last, self.spans[1])
            weights = np.append(weights, np.bincount(self.rows.columns, minlength=len(self.period)))
        steps = total(np.append(first, last).astype(np.int64) + 1, np.append(weights, -weights), self.count + 1)
        return np.cumsum(steps)[: self.count]

    def before(self, columns: Bools) -> Ints:
        """How many of these columns lie before each period, and before the end."""
        counts = np.bincount(self.period[columns & (self.period >= 0)], minlength=self.count)
        return np.append(0, np.cumsum(counts))
