"""Fixing columns and taking them out of a Problem, which leaves it far smaller, and linear where a factor is fixed."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from evdsl.ir.affine import Affine
from evdsl.ir.arrays import Bools, Floats
from evdsl.ir.atoms import Atom, Product
from evdsl.ir.problem import Goal, Problem, Rows
from evdsl.passes.bounds.propagation import implied_bounds
from evdsl.passes.compaction import with_affines

_FEASIBLE = 1e-7


@dataclass(frozen=True, eq=False)
class Restriction:
    """`problem` has only the `free` columns. `values` has those of the other columns."""

    problem: Problem
    free: Bools
    values: Floats

    def widened(self, point: Floats) -> Floats:
        point_in_full = self.values.copy()
        point_in_full[self.free] = point
        return point_in_full


def restrict(problem: Problem, goals: tuple[Goal, ...], held: Bools, values: Floats) -> Restriction | None:
    """None if the held values already break a row. The only atoms that passes leave are products."""
    lower, upper = np.where(held, values, problem.lower), np.where(held, values, problem.upper)
    columns = tuple(replace(family, lower=lower[family.place], upper=upper[family.place]) for family in problem.columns)
    problem = replace(problem, columns=columns, goals=goals)
    box = implied_bounds(replace(problem, atoms=(), box=None))
    # A range that closed in from both sides has rounding in it, and is left to the solver.
    free = (box.lower < box.upper) | ~(problem.integral | (box.lower == lower) | (box.upper == upper))
    lower, upper = np.where(free, lower, box.lower), np.where(free, upper, box.lower)
    rows, atoms, staying = list(problem.rows), [], free.copy()
    for atom in problem.atoms:
        assert isinstance(atom, Product)
        linear, product = _split(atom, ~free, np.where(free, 0.0, lower))
        rows.append(linear)
        atoms += [product] if len(product) else []
        # Refinement and cones take their operands as they are, so those keep their fixed columns.
        staying[np.concatenate([product.result, product.left.column, product.right.column])] = True
    for cones in problem.cones:
        staying[np.append(cones.block.head.column, cones.block.body.column)] = True
    free, values = staying, np.where(staying, 0.0, lower)
    problem = with_affines(
        replace(problem, rows=tuple(rows), atoms=tuple(atoms)),
        lambda body: replace(body.terms_where(free[body.column]), constant=body.at(values)).tidy(),
    )

    binding = []
    for family in problem.rows:
        least, most = family.body.range(lower, upper)
        room = {"<=": (-most, -least), ">=": (least, most), "==": (np.minimum(least, -most), np.minimum(most, -least))}
        worst, best = room[family.sense]
        if (best < -_FEASIBLE).any():
            return None
        kept = np.flatnonzero((worst < 0) & (family.body.counts() > 0))
        if len(kept):
            binding.append(replace(family, origin=family.origin.take(kept), body=family.body.take(kept)))
    return Restriction(_renumbered(replace(problem, rows=tuple(binding)), free, lower, upper), free, values)


def _split(product: Product, fixed: Bools, values: Floats) -> tuple[Rows, Product]:
    """Rows for the entries that have a fixed factor, and the entries that have none."""
    is_linear = product.left.only_uses(fixed) | product.right.only_uses(fixed)
    linear = product.take(np.flatnonzero(is_linear))
    left, right = linear.left.at(values), linear.right.at(values)
    body = linear.left * right + linear.right * left - left * right - Affine.of_columns(linear.result)
    rows = Rows(f"{product.origin.statement}.held", linear.origin, body.tidy(), "==")
    return rows, product.take(np.flatnonzero(~is_linear))


def _renumbered(problem: Problem, free: Bools, lower: Floats, upper: Floats) -> Problem:
    number, columns, start = np.cumsum(free) - 1, [], 0
    for family in problem.columns:
        kept = np.flatnonzero(free[family.place])
        if len(kept):
            ids, origin = family.start + kept, family.origin.take(kept)
            columns.append(
                replace(
                    family,
                    origin=origin,
                    start=start,
                    lower=lower[ids],
                    upper=upper[ids],
                    integral=family.integral[kept],
                    unit=problem.units[ids],
                )
            )
            start += len(kept)
    problem = with_affines(problem, lambda body: replace(body, column=number[body.column]))
    atoms: list[Atom] = [
        replace(atom, result=number[atom.result]) for atom in problem.atoms if isinstance(atom, Product)
    ]
    box = problem.box
    if box is not None:
        kept = np.flatnonzero(free[: len(box.lower)])
        ends = {name: getattr(box, name)[kept] for name in ("lower", "upper", "lower_reason", "upper_reason")}
        box = replace(box, **ends)
    return replace(problem, columns=tuple(columns), atoms=tuple(atoms), box=box)
