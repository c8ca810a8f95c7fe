"""Feasibility probes: fix some columns of a few rows and cones, and ask whether the rest can be chosen to fit."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from evdsl.explain.meaning import lengths, sizes, values
from evdsl.ir.affine import Affine
from evdsl.ir.arrays import NO_INTS, Bools, Floats, Ints, flagged, largest
from evdsl.ir.assembly import all_cones
from evdsl.ir.magnitudes import unit_for
from evdsl.ir.problem import Cones, Problem, Rows
from evdsl.ir.program import ConeBlock, Program, RowBlock
from evdsl.solving.cones.balance import factors_of
from evdsl.solving.scaling.units import term_sizes

# Gives an optimal point, or None if it couldn't find one.
Solve = Callable[[Program], Floats | None]
Selection = dict[Rows | Cones, Ints]

# What floating point may lose, relative to the size of a row's terms.
_ROUNDING = 1e-13
# With terms above this, a solver's refusal is confirmed at another scale.
_LARGE = 1e5
# Between these two a miss proves nothing either way, so that no solver's tolerance makes a counterexample.
_ADMITTED, _REFUSED = 1e-8, 2e-6
# A rotated cone is surely met only if its length is within this share of the root of its product.
_NEAR_PRODUCT = 1e-4


def cones_at(block: ConeBlock, rows: Ints) -> ConeBlock:
    """Some of a block's cones, by rising position."""
    kept = np.flatnonzero(flagged(rows, len(block))[block.owner])
    return ConeBlock(block.head.take(rows), block.body.take(kept), np.searchsorted(rows, block.owner[kept]))


@dataclass(frozen=True)
class Verdicts:
    """For each probe, whether it is surely feasible or surely infeasible. One that is neither is too close to call."""

    admitted: Bools
    refused: Bools


@dataclass(frozen=True, eq=False)
class System:
    """A small system `rows <= 0` and `cones`. Its column k is the Problem's column `columns[k]`."""

    columns: Ints
    rows: Affine
    cones: ConeBlock

    @classmethod
    def of(cls, selection: Mapping[Rows | Cones, Ints], further_columns: Ints = NO_INTS) -> System:
        sides = []
        cones = []
        for family, entries in selection.items():
            if isinstance(family, Cones):
                cones.append(replace(family, block=cones_at(family.block, entries)))
            else:
                body = family.body.take(entries)
                sides += [body * sign for sign in family.signs]
        rows = Affine.stack(sides).tidy()
        block = all_cones(Problem(cones=tuple(cones)))
        columns = np.unique(np.concatenate([further_columns, rows.column, block.head.column, block.body.column]))
        local = cls(columns, rows, block).local
        return cls(columns, local(rows), ConeBlock(local(block.head), local(block.body), block.owner))

    def local(self, body: Affine) -> Affine:
        """An expression over the Problem's columns, in this system's numbering."""
        return replace(body, column=np.searchsorted(self.columns, body.column))

    def scaled(self, magnitudes: Floats) -> System:
        """With each column in `unit_for` its magnitude, and rows and cones in units that suit their terms."""
        units = unit_for(magnitudes)

        def divided(body: Affine, by: Floats) -> Affine:
            return replace(body, value=body.value * units[body.column]) * (1 / by)

        head, body, owner = self.cones.head, self.cones.body, self.cones.owner
        zoom = unit_for(largest(owner, term_sizes(body, magnitudes), len(head), 0))
        cones = ConeBlock(divided(head, zoom), divided(body, zoom[owner]), owner)
        return System(self.columns, divided(self.rows, unit_for(term_sizes(self.rows, magnitudes))), cones)

    def largest_terms(self, points: Floats) -> Floats:
        parts = [sizes(body, np.nan_to_num(points)) for body in (self.rows, self.cones.head, self.cones.body)]
        return np.asarray(np.concatenate(parts).max(axis=0, initial=1))

    def judge(self, lower: Floats, upper: Floats, integer: Bools, solve: Solve) -> Verdicts:
        """Decide the probes. Each is a column of `lower` and `upper`, which bound the system's columns.

        A point that the solver finds is evaluated here again, so that the solver's tolerance decides nothing.
        """
        points = lower.copy()
        is_open = np.asarray((lower < upper).any(axis=1))
        if is_open.any():
            # Independent blocks cost an LP little, but multiply a MILP's search.
            step = 1 if integer[is_open].any() else lower.shape[1]
            for first in range(0, lower.shape[1], step):
                batch = np.s_[:, first : first + step]
                points[batch] = self._nearest(lower[batch], upper[batch], is_open, integer, solve)
        outside = lengths(self.cones.body, self.cones.owner, len(self.cones), points) - values(self.cones.head, points)
        miss = np.concatenate([values(self.rows, points), outside])
        size = np.concatenate([sizes(self.rows, points), sizes(self.cones.head, points)])
        admitted = (miss <= _ADMITTED + _ROUNDING * size).all(axis=0) & ~self._breaks_a_product(points)
        # A solver spreads the miss over the rows, so there it is measured against the largest.
        allowed = _REFUSED * self.largest_terms(points) if is_open.any() else _REFUSED + 1e-9 * size
        refused = np.asarray((miss > allowed).any(axis=0))
        greatest = self.largest_terms(points)
        for probe in np.flatnonzero(refused & (greatest > _LARGE) & is_open.any()):
            refused[probe] = self._refuses_at_scale(
                lower[:, [probe]], upper[:, [probe]], integer, greatest[probe], solve
            )
        return Verdicts(np.asarray(admitted), refused)

    def _breaks_a_product(self, points: Floats) -> Bools:
        """Where one factor of `|e|^2 <= u v` dwarfs the other, the cone's miss is tiny however far off the point is."""
        if not len(self.cones):
            return np.zeros(points.shape[1], bool)
        rotated, plus, minus, rest = factors_of(self.cones)
        length = lengths(rest, self.cones.owner, len(self.cones), points)
        cap = np.sqrt(np.abs(values(plus, points) * values(minus, points)))
        return np.asarray((length > (1 + _NEAR_PRODUCT) * cap)[rotated].any(axis=0))

    def _refuses_at_scale(self, lower: Floats, upper: Floats, integer: Bools, greatest: float, solve: Solve) -> bool:
        """Among very large numbers a solver may overlook a point, so ask again in a larger unit."""
        unit = 1e-3 * greatest
        column_unit = np.where(integer | (upper[:, 0] - lower[:, 0] == 1), 1.0, unit)

        def scaled(body: Affine) -> Affine:
            return replace(body, value=body.value * column_unit[body.column]) * (1 / unit)

        cones = ConeBlock(scaled(self.cones.head), scaled(self.cones.body), self.cones.owner)
        system = System(self.columns, scaled(self.rows), cones)
        return bool(system.judge(lower / column_unit[:, None], upper / column_unit[:, None], integer, solve).refused[0])

    def _nearest(self, lower: Floats, upper: Floats, is_open: Bools, integer: Bools, solve: Solve) -> Floats:
        """For each probe, the point whose worst miss is least."""
        count = lower.shape[1]
        width = int(is_open.sum()) + 1
        fixed = np.where(is_open[:, None], 0, lower)
        number = np.cumsum(is_open) - 1

        def repeated(body: Affine, miss: float) -> Affine:
            terms = body.terms_where(is_open[body.column])
            row = np.append(terms.row, np.arange(len(body)))
            column = np.append(number[terms.column], np.full(len(body), width - 1))
            value = np.append(terms.value, np.full(len(body), miss))
            probe = np.arange(count)[:, None]
            places = (row + probe * len(body)).ravel(), (column + probe * width).ravel()
            return Affine(*places, np.tile(value, count), values(body, fixed).T.ravel()).tidy()

        def per_column(of_open: Floats, of_miss: float) -> Floats:
            return np.vstack([of_open[is_open], np.full(count, of_miss)]).T.ravel()

        owner = (self.cones.owner + np.arange(count)[:, None] * len(self.cones)).ravel()
        program = Program(
            # A cone is met only to a tolerance, so aim a little inside it.
            per_column(lower, -1e-4 if len(self.cones) else 0),
            per_column(upper, np.inf),
            np.tile(np.append(integer[is_open], False), count),
            per_column(np.zeros_like(lower), 1),
            cones=ConeBlock(repeated(self.cones.head, 1), repeated(self.cones.body, 0), owner),
        )
        found = solve(program.with_rows(RowBlock.of("probes", repeated(self.rows, -1), "<=")))
        fixed[is_open] = np.nan if found is None else found.reshape(count, width).T[:-1]
        return np.clip(np.where((integer & is_open)[:, None], np.rint(fixed), fixed), lower, upper)
