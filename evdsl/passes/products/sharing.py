"""Products in a normal form, so that equal ones share a column. Exact: it only rewrites expressions.

Before:  r = (a + L) (b + R)
After:   a b + a R + b L + sum c_k w_k  stands for r, where each w_k = f_k g_k is a product that occurs once

A sum of integers is multiplied out, as each term then has an exact form, and the other factor is not split. Short
continuous sums are multiplied out too, since `q * (x + y)` is tighter when it shares `q * x` and `q * y`.
In the result, a product's `left` is a single integer column wherever it has such a factor.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from evdsl.ir.affine import Affine
from evdsl.ir.arrays import NO_INTS, Bools, Floats, Ints, distinct, flagged, mixed, runs
from evdsl.ir.atoms import Product
from evdsl.ir.draft import Draft
from evdsl.ir.keys import Keys
from evdsl.ir.problem import Problem
from evdsl.passes.bounds.intervals import as_square, times
from evdsl.passes.bounds.propagation import propagate
from evdsl.passes.compaction import with_affines
from evdsl.passes.monotonicity import find_monotonicity
from evdsl.passes.rewrite import Rewrite, box_of

# Two continuous sums are multiplied out only up to this many products, since each takes an envelope.
_MOST_TERMS = 64
# Sums are numbered from here, above every column, so that a pair of factors packs into one integer.
_FIRST_SUM = 1 << 30


def run(problem: Problem) -> Problem:
    if _in_normal_form(problem, [atom for atom in problem.atoms if isinstance(atom, Product)]):
        return problem
    sharing = _Sharing(problem)
    shared = sharing.run()
    if sharing.nested:
        return find_monotonicity(propagate(shared))
    return replace(shared, monotonicity=find_monotonicity(shared).monotonicity) if sharing.others else shared


def _in_normal_form(problem: Problem, products: list[Product]) -> bool:
    """Whether each product is an integer column times a continuous one already, and none occurs twice."""
    for factor, is_integral in ((part, part is atom.left) for atom in products for part in (atom.left, atom.right)):
        is_column = (factor.counts() == 1).all() and (factor.value == 1).all() and not factor.constant.any()
        if not is_column or (problem.integral[factor.column] != is_integral).any():
            return False
    pairs = np.concatenate([NO_INTS, *(atom.left.tidy().column << 31 | atom.right.tidy().column for atom in products)])
    return len(distinct(pairs)) == len(pairs)


class _Register:
    """Numbers keys in the order in which they first come."""

    def __init__(self) -> None:
        self._sorted = NO_INTS
        self._numbers = NO_INTS

    def add(self, keys: Ints) -> tuple[Ints, Ints]:
        """Each key's number, and the positions of those that are new."""
        fresh = np.flatnonzero(~np.isin(keys, self._sorted))
        fresh = np.sort(fresh[np.unique(keys[fresh], return_index=True)[1]])
        merged = np.concatenate([self._sorted, keys[fresh]])
        order = np.argsort(merged, kind="stable")
        self._numbers = np.concatenate([self._numbers, len(self._sorted) + np.arange(len(fresh))])[order]
        self._sorted = merged[order]
        return self._numbers[np.searchsorted(self._sorted, keys)], fresh


class _Sharing:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.draft = Draft(problem)
        self.box = box_of(problem)
        self.sums = _Register()
        self.pairs = _Register()
        self.position = np.full(problem.width, -1)
        self.definitions = Affine.stack([]).tidy()
        self.nested = self.others = False

    def run(self) -> Problem:
        self.draft.atoms = []
        for atom in self.problem.atoms:
            self.nested |= any((self.position[part.column] >= 0).any() for part in atom.operands.values())
            if isinstance(atom, Product):
                first_new = self.draft.width
                definition = self._expand(atom.with_operands(self._substituted)).tidy()
                self._record(atom, definition, first_new)
                self.position[atom.result] = len(self.definitions) + np.arange(len(atom))
                self.definitions = Affine.stack([self.definitions, definition]).tidy()
            else:
                self.others = True
                self.draft.atoms.append(atom)
        self.position = np.pad(self.position, (0, self.draft.width - self.problem.width), constant_values=-1)
        # Cones made from squares may stand before a product that they use.
        self.nested |= any(
            (self.position[part.column] >= 0).any() for atom in self.draft.atoms for part in atom.operands.values()
        )
        return replace(with_affines(self.draft.problem(), self._substituted), box=self.box)

    def _record(self, atom: Product, definition: Affine, first_new: int) -> None:
        """Keep a record of the entries that changed. One that only moved to a new column of its own did not."""
        column = definition.leading()[0]
        moved = (definition.counts() == 1) & (definition.constant == 0) & (column >= first_new)
        moved &= Keys.of(column).first_occurrence() == np.arange(len(atom))
        if len(changed := np.flatnonzero(~moved)):
            rewrite = Rewrite(self.draft, atom.take(changed), "sharing", restates=True)
            rewrite.substitutes(definition.take(changed))
            rewrite.finish()

    def _substituted(self, body: Affine) -> Affine:
        return body.replaced(self.position, self.definitions)

    def _expand(self, atom: Product) -> Affine:
        left, right = atom.left.tidy(), atom.right.tidy()
        integral = self.draft.so_far.integral
        counts = left.counts(), right.counts()
        discrete = left.only_uses(integral), right.only_uses(integral)
        short = (np.minimum(*counts) == 1) | (counts[0] * counts[1] <= _MOST_TERMS)
        both = ~discrete[0] & ~discrete[1] & short & ~flagged(as_square(atom)[0], len(atom))
        by_left = discrete[0] & (~discrete[1] | (self._steps(left) <= self._steps(right)))
        firsts, first_weight, first_starts = _factors(left, both | by_left)
        seconds, second_weight, second_starts = _factors(right, both | (discrete[1] & ~by_left))
        per_first = np.diff(second_starts)
        entry, step = runs(np.zeros(len(atom), np.int64), np.diff(first_starts) * per_first)
        one, other = first_starts[entry] + step // per_first[entry], second_starts[entry] + step % per_first[entry]
        pairs = self._pairs(atom, entry, firsts.take(one), seconds.take(other))
        products = (pairs * (first_weight[one] * second_weight[other])).gathered(entry, len(atom))
        return Affine.sum([products, left * right.constant, right.terms * left.constant])

    def _steps(self, body: Affine) -> Floats:
        """About how many binaries it takes to spell out an integer factor."""
        spans = (self.box.upper - self.box.lower)[body.column]
        return np.bincount(body.row, np.log2(1 + np.maximum(spans, 1)), len(body)).astype(float)

    def _pairs(self, atom: Product, entry: Ints, one: Affine, other: Affine) -> Affine:
        """The column of each product of two normalised factors."""
        columns = self.draft.so_far
        names = (self._name(one), self._name(other))
        column = one.leading()[0]
        itself = (names[0] == names[1]) & (one.counts() == 1) & columns.integral[column]
        itself &= (columns.lower[column] >= 0) & (columns.upper[column] <= 1)
        real = np.flatnonzero(~itself)
        number, fresh = self.pairs.add((np.minimum(*names) << 31 | np.maximum(*names))[real])
        column[real] = self.problem.width + number
        fresh = real[fresh]
        if len(fresh):
            one, other = one.take(fresh), other.take(fresh)
            origin = atom.origin.take(entry[fresh])
            costs = [
                np.where((f.counts() == 1) & columns.integral[f.leading()[0]], np.minimum(self._steps(f), 1e3), np.inf)
                for f in (one, other)
            ]
            swap = len(fresh) * (costs[1] < costs[0])
            own = np.arange(len(fresh))
            factors = Affine.stack([one, other]).tidy()
            integral = one.is_integral(columns.integral) & other.is_integral(columns.integral)
            result = self.draft.add_columns(f"{origin.statement}.product", origin, integral=integral).ids
            self.draft.atoms.append(
                Product(origin, result, factors.take(own + swap), factors.take(own + len(fresh) - swap))
            )
            self._extend_box(
                *times(one.range(self.box.lower, self.box.upper), other.range(self.box.lower, self.box.upper))
            )
        return Affine.of_columns(column)

    def _name(self, factor: Affine) -> Ints:
        """A factor's column, or for a sum a number that equal sums share."""
        names = factor.leading()[0]
        sums = np.flatnonzero(factor.counts() > 1)
        if len(sums):
            terms = factor.take(sums)
            assert terms.starts is not None
            # Dropping the last bits lets 2x + 6y and x + 3y match despite rounding.
            bits = (terms.value.view(np.uint64) + np.uint64(8)) >> np.uint64(4)
            digests = np.add.reduceat(mixed(mixed(terms.column.astype(np.uint64)) ^ bits), terms.starts[:-1])
            names[sums] = _FIRST_SUM + self.sums.add(digests.view(np.int64))[0]
        return names

    def _extend_box(self, low: Floats, high: Floats) -> None:
        box = self.box
        reason = np.full(len(low), len(self.box.reasons))
        self.box = replace(
            box,
            lower=np.append(box.lower, low),
            upper=np.append(box.upper, high),
            lower_reason=np.append(box.lower_reason, reason),
            upper_reason=np.append(box.upper_reason, reason),
            reasons=(*box.reasons, self.draft.atoms[-1].origin),
        )


def _factors(body: Affine, split: Bools) -> tuple[Affine, Floats, Ints]:
    """Each entry as a weighted sum of factors that lead with 1: a factor per term if `split`, else one in all."""
    assert body.starts is not None
    leads = split[body.row] | flagged(body.starts[:-1], len(body.row) + 1)[:-1]
    factor = np.cumsum(leads) - 1
    weight = body.value[leads]
    factors = Affine(factor, body.column, body.value / weight[factor], np.zeros(len(weight)))
    return factors.tidy(), weight, np.append(0, np.cumsum(leads))[body.starts]
