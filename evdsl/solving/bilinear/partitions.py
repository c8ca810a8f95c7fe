"""Continuous products on a grid that is refined where it matters.

Each factor has break points, and binaries that choose one interval; products that share a factor share them.
A product is a weighted mean of its values at the corners of the chosen cell, which is that cell's envelope.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from evdsl.ir.affine import Affine
from evdsl.ir.arrays import NO_FLOATS, NO_INTS, Floats, Ints, flagged, offsets, runs
from evdsl.ir.atoms import Origin, Product
from evdsl.ir.draft import Draft
from evdsl.ir.keys import unlabelled
from evdsl.ir.problem import Problem
from evdsl.passes.products.envelope import envelope

# A new interval reaches this share of the old one's width to either side of the point.
_REACH = 1 / 8
# An interval narrower than this share of its ends is lost in a solver's tolerance.
_NARROWEST = 1e-7
# A shared factor is split without its partners until its interval is this share of its range.
_SPLIT_ALONE = 1e-3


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


class Partition:
    """`low` and `high` bound the factors. Break point k, strictly between them, is `points[k]` of `owner[k]`."""

    def __init__(self, problem: Problem, products: Products) -> None:
        self.problem, self.products = problem, products
        self.low, self.high = problem.lower[products.factors], problem.upper[products.factors]
        self._owner, self._points = NO_INTS, NO_FLOATS

    def _breaks(self) -> tuple[Ints, Floats, Ints]:
        """Every break point with the ends, sorted: whose it is, its value, and where each factor's start."""
        each = np.arange(len(self.low))
        margin = _NARROWEST * np.maximum(np.abs(self._points), 1)
        inside = (self._points > self.low[self._owner] + margin) & (self._points < self.high[self._owner] - margin)
        owner = np.concatenate([each, self._owner[inside], each])
        points = np.concatenate([self.low, self._points[inside], self.high])
        order = np.lexsort((points, owner))
        return owner[order], points[order], offsets(owner, len(each))

    def refine(self, point: Floats, wrong: Ints) -> bool:
        """Split the intervals that hold the factors of the `wrong` products. False if none is wide enough."""
        owner, points, starts = self._breaks()
        at = np.clip(point[self.products.factors], self.low, self.high)
        passed = np.bincount(owner, points <= at[owner], len(at)).astype(np.int64)
        below = np.clip(starts[:-1] + passed - 1, starts[:-1], starts[1:] - 2)
        chosen = self._to_split(wrong, points[below + 1] - points[below])
        below = below[chosen]
        low, high, at = points[below], points[below + 1], at[chosen]
        reach = _REACH * (high - low)
        added = False
        for candidate in (at - reach, at + reach):
            useful = (candidate > low + reach / 2) & (candidate < high - reach / 2)
            useful &= reach > _NARROWEST * np.maximum(np.abs(at), 1)
            self._owner, self._points = (
                np.append(self._owner, chosen[useful]),
                np.append(self._points, candidate[useful]),
            )
            added |= bool(useful.any())
        return added

    def _to_split(self, wrong: Ints, widths: Floats) -> Ints:
        """A factor that many products share, such as a pool's quality, goes first: few binaries tighten them all."""
        left, right = self.products.left, self.products.right
        uses = np.bincount(np.append(left, right))
        smallest = 100 * _NARROWEST * np.maximum(np.maximum(-self.low, self.high), 1)
        wide = widths > np.maximum(_SPLIT_ALONE * (self.high - self.low), smallest)
        pairs = ((left[wrong], right[wrong]), (right[wrong], left[wrong]))
        return np.union1d(*(one[~(wide[other] & (uses[other] > uses[one]))] for one, other in pairs))

    def enveloped(self) -> Draft:
        """The problem with one envelope per product, over the factors' present ranges."""
        draft, products = Draft(self.problem), self.products
        narrowed = (self.low > self.problem.lower[products.factors]) | (
            self.high < self.problem.upper[products.factors]
        )
        if narrowed.any():
            factors, origin = Affine.of_columns(products.factors), products.entries(len(self.low))
            draft.add_rows("refined.low", origin, factors - self.low, ">=")
            draft.add_rows("refined.high", origin, factors - self.high, "<=")
            ranges = [(self.low[side], self.high[side]) for side in (products.left, products.right)]
            for role, body, sense in envelope(*products.affines(), *ranges):
                draft.add_rows(f"refined.{role}", products.entries(len(body)), body, sense)
        return draft

    def relaxation(self) -> Problem:
        draft, products = self.enveloped(), self.products
        owner, points, starts = self._breaks()
        counts = np.diff(starts)
        gridded = np.flatnonzero((counts[products.left] > 2) | (counts[products.right] > 2))
        if not len(gridded):
            return draft.problem()

        def columns(role: str, count: int, integer: bool = False) -> Affine:
            return Affine.of_columns(draft.add_columns(f"refined.{role}", products.entries(count), 0, 1, integer).ids)

        def rows(role: str, body: Affine, sense: str) -> None:
            draft.add_rows(f"refined.{role}", products.entries(len(body)), body, sense)

        weight = columns("weight", len(points))
        rows("weights", weight.gathered(owner, len(counts)) - 1, "==")
        rows("factor_value", (weight * points).gathered(owner, len(counts)) - Affine.of_columns(products.factors), "==")
        # A binary per inner break point says on which side of it the factor lies.
        inner = np.flatnonzero(~flagged(np.append(starts[:-1], starts[1:] - 1), len(points)))
        beyond = columns("beyond", len(inner), integer=True)
        for role, first, count, allowed in (
            ("before", starts[owner[inner]], inner - starts[owner[inner]], -beyond + 1),
            ("after", inner + 1, starts[owner[inner] + 1] - inner - 1, beyond),
        ):
            row, position = runs(first, count)
            rows(role, weight.take(position).gathered(row, len(inner)) - allowed, "<=")

        left, right = products.left[gridded], products.right[gridded]
        product, step = runs(np.zeros(len(gridded), np.int64), counts[left] * counts[right])
        across, down = np.divmod(step, counts[right][product])
        corner = columns("corner", len(product))
        for side, place in ((left, across), (right, down)):
            _, position = runs(starts[side], counts[side])
            firsts = np.cumsum(counts[side]) - counts[side]
            rows("margin", corner.gathered(firsts[product] + place, len(position)) - weight.take(position), "==")
        values = points[starts[left][product] + across] * points[starts[right][product] + down]
        rows(
            "product",
            (corner * values).gathered(product, len(gridded)) - Affine.of_columns(products.result[gridded]),
            "==",
        )
        return draft.problem()
