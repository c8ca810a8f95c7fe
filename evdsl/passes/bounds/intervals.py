"""Interval arithmetic on rows and atoms, for bound propagation.

A `limit` array holds every column's upper bound and then every column's negated lower bound.
"""

from collections.abc import Iterator, Sequence
from itertools import compress, pairwise

import numpy as np

from evdsl.ir.affine import Affine
from evdsl.ir.arrays import NO_FLOATS, NO_INTS, Bools, Floats, Ints, distinct, flagged, largest, smallest, total
from evdsl.ir.atoms import (
    Choice,
    Conditional,
    Function,
    Maximum,
    Norm,
    Piecewise,
    Product,
    Quotient,
    TailMean,
    Threshold,
)
from evdsl.ir.keys import Keys
from evdsl.ir.problem import Box, Problem

Range = tuple[Floats, Floats]
# Places in `limit`, their new bounds, and the row that gave each.
Tightened = tuple[Ints, Floats, Ints]

# The relative error of a sum, and the ratio of one term to the others past which that error matters to them.
_ROUNDING, _DWARFS = 1e-15, 1e5
_NEAR = 1e-9
# Terms and bounds are taken about this many at a time, so that the steps between stay in the processor's cache.
BLOCK = 1 << 14


def tightened_by_rows(rows: Affine, signs: Sequence[int], limit: Floats, moved: Bools | None) -> list[Tightened]:
    """Like `implied_by_rows` on `sign * rows` for each sign, but only the bounds that improve on `limit`.

    Rows without a column that has `moved` may be passed over.
    """
    rows = rows.tidy()
    assert rows.starts is not None
    cuts = distinct(np.append(np.searchsorted(rows.starts, np.arange(0, len(rows.column), BLOCK)), len(rows)))
    found: list[list[Tightened]] = [[] for _ in signs]
    for first, last in pairwise(cuts.tolist()):
        if moved is not None and not moved[rows.column[rows.starts[first] : rows.starts[last]]].any():
            continue
        block = rows.between(first, last)
        hopeful = [True] * len(signs) if len(block.column) < BLOCK // 8 else _may_tighten(block, signs, limit)
        for sign, parts in compress(zip(signs, found), hopeful):
            places, bounds = implied_by_rows(block * sign, limit)
            better = np.flatnonzero(bounds < limit[places])
            parts.append((places[better], bounds[better], block.row[better] + first))
    return [end_to_end(parts) for parts in found]


def end_to_end(parts: Sequence[Tightened]) -> Tightened:
    places, bounds, sources = map(np.concatenate, zip((NO_INTS, NO_FLOATS, NO_INTS), *parts))
    return places, bounds, sources


def _may_tighten(rows: Affine, signs: Sequence[int], limit: Floats) -> Iterator[bool]:
    """A quick test. A row bounds a term only if that alone has no least value, or its range exceeds the row's slack."""
    width = len(limit) // 2
    ends = rows.value * limit[rows.column], -rows.value * limit[width:][rows.column]
    low, high = np.minimum(*ends), np.maximum(*ends)
    reach = high - low
    is_closed = np.isfinite(reach).all()
    for sign in signs:
        least, most = (low, high) if sign > 0 else (high, low)
        if is_closed:
            slack = -sign * (rows.sums(least) + rows.constant)
            yield bool((reach > rows.for_terms(slack)).any())
            continue
        endless = np.isinf(least)
        others_endless = rows.for_terms(rows.sums(endless.astype(float))) > endless
        slack = -sign * (rows.sums(np.where(endless, 0, least)) + rows.constant)
        yield bool(((np.where(endless, sign * most, reach) > rows.for_terms(slack)) & ~others_endless).any())


def implied_by_rows(rows: Affine, limit: Floats) -> tuple[Ints, Floats]:
    """For each term of tidy rows `... <= 0`: the place in `limit` that it bounds, and the bound."""
    width = len(limit) // 2
    size = np.abs(rows.value)
    shift = width * (rows.value < 0)
    places = rows.column + shift
    least = -size * limit[rows.column + width - shift]
    endless = np.isinf(least)
    least[endless] = 0
    rest = rows.for_terms(rows.sums(least) + rows.constant) - least
    sizes = np.abs(least)
    others = rows.for_terms(rows.sums(sizes) + np.abs(rows.constant)) - sizes
    # Terms that cancel leave rounding behind, which is no bound.
    rest[np.abs(rest) < _ROUNDING * others] = 0
    # So does taking a large term back out of the sum, and that must not cut off a feasible point.
    if len(large := np.flatnonzero(sizes > _DWARFS * others)):
        company = (total(rows.row, least != 0, len(rows)) + (rows.constant != 0))[rows.row[large]] > 1
        rest[large] -= _ROUNDING * sizes[large] * company
    bounds = -rest / size
    if endless.any():
        bounds[rows.for_terms(rows.sums(endless.astype(float))) > endless] = np.inf
    return places, bounds


def implied_by_switches(atoms: Sequence[Conditional], problem: Problem, limit: Floats) -> tuple[Ints, Floats, Ints]:
    """A column that is bounded both when a binary is 0 and when it is 1 is bounded by the looser of the two."""
    guard = Affine.stack([atom.guard for atom in atoms]).tidy()
    if (guard.value > 0).all() or (guard.value < 0).all():
        return NO_INTS, NO_FLOATS, NO_INTS
    switch, weight = guard.leading()
    binary = (guard.counts() == 1) & (problem.lower[switch] == 0) & (problem.upper[switch] == 1)
    when = [binary & (guard.constant + weight * value == 0) for value in (0, 1)]
    both = flagged(switch[when[0]], problem.width) & flagged(switch[when[1]], problem.width)
    chosen = np.flatnonzero((when[0] | when[1]) & both[switch])
    if not len(chosen):
        return NO_INTS, NO_FLOATS, NO_INTS
    rows = Affine.stack([atom.body for atom in atoms]).take(chosen)
    places, values = implied_by_rows(rows, limit)
    entry = chosen[rows.row]
    groups = Keys.of(switch[entry], places).lookup
    cases = [smallest(groups.ids[case[entry]], values[case[entry]], groups.count) for case in when]
    source = np.repeat(np.arange(len(atoms)), [len(atom) for atom in atoms])
    first = groups.first_rows()
    return places[first], np.maximum(*cases), source[entry[first]]


def times(left: Range, right: Range) -> Range:
    """The range of a product, taking 0 times infinity as 0."""
    with np.errstate(invalid="ignore"):
        corners = [one * other for one in left for other in right]
    for corner in corners:
        corner[np.isnan(corner)] = 0
    low, high = np.minimum(*corners[:2]), np.maximum(*corners[:2])
    for corner in corners[2:]:
        np.minimum(low, corner, out=low)
        np.maximum(high, corner, out=high)
    return low, high


def squared(low: Floats, high: Floats) -> Range:
    return np.maximum(np.maximum(low, -high), 0) ** 2, np.maximum(-low, high) ** 2


def sign_of(body: Affine, box: Box) -> Floats:
    """1 or -1 for each entry that the bounds keep away from 0, and 0 for the others."""
    low, high = body.range(box.lower, box.upper)
    return (low > 0).astype(float) - (high < 0)


def as_square(product: Product) -> tuple[Ints, Affine, Floats, Floats]:
    """The entries whose factors are parallel, each as `factor * base^2 + shift`: (entries, base, factor, shift)."""
    ours, theirs = product.left.tidy().column, product.right.tidy().column
    if not len(ours) or not len(theirs) or ours.max() < theirs.min() or theirs.max() < ours.min():
        return NO_INTS, Affine.of_constants(NO_FLOATS), NO_FLOATS, NO_FLOATS
    (column, weight), (other_column, other_weight) = product.left.leading(), product.right.leading()
    rows = np.flatnonzero((column == other_column) & (weight != 0) & (other_weight != 0))
    left, right = product.left.take(rows), product.right.take(rows) * (weight[rows] / other_weight[rows])
    parallel = np.flatnonzero((left - right).counts() == 0)
    rows, left, right = rows[parallel], left.take(parallel), right.take(parallel)
    factor = other_weight[rows] / weight[rows]
    half_gap = (right.constant - left.constant) / 2
    return rows, left + half_gap, factor, -factor * half_gap**2


def result_range(atom: Function, lower: Floats, upper: Floats) -> Range:
    """The range of a function's results, given bounds on the columns."""
    size = len(atom)
    if isinstance(atom, Product):
        low, high = times(atom.left.range(lower, upper), atom.right.range(lower, upper))
        rows, base, factor, shift = as_square(atom)
        ends = times(squared(*base.range(lower, upper)), (factor, factor))
        low[rows], high[rows] = ends[0] + shift, ends[1] + shift
        return low, high
    if isinstance(atom, Quotient):
        low, high = atom.divisor.range(lower, upper)
        with np.errstate(divide="ignore"):
            least = np.where((low < 0) & (high >= 0), -np.inf, 1 / high)
            most = np.where((low <= 0) & (high > 0), np.inf, 1 / low)
        return times(atom.dividend.range(lower, upper), (least, most))
    if isinstance(atom, Threshold):
        low, high = atom.body.range(lower, upper)
        # A bound that misses the threshold by rounding alone still reaches it.
        return (high <= 0).astype(float), (low <= _NEAR * np.abs(atom.body.constant)).astype(float)
    if isinstance(atom, Choice):
        (low, high), (other_low, other_high) = atom.chosen.range(lower, upper), atom.otherwise.range(lower, upper)
        return np.minimum(low, other_low), np.maximum(high, other_high)
    if isinstance(atom, Piecewise):
        low, high = (end[atom.owner] for end in atom.argument.range(lower, upper))
        follows = np.flatnonzero(np.diff(atom.owner) == 0)
        x0, x1, y0, y1 = atom.xs[follows], atom.xs[follows + 1], atom.ys[follows], atom.ys[follows + 1]
        reached = (x1 >= low[follows]) & (x0 <= high[follows])
        ys = np.concatenate(
            [(y0 + (y1 - y0) * (np.clip(end[follows], x0, x1) - x0) / (x1 - x0))[reached] for end in (low, high)]
        )
        owner = np.tile(atom.owner[follows][reached], 2)
        return smallest(owner, ys, size), largest(owner, ys, size)
    assert isinstance(atom, Maximum | Norm | TailMean)
    low, high = atom.entries.range(lower, upper)
    if isinstance(atom, Norm):
        low, high = squared(low, high)
        return np.sqrt(total(atom.owner, low, size)), np.sqrt(total(atom.owner, high, size))
    if isinstance(atom, TailMean):
        return smallest(atom.owner, low, size), largest(atom.owner, high, size)
    return largest(atom.owner, low, size, 0 if atom.written == "abs" else -np.inf), largest(atom.owner, high, size)


def operand_limits(atom: Function, lower: Floats, upper: Floats) -> Iterator[Affine]:
    """Rows `... <= 0` on an atom's operands that follow from the bounds on its result."""
    low, high = lower[atom.result], upper[atom.result]
    if isinstance(atom, Maximum | Norm):
        yield atom.entries - high[atom.owner]
    if isinstance(atom, Norm):
        yield -atom.entries - high[atom.owner]
    if isinstance(atom, Product):
        rows, base, factor, shift = as_square(atom)
        reach = np.sqrt(np.maximum((np.where(factor > 0, high[rows], low[rows]) - shift) / factor, 0))
        yield from (base - reach, -base - reach)
        for one, other in ((atom.left, atom.right), (atom.right, atom.left)):
            least, most = other.range(lower, upper)
            rows = np.flatnonzero((least > 0) | (most < 0))
            if len(rows):
                ends = times((low[rows], high[rows]), (1 / most[rows], 1 / least[rows]))
                yield from (one.take(rows) - ends[1], -one.take(rows) + ends[0])
