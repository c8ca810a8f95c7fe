"""Loops as joins. Conditions are applied as early as they can be, and become join keys where they can."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from evdsl.diagnostics import Span, SpecError
from evdsl.ground import instants
from evdsl.ground.conversion import Undecided
from evdsl.ground.frame import SCALAR, Frame
from evdsl.ir import members, times
from evdsl.ir.arrays import NO_INTS, Floats, Ints, offsets, runs
from evdsl.ir.expressions import Apply, Axis, Expr, Generator, Index, Loop
from evdsl.ir.keys import Keys
from evdsl.ir.records import record
from evdsl.limits import TooLarge, require_size

if TYPE_CHECKING:
    from evdsl.ground.evaluator import Evaluator

# Pairs that still face a filter are made this many at a time.
_BATCH = 250_000
# Below this many pairs, a plain product is quicker than anything clever.
_SMALL = 50_000
# A join by way of a set takes two look-ups, so it pays only if the set is this many times smaller than the pairs.
_SPARSE = 4
# Pairs that face a filter are never all in memory, so there may be this many times the size limit of them.
_FILTERED_EXCESS = 20
# A filtered product is held as its factors if at least one in this many of its tuples is left.
_DENSE = 4
# Fewer inner rows than this are quicker to try than to search.
_SHORT = 16
_MIRRORED = {"<": ">", "<=": ">=", "==": "==", ">=": "<=", ">": "<"}


@record
class Within:
    """Only tuples whose `parts` are among `keys` matter."""

    parts: Sequence[Expr]
    keys: Keys


@dataclass
class _Pairs:
    """Outer row k goes with `order[starts[k]:starts[k] + counts[k]]` of the inner rows."""

    starts: Ints
    counts: Ints
    order: Ints | None = None
    in_order: bool = True

    def spelt(self, first: int = 0, last: int | None = None) -> tuple[Ints, Ints]:
        owner, rows = runs(self.starts[first:last], self.counts[first:last])
        if self.order is not None:
            rows = self.order[rows]
        if not self.in_order:
            rows = rows[np.lexsort((rows, owner))]
        return owner + first if first else owner, rows


def matching(inner: Keys, outer: Keys) -> _Pairs:
    """Pair each outer tuple with the inner tuples that equal it."""
    lookup = inner.lookup
    starts = offsets(lookup.ids, lookup.count)
    group = lookup.find(outer.columns, outer.size)
    order = None if lookup.in_order else np.argsort(lookup.ids, kind="stable")
    return _Pairs(starts[group], np.append(np.diff(starts), 0)[group], order)


def expand(evaluator: Evaluator, loop: Loop, frame: Frame, within: Within | None = None) -> tuple[Frame, Ints]:
    """The tuples of a loop for each row of `frame`, in the order of nested loops, and the row that each is for."""
    if frame is SCALAR and len(loop.generators) == 1 and not loop.conditions and not within:
        generator = loop.generators[0]
        if len(generator.binds) == len(generator.pattern):
            keys = evaluator.keys(generator.source)
            require_size(keys.size, generator.source.span)
            return Frame.of(generator.binds, keys), np.zeros(keys.size, np.int64)
    if not loop.conditions and not within and frame.size:
        _refuse_huge_product(evaluator, loop, frame)
    try:
        return _expand(evaluator, loop, frame, list(loop.conditions), within)
    except SpecError as error:
        if isinstance(error, TooLarge) or not (loop.conditions or within):
            raise
        # A condition may have been tried on tuples that an earlier one guards against, so go as written.
        try:
            inner, owner = _expand(evaluator, loop, frame, [], None)
        except TooLarge:
            raise error from None
        inner, kept = filtered(evaluator, inner, loop.conditions)
        return inner, owner[kept]


def _refuse_huge_product(evaluator: Evaluator, loop: Loop, frame: Frame) -> None:
    if len(loop.generators) > 1 and all(not g.source.free and len(g.binds) == len(g.pattern) for g in loop.generators):
        sizes = [evaluator.keys(generator.source).size for generator in loop.generators]
        require_size(frame.size * math.prod(sizes), loop.generators[-1].source.span)


def filtered(evaluator: Evaluator, frame: Frame, conditions: Sequence[Expr]) -> tuple[Frame, Ints]:
    """The rows that meet all the conditions, as a frame and as positions."""
    kept = NO_INTS
    current = frame
    for condition in conditions:
        rows = np.flatnonzero(evaluator.truth(condition, current))
        if evaluator.plan_is_unknown and condition.varies:
            # Whatever followed from the rows that are left, such as an empty `min`, would be no fault of the spec.
            raise Undecided
        if len(rows) < current.size:
            kept = rows if current is frame else kept[rows]
            current = frame.take(kept)
    return current, np.arange(frame.size) if current is frame else kept


def _expand(
    evaluator: Evaluator, loop: Loop, frame: Frame, pending: list[Expr], within: Within | None
) -> tuple[Frame, Ints]:
    unbound = set(loop.binds)

    def ready() -> list[Expr]:
        taken = [condition for condition in pending if not condition.free & unbound]
        pending[:] = [condition for condition in pending if condition.free & unbound]
        return taken

    owner = None
    is_single = frame.size == 1
    if conditions := ready():
        frame, owner = filtered(evaluator, frame, conditions)
    for generator in loop.generators:
        unbound -= set(generator.binds)
        frame, rows = _Join(evaluator, generator, frame, ready(), pending, unbound, within).run()
        owner = rows if owner is None or is_single else owner[rows]
    if is_single:
        return frame, np.zeros(frame.size, np.int64)
    return frame, np.arange(frame.size) if owner is None else owner


@dataclass
class _Join:
    """Joins one generator to the outer frame.

    `conditions` can be decided once its indices are bound. The `later` ones need the `unbound` indices too.
    """

    evaluator: Evaluator
    generator: Generator
    outer: Frame
    conditions: list[Expr]
    later: list[Expr]
    unbound: set[Axis]
    within: Within | None

    def run(self) -> tuple[Frame, Ints]:
        generator = self.generator
        outer = self.outer
        if outer.size == 0:
            return Frame(0, dict.fromkeys((*outer.axes, *generator.binds), NO_INTS)), NO_INTS
        source = generator.source
        if source.free:
            owner, keys = self.evaluator.members(source, outer)
            theirs, ours = [owner], [np.arange(outer.size)]
        else:
            keys = self.evaluator.keys(source)
            theirs = []
            ours = []
        if len(generator.binds) == len(generator.pattern):
            inner = Frame.of(generator.binds, keys)
        else:
            columns = list(zip(generator.pattern, keys.columns))
            bound = {place: column for place, column in columns if isinstance(place, Axis)}
            implied = {place.axis: column for place, column in columns if isinstance(place, Index)}
            inner = Frame(keys.size, bound, implied=implied)
            for place, column in columns:
                if isinstance(place, Expr):
                    theirs.append(column)
                    ours.append(self.evaluator.codes(place, outer))

        if own := [c for c in self.conditions if self._is_inner(c)]:
            inner, kept = filtered(self.evaluator, inner, own)
            theirs = [column[kept] for column in theirs]
        conditions = [c for c in self.conditions if not self._is_inner(c)]
        conditions = [c for c in conditions if not self._as_key(c, inner, theirs, ours)]
        if pairs := self._pairs(inner, theirs, ours, conditions):
            return self._batches(pairs, inner, conditions, source.span)
        return self._product(inner, conditions, source.span)

    def _is_inner(self, expr: Expr) -> bool:
        return bool(expr.free) and expr.free <= set(self.generator.binds)

    def _is_outer(self, expr: Expr) -> bool:
        return not expr.free & {*self.generator.binds, *self.unbound}

    def _sides(self, condition: Expr) -> tuple[Expr, str, Expr] | None:
        """A comparison as (inner side, operator, outer side)."""
        if isinstance(condition, Apply) and condition.operator in _MIRRORED and not condition.varies:
            left, right = condition.operands
            if self._is_inner(left) and self._is_outer(right):
                return left, condition.operator, right
            if self._is_inner(right) and self._is_outer(left):
                return right, _MIRRORED[condition.operator], left
        return None

    def _as_key(self, condition: Expr, inner: Frame, theirs: list[Ints], ours: list[Ints]) -> bool:
        sides = self._sides(condition)
        if sides is None or sides[1] != "==":
            return False
        values = self.evaluator.value(sides[0], inner), self.evaluator.value(sides[2], self.outer)
        if instants.may_differ_in_spelling(*values):
            return False
        if not all(side.dtype != float or ((side == np.rint(side)) & (np.abs(side) < 1e12)).all() for side in values):
            return False
        theirs.append(values[0].astype(np.int64))
        ours.append(values[1].astype(np.int64))
        return True

    def _pairs(self, inner: Frame, theirs: list[Ints], ours: list[Ints], conditions: list[Expr]) -> _Pairs | None:
        """The pairs that may meet the conditions, or None if that is all of them."""
        if not inner.size:
            return _Pairs(*np.zeros((2, self.outer.size), np.int64))
        pairs = matching(Keys.of(*theirs), Keys.of(*ours)) if theirs else None
        count = int(pairs.counts.sum()) if pairs else self.outer.size * inner.size
        if count <= _SMALL:
            return pairs
        for within in self._memberships(conditions):
            if count > _SPARSE * within.keys.size and (narrowed := self._through(within, inner, theirs, ours, count)):
                return narrowed
        if theirs or inner.size < _SHORT:
            return pairs
        band = self._band(inner, conditions)
        return band if band and _DENSE * band.counts.sum() < count else None

    def _memberships(self, conditions: list[Expr]) -> list[Within]:
        tests = [c for c in (*conditions, *self.later) if isinstance(c, Apply) and c.operator == "in"]
        found = [
            Within(test.operands[:-1], self.evaluator.keys(test.operands[-1]))
            for test in tests
            if not test.operands[-1].free
        ]
        return [*found, self.within] if self.within else found

    def _through(self, within: Within, inner: Frame, theirs: list[Ints], ours: list[Ints], most: int) -> _Pairs | None:
        """Pair the rows by way of a set that they must lie in, as for `i in N, j in N if (i, j) in Arcs`."""
        new = [k for k, part in enumerate(within.parts) if self._is_inner(part)]
        old = [k for k, part in enumerate(within.parts) if self._is_outer(part)]
        if not new or not old:
            return None
        links = Keys.of(*(within.keys.columns[k] for k in (*old, *new))).distinct()
        wanted = Keys.of(*(self.evaluator.codes(within.parts[k], self.outer) for k in old))
        to_links = matching(Keys.of(*links.columns[: len(old)]), wanted)
        if to_links.counts.sum() >= most:
            return None
        require_size(to_links.counts.sum(), self.generator.source.span)
        owner, link = to_links.spelt()
        inner_keys = Keys.of(*theirs, *(self.evaluator.codes(within.parts[k], inner) for k in new))
        linked = Keys.of(*(column[owner] for column in ours), *(column[link] for column in links.columns[len(old) :]))
        step, rows = matching(inner_keys, linked).spelt()
        starts = offsets(owner[step], self.outer.size)
        return _Pairs(starts[:-1], np.diff(starts), rows, in_order=False)

    def _band(self, inner: Frame, conditions: list[Expr]) -> _Pairs | None:
        """Pair each row with a stretch of the sorted inner rows, as for `s in T if t - 3 < s <= t`."""
        limits = [sides for condition in conditions if (sides := self._sides(condition))]
        if not limits or (values := self._ordered(limits[0][0], inner)) is None:
            return None
        order = np.argsort(values, kind="stable")
        low, high = np.zeros(self.outer.size, np.int64), np.full(self.outer.size, inner.size)
        for side, operator, bound in limits:
            if side.span.text == limits[0][0].span.text:
                if (at := self._ordered(bound, self.outer)) is None:
                    return None
                margin = np.where(np.isfinite(at), 1e-9 * np.abs(at), 0)
                if operator != "<" and operator != "<=":
                    low = np.maximum(low, np.searchsorted(values[order], at - margin, "left"))
                if operator != ">" and operator != ">=":
                    high = np.minimum(high, np.searchsorted(values[order], at + margin, "right"))
        return _Pairs(low, np.maximum(high - low, 0), order, in_order=bool((np.diff(order) > 0).all()))

    def _ordered(self, side: Expr, frame: Frame) -> Floats | None:
        """One side of a comparison as numbers that sort like it, or None for text other than instants."""
        values = self.evaluator.value(side, frame)
        if not members.has_text(values):
            return values.astype(float)
        return times.counts_of(values) / times.HOUR if values.min() >= times.FIRST_INSTANT else None

    def _product(self, inner: Frame, conditions: list[Expr], span: Span) -> tuple[Frame, Ints]:
        outer = self.outer
        count = outer.size * inner.size
        require_size(count / (_FILTERED_EXCESS if conditions else 1), span)
        if not conditions:
            return outer.times(inner), np.arange(outer.size).repeat(inner.size)
        step = max(_BATCH // inner.size, 1)
        parts = []
        for first in range(0, outer.size, step):
            batch = outer.subset(np.arange(first, min(first + step, outer.size)))
            parts.append(filtered(self.evaluator, batch.times(inner), conditions)[1] + first * inner.size)
            require_size(sum(map(len, parts)), span)
        kept = np.concatenate(parts)
        owner = kept // inner.size
        if _DENSE * len(kept) >= count:
            return outer.times(inner).selected(kept), owner
        return Frame(len(kept), sources=[(outer, owner), (inner, kept - owner * inner.size)]), owner

    def _batches(self, pairs: _Pairs, inner: Frame, conditions: list[Expr], span: Span) -> tuple[Frame, Ints]:
        def joined(owner: Ints, rows: Ints) -> Frame:
            return Frame(len(owner), sources=[(self.outer, owner), (inner, rows)])

        ends = np.cumsum(pairs.counts)
        require_size(ends[-1] / (_FILTERED_EXCESS if conditions else 1), span)
        if not conditions:
            owner, rows = pairs.spelt()
            return joined(owner, rows), owner
        cuts = sorted({0, *np.searchsorted(ends, np.arange(_BATCH, ends[-1], _BATCH)).tolist(), len(ends)})
        owners = []
        positions = []
        for first, last in pairwise(cuts):
            owner, rows = pairs.spelt(first, last)
            _, kept = filtered(self.evaluator, joined(owner, rows), conditions)
            owners.append(owner[kept])
            positions.append(rows[kept])
            require_size(sum(map(len, owners)), span)
        owner = np.concatenate(owners)
        return joined(owner, np.concatenate(positions)), owner
