"""A vector of affine expressions, as sparse triplets."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from evdsl.ir.arrays import (
    NO_FLOATS,
    NO_INTS,
    Array,
    Bools,
    Floats,
    Ints,
    flagged,
    is_everything,
    offsets,
    repeated,
    runs,
    total,
)
from evdsl.ir.lazy import lazy
from evdsl.ir.records import record

# Two numbers that were worked out in different ways may differ by this share through rounding alone.
_CANCELLED = 1e-12
_STRETCH = 1 << 13
# With many entries of a few terms each, strides are quicker than an index of the terms.
_MANY, _FEW = 1_000, 4


@record
class Affine:
    """Entry r is `constant[r]` plus `value[k] * x[column[k]]` over all k with `row[k] == r`.

    `starts` is set once the terms are tidy: sorted by row and column, merged, and free of zeros. `row` then follows
    from it, and may be worked out only when it is asked for.
    """

    row: Ints
    column: Ints
    value: Floats
    constant: Floats
    starts: Ints | None = None

    @classmethod
    def of_starts(cls, starts: Ints, column: Ints, value: Floats, constant: Floats) -> Affine:
        """From tidy terms. Most finished rows never need `row`, which is a third of their memory."""
        affine = cls(NO_INTS, column, value, constant, starts)
        del vars(affine)["row"]
        return affine

    @classmethod
    def of_constants(cls, constant: Array) -> Affine:
        constant = np.asarray(constant, np.float64)
        return cls(NO_INTS, NO_INTS, NO_FLOATS, constant, np.zeros(len(constant) + 1, np.int64))

    @classmethod
    def of_columns(cls, columns: Ints) -> Affine:
        """One entry per column, which is just that column."""
        size = len(columns)
        starts = np.arange(size + 1)
        return cls(starts[:-1], columns, np.ones(size), np.zeros(size), starts)

    @classmethod
    def sum(cls, parts: Sequence[Affine]) -> Affine:
        """Add vectors of one length, entry by entry."""
        return cls.joined(parts, reduce(np.add, (part.constant for part in parts)))

    @classmethod
    def interleaved(cls, parts: Sequence[Affine], constant: Floats) -> Affine:
        """Like `joined`, for a result that will be tidied. If each part is one variable, that needs no sorting."""
        parts = sorted([part for part in parts if len(part.column)], key=lambda part: part.column[0])
        is_simple = len(parts) > 1 and all(part._single for part in parts)
        if not is_simple or not all((one.column < other.column).all() for one, other in pairwise(parts)):
            return cls.joined(parts, constant) if parts else cls.of_constants(constant)
        column, value = _woven([part.column for part in parts]), _woven([part.value for part in parts])
        return cls.of_starts(np.arange(0, len(column) + 1, len(parts)), column, value, constant)

    @classmethod
    def stack(cls, parts: Sequence[Affine]) -> Affine:
        """Put vectors end to end."""
        if len(parts) == 1:
            return parts[0]
        constant = np.concatenate([NO_FLOATS, *(part.constant for part in parts)])
        column = np.concatenate([NO_INTS, *(part.column for part in parts)])
        value = np.concatenate([NO_FLOATS, *(part.value for part in parts)])
        row = np.empty(len(column), np.int64)
        starts = np.zeros(len(constant) + 1, np.int64) if all(part.starts is not None for part in parts) else None
        entries = terms = 0
        for part in parts:
            np.add(part.row, entries, out=row[terms : terms + len(part.row)])
            if starts is not None and part.starts is not None:
                np.add(part.starts, terms, out=starts[entries : entries + len(part) + 1])
            entries, terms = entries + len(part), terms + len(part.row)
        return cls(row, column, value, constant, starts)

    @classmethod
    def joined(cls, parts: Sequence[Affine], constant: Floats) -> Affine:
        """The terms of all the parts, with new constants."""
        parts = [part for part in parts if len(part.column)] or parts[:1]
        if len(parts) == 1:
            return parts[0].with_constant(constant)
        return cls(
            np.concatenate([NO_INTS, *[part.row for part in parts]]),
            np.concatenate([NO_INTS, *[part.column for part in parts]]),
            np.concatenate([NO_FLOATS, *[part.value for part in parts]]),
            constant,
        )

    def with_constant(self, constant: Floats) -> Affine:
        return self._with(self.value, constant)

    def _with(self, value: Floats, constant: Floats) -> Affine:
        if self.starts is None or "row" in vars(self):
            return Affine(self.row, self.column, value, constant, self.starts)
        return Affine.of_starts(self.starts, self.column, value, constant)

    def __len__(self) -> int:
        return len(self.constant)

    def __add__(self, other: Affine | Array | float) -> Affine:
        if isinstance(other, Affine):
            return Affine.sum([self, other])
        return self.with_constant(self.constant + other)

    def __sub__(self, other: Affine | Array | float) -> Affine:
        return self + -other

    def __neg__(self) -> Affine:
        return self._with(-self.value, -self.constant)

    def __mul__(self, factor: Array | float) -> Affine:
        """Scale each entry."""
        if not isinstance(factor, np.ndarray) and factor == 1:
            return self
        per_term = factor[self.row] if isinstance(factor, np.ndarray) and not self._single else factor
        value = self.value * per_term
        if self.starts is not None and value.all():
            return self._with(value, self.constant * factor)
        if not value.any():
            return Affine.of_constants(self.constant * factor)
        return Affine(self.row, self.column, value, self.constant * factor)

    def less(self, other: Affine) -> Affine:
        """The difference, without the terms and constants that cancel but for rounding."""
        both = self - other
        sizes = replace(both, value=np.abs(both.value), starts=None).tidy()
        both = both.tidy()
        # Every term of the difference is one of `sizes`, and both are sorted.
        width = int(sizes.column.max(initial=0)) + 1
        place = np.searchsorted(sizes.row * width + sizes.column, both.row * width + both.column)
        constant = np.where(np.abs(both.constant) < _CANCELLED * np.abs(self.constant), 0.0, both.constant)
        return replace(
            both.terms_where(np.abs(both.value) >= _CANCELLED * sizes.value[place]), constant=constant
        ).tidy()

    def modulo(self, other: Affine) -> tuple[Floats, Affine]:
        """Each entry as a multiple of the other's, and a rest that lacks the other's first column."""
        column, weight = other.leading()
        shared = total(self.row, self.value * (self.column == column[self.row]), len(self))
        multiple = np.divide(shared, weight, out=np.zeros(len(self)), where=weight != 0)
        return multiple, self.less(other * multiple)

    def gathered(self, owner: Array, size: int) -> Affine:
        """Add entry r into entry `owner[r]` of a new vector."""
        constant = total(owner, self.constant, size) if self.constant.any() else np.zeros(size)
        return Affine(owner if self._single else owner[self.row], self.column, self.value, constant)

    @property
    def terms(self) -> Affine:
        """Without the constants."""
        return self.with_constant(np.zeros(len(self)))

    def leading(self) -> tuple[Ints, Floats]:
        """Each entry's first column and its coefficient; 0 and 0 for an entry without any."""
        tidy = self.tidy()
        assert tidy.starts is not None
        if tidy._single:
            return tidy.column.copy(), tidy.value.copy()
        first = np.where(tidy.counts() > 0, tidy.starts[:-1], -1)
        return np.append(tidy.column, 0)[first], np.append(tidy.value, 0)[first]

    def terms_where(self, keep: Bools) -> Affine:
        """Only the terms that `keep` marks."""
        return Affine(self.row[keep], self.column[keep], self.value[keep], self.constant)

    def tidy(self) -> Affine:
        """The same expressions with their terms sorted and merged, and zeros dropped."""
        if self.starts is not None:
            return self
        row, column, value = self.row, self.column, self.value
        if len(row) > 1:
            row, column, value = _merged(row, column, value, len(self))
        if not value.all():
            keep = value != 0
            row, column, value = row[keep], column[keep], value[keep]
        return Affine.of_starts(offsets(row, len(self)), column, value, self.constant)

    def between(self, first: int, last: int) -> Affine:
        """The entries from `first` up to `last`, without copying their terms."""
        tidy = self.tidy()
        assert tidy.starts is not None
        starts = tidy.starts[first : last + 1]
        terms = slice(starts[0], starts[-1])
        return Affine.of_starts(starts - starts[0], tidy.column[terms], tidy.value[terms], tidy.constant[first:last])

    def counts(self) -> Ints:
        """The number of variables in each entry."""
        starts = self.tidy().starts
        assert starts is not None
        return starts[1:] - starts[:-1]

    @lazy
    def _single(self) -> bool:
        """Whether it is tidy with one term in each entry, as most operands are. Then term k belongs to entry k."""
        if self.starts is None or len(self.column) != len(self):
            return False
        return ("row" in vars(self) and self.row.base is self.starts) or bool(self.counts().all())

    @lazy
    def _terms_each(self) -> int:
        """The number of terms in each entry, if it is tidy, has many entries and they all have the same few; else 0."""
        if self.starts is None or len(self) < _MANY or len(self.column) > _FEW * len(self):
            return 0
        each = len(self.column) // len(self)
        return each if (self.counts() == each).all() else 0

    def sums(self, per_term: Floats) -> Floats:
        """For each entry, the sum of its terms' numbers, added in order."""
        if each := self._terms_each:
            return reduce(np.add, (per_term[place::each] for place in range(each)), np.zeros(len(self)))
        return total(self.row, per_term, len(self))

    def for_terms(self, per_entry: Floats) -> Floats:
        """For each term, the number of its entry."""
        if len(self) == 1:
            return repeated(per_entry, len(self.column))
        return per_entry.repeat(self._terms_each) if self._terms_each else per_entry[self.row]

    def _by_entry(self, per_term: Floats) -> Floats:
        """`per_term` is overwritten."""
        sums = per_term if self._single else self.sums(per_term)
        sums += self.constant
        return sums

    def take(self, rows: Array) -> Affine:
        tidy = self.tidy()
        assert tidy.starts is not None
        if is_everything(rows, len(self)):
            return tidy
        if tidy._single:
            starts = np.arange(len(rows) + 1)
            return Affine(starts[:-1], tidy.column[rows], tidy.value[rows], tidy.constant[rows], starts)
        firsts = tidy.starts[rows]
        counts = tidy.starts[rows + 1] - firsts
        row, term = runs(firsts, counts)
        return Affine(row, tidy.column[term], tidy.value[term], tidy.constant[rows], np.append(0, np.cumsum(counts)))

    def replaced(self, position: Ints, definitions: Affine) -> Affine:
        """Put entry `position[c]` of `definitions` in place of each column c whose position is not -1."""
        found = position[self.column]
        hit = found >= 0
        if not hit.any():
            return self
        inserted = (definitions.take(found[hit]) * self.value[hit]).gathered(self.row[hit], len(self))
        return (self.terms_where(~hit) + inserted).tidy()

    def at(self, point: Floats) -> Floats:
        """Each entry's value at a point."""
        return self._by_entry(self.value * point[self.column])

    def range(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """The least and greatest value of each entry over a box."""
        tidy = self.tidy()
        ends = lower[tidy.column], upper[tidy.column]
        for end in ends:
            end *= tidy.value
        return tidy._by_entry(np.minimum(*ends)), tidy._by_entry(np.maximum(*ends, out=ends[1]))

    def only_uses(self, allowed: Bools) -> Bools:
        """Which entries have no column but those that `allowed` marks."""
        if self._single:
            return allowed[self.column]
        return ~flagged(self.row[~allowed[self.column]], len(self))

    def is_integral(self, integral_columns: Bools) -> Bools:
        """Which entries are a constant plus integer multiples of the given columns."""
        fractional = ~integral_columns[self.column] | (self.value != np.rint(self.value))
        return ~fractional if self._single else ~flagged(self.row[fractional], len(self))

    def matrix(self, width: int) -> Any:
        """The coefficients as a SciPy CSR array."""
        from scipy.sparse import csr_array

        tidy = self.tidy()
        return csr_array((tidy.value, tidy.column, tidy.starts), shape=(len(self), width))


def row(tidy: Affine) -> Ints:
    assert tidy.starts is not None
    return tidy.starts[:-1] if tidy._single else np.arange(len(tidy)).repeat(tidy.counts())


# Set here, or the dataclass would take it for the field's default.
setattr(Affine, "row", lazy(row))  # noqa: B010


def _woven(parts: Sequence[Array]) -> Array:
    """The first of each part, then the second of each, and so on. Each stretch is filled while it is in the cache."""
    woven = np.empty((len(parts[0]), len(parts)), np.result_type(*parts))
    for first in range(0, len(woven), _STRETCH):
        for place, part in enumerate(parts):
            woven[first : first + _STRETCH, place] = part[first : first + _STRETCH]
    return woven.ravel()


def _merged(row: Ints, column: Ints, value: Floats, size: int) -> tuple[Ints, Ints, Floats]:
    if size == 1 and (column[1:] > column[:-1]).all():
        return row, column, value
    bits = int(column[column.argmax()]).bit_length()
    if size << bits < 1 << 63:
        packed = np.left_shift(row, bits, dtype=np.int64)
        packed |= column
        if (packed[1:] > packed[:-1]).all():
            return row, column, value
        # Terms arrive as a few sorted runs, which the stable sort merges in linear time.
        order = packed.argsort(kind="stable")
        column, value = packed[order], value[order]
        fresh = column[1:] != column[:-1]
        row = np.right_shift(column, bits, out=packed)
        column &= (1 << bits) - 1
    else:
        order = np.lexsort((column, row))
        row, column, value = row[order], column[order], value[order]
        fresh = (column[1:] != column[:-1]) | (row[1:] != row[:-1])
    if fresh.all():
        return row, column, value
    firsts = np.flatnonzero(np.append(True, fresh))
    sums = np.add.reduceat(value, firsts)
    # What is left of 0.1 x + 0.2 x - 0.3 x is rounding, not a coefficient.
    sums[np.abs(sums) < 4e-16 * np.add.reduceat(np.abs(value), firsts)] = 0
    return row[firsts], column[firsts], sums
