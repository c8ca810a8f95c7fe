"""The continuous products of a Problem, with a column for each factor."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from evdsl.ir.affine import Affine
from evdsl.ir.arrays import Floats, Ints
from evdsl.ir.atoms import Origin, Product
from evdsl.ir.draft import Draft
from evdsl.ir.keys import unlabelled
from evdsl.ir.problem import Problem


@dataclass(frozen=True)
class Products:
    """Column `result` is `factors[left]` times `factors[right]`."""

    origin: Origin
    result: Ints
    factors: Ints
    left: Ints
    right: Ints

    def errors(self, point: Floats) -> Floats:
        true = point[self.factors[self.left]] * point[self.factors[self.right]]
        return np.asarray(np.abs(point[self.result] - true) / np.maximum(np.abs(true), 0.1))

    def affines(self) -> tuple[Affine, Affine, Affine]:
        return tuple(map(Affine.of_columns, (self.result, self.factors[self.left], self.factors[self.right])))  # type: ignore[return-value]

    def entries(self, count: int) -> Origin:
        return replace(self.origin, labels=unlabelled(count))


def with_factor_columns(problem: Problem) -> tuple[Problem, Products, Affine]:
    """Give each factor that is a sum a column of its own. Also gives the sums, in the order of their columns."""
    atoms = [atom for atom in problem.atoms if isinstance(atom, Product)]
    factors = Affine.stack([atom.left for atom in atoms] + [atom.right for atom in atoms]).tidy()
    column, sums = factors.leading()[0], np.flatnonzero(factors.counts() > 1)
    half = len(factors) // 2
    squares = (factors.take(np.arange(half)) - factors.take(half + np.arange(half))).counts() == 0
    sums = sums[(sums < half) | ~squares[sums % half]]
    draft, origin = Draft(problem), replace(atoms[0].origin, statement="refined", labels=unlabelled(len(sums)))
    if len(sums):
        column[sums] = draft.add_columns(
            "refined.factor", origin, *factors.take(sums).range(problem.lower, problem.upper)
        ).ids
        draft.add_rows("refined.factor", origin, Affine.of_columns(column[sums]) - factors.take(sums), "==")
    column[half:][squares] = column[:half][squares]
    distinct, position = np.unique(column, return_inverse=True)
    products = Products(
        origin, np.concatenate([atom.result for atom in atoms]), distinct, position[:half], position[half:]
    )
    return replace(draft.problem(), atoms=()), products, factors.take(sums)
