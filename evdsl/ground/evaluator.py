"""Evaluating a Model's names and expressions, as arrays with one value per row of a frame."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping, Set
from contextlib import suppress
from datetime import tzinfo
from functools import cache
from typing import Any

import numpy as np

from evdsl.data.sheet import TableData, TableSpec
from evdsl.diagnostics import Diagnostic, SpecError
from evdsl.ground import instants, sets, tables
from evdsl.ground.conversion import as_codes, as_numbers
from evdsl.ground.defaults import Lookups
from evdsl.ground.definitions import values_of
from evdsl.ground.factored_sums import expand_by_factor
from evdsl.ground.frame import SCALAR, Frame, Grid, labels_of
from evdsl.ground.loops import Within, expand
from evdsl.ground.memo import Memo
from evdsl.ground.operators import aggregate, apply, last_period, sparse_factor
from evdsl.ground.references import outside_chance, positions
from evdsl.ground.sets import members_of
from evdsl.ground.stored import Stored
from evdsl.ground.unread import unread_columns
from evdsl.ir import members
from evdsl.ir.arrays import (
    NO_INTS,
    Array,
    Bools,
    Floats,
    Ints,
    repeated,
    runs,
    spread,
)
from evdsl.ir.expressions import Aggregate, Apply, Expr, Index, Literal, Ref, Symbol, any_varies
from evdsl.ir.keys import Keys, Labels
from evdsl.ir.model import Column, Definition, Model, Random, Table, Variable
from evdsl.ir.times import Stamp, zone_named
from evdsl.ir.traversal import reached
from evdsl.limits import require_size

_ONE_ENTRY = Keys.of()
_FIRST_ROW = np.zeros(1, np.int64)
# A sum may visit this many times as many tuples as its sparse factor has entries, to stay a grid.
_MOST_IN_VAIN = 4


class Evaluator:
    """Gives the value of a name or an expression, and computes each name only once.

    Values are floats, booleans or member codes. Without a `plan`, only what depends on no variable has a value.
    `extensions` evaluate further operators, by name. The computing itself is done by the functions in `operators`,
    `definitions`, `sets` and `tables`. They come back here for every operand, so a subclass can change what they see.
    """

    def __init__(self) -> None:
        self.model = Model(())
        self.plan: Mapping[Variable, Floats] | None = None
        # The usual size of each variable, for tolerances. One that is left out counts as 1 working unit.
        self.magnitudes: Mapping[Variable, Floats | float] | None = {}
        # The values of variables that an earlier stage has settled.
        self.held: Mapping[Variable, Floats] = {}
        # Set while reports are tried for faults before the solve.
        self.plan_is_unknown = False
        self.memo = Memo()
        self.extensions: dict[str, Callable[[Evaluator, Apply, Frame], Array]] = {"now": last_period}
        # Readers that fill a table from the Model itself, by name.
        self.readers: dict[str, Callable[[Evaluator, Table, TableSpec], TableData]] = {}
        # Ranges between two numbers, so that every `1..24` is the same tuples, which are indexed once.
        self._ranges: dict[tuple[object, ...], Keys] = {}
        self.lookups = Lookups()
        # Warnings about data that was put right.
        self.remarks: list[Diagnostic] = []
        self.zone: tzinfo | None = None
        # How the spec's own strings wrote each instant.
        self.spellings: dict[int, Stamp] = {}

    def use_zone(self, name: str) -> None:
        """Read stamps without an offset in this zone. All that was computed in another one is forgotten."""
        if (zone := zone_named(name)) != self.zone:
            self.zone = zone
            self.memo.fixed.clear()

    def at(
        self, plan: Mapping[Variable, Floats] | None, magnitudes: Mapping[Variable, Floats | float] | None = None
    ) -> Evaluator:
        """An evaluator of the same data, with these values for the variables."""
        other = copy.copy(self)
        other.plan = plan
        other.magnitudes = self.magnitudes if magnitudes is None else magnitudes
        other.memo = self.memo.for_another_plan()
        return other

    @property
    def warnings(self) -> tuple[Diagnostic, ...]:
        """The warnings about the data that has been read so far, each once."""
        unread = unread_columns(self)
        loaded = [item for item in self.memo.fixed.values() if isinstance(item, TableData)]
        found = [*(warning for table in loaded for warning in table.warnings), *unread]
        found += [*self.lookups.warnings(), *self.remarks]
        return tuple({str(warning): warning.for_user() for warning in found}.values())

    @property
    def shortlists(self) -> tuple[Diagnostic, ...]:
        """What there is to say of each table read so far that holds only some of the spec's choices."""
        loaded = [item for item in self.memo.fixed.values() if isinstance(item, TableData)]
        return tuple(table.shortlist.for_user() for table in loaded if table.shortlist)

    def rereading(self, tables: Set[Table]) -> Evaluator:
        """An evaluator that will read these tables again. It keeps all that was computed without them."""

        @cache
        def is_stale(subject: Any) -> bool:
            return isinstance(subject, Expr | Symbol) and not tables.isdisjoint(reached([subject]))

        fresh = self.at(None)
        kept: dict[Any, Any] = self.memo.fixed
        fresh.memo.fixed = {key: value for key, value in kept.items() if not is_stale(key[1])}
        return fresh

    def table(self, symbol: Table) -> TableData:
        """A table's contents, read from its source on first use."""
        return self.memo.once("table", symbol, lambda: tables.load(self, symbol))

    def domain(self, symbol: Symbol) -> Keys:
        """The index tuples that a name has."""
        if isinstance(symbol, Column):
            return self.table(symbol.table).keys
        if not symbol.loop.generators and not symbol.loop.conditions:
            return _ONE_ENTRY
        varies = any_varies(symbol.loop.parts)
        return self.memo.once("domain", symbol, lambda: expand(self, symbol.loop, SCALAR)[0].keys(symbol.axes), varies)

    def frame(self, symbol: Symbol) -> Frame:
        """A frame with one row per index tuple of a name."""
        return Frame.of(symbol.axes, self.domain(symbol))

    def labels(self, symbol: Symbol) -> Labels:
        """A name's index tuples, with the names of the indices."""
        return labels_of(symbol.axes, self.domain(symbol))

    def stored(self, symbol: Symbol) -> Stored:
        """All the values of a name, in the order of its domain."""
        if isinstance(symbol, Column):
            cells = self.table(symbol.table).columns[symbol.field.name]
            return self.memo.once("values", symbol, lambda: Stored.of(self.domain(symbol), cells.values, cells.present))
        return self.memo.once("values", symbol, lambda: values_of(self, symbol), symbol.varies)

    def named_sets(self, symbol: Symbol) -> sets.Members:
        """The members of a declared set, for each of its own index tuples."""
        assert isinstance(symbol, Definition)
        body = symbol.body
        return self.memo.once("members", symbol, lambda: self.members(body, self.frame(symbol)), symbol.varies)

    def keys(self, expr: Expr) -> Keys:
        """The members of a set that depends on no index."""
        if isinstance(expr, Ref) and isinstance(expr.symbol, Table):
            return self.table(expr.symbol).keys
        if isinstance(expr, Ref) and not expr.indices:
            return self.named_sets(expr.symbol)[1]
        if isinstance(expr, Apply) and expr.operator == "..":
            low, high = expr.operands
            if isinstance(low, Literal) and isinstance(high, Literal):
                if (ends := (low.value, high.value)) not in self._ranges:
                    self._ranges[ends] = members_of(self, expr, SCALAR)[1]
                return self._ranges[ends]
        return self.memo.once("keys", expr, lambda: members_of(self, expr, SCALAR)[1], expr.varies)

    def members(self, expr: Expr, frame: Frame) -> sets.Members:
        """The members of a set for each row of the frame, as (row, member) pairs."""
        if frame.size == 0:
            return NO_INTS, Keys.of(*(NO_INTS for _ in expr.type.axes or [None]))
        if expr.free:
            return members_of(self, expr, frame)
        keys = self.keys(expr)
        require_size(keys.size * frame.size, expr.span)
        if frame.size == 1:
            return np.zeros(keys.size, np.int64), keys
        owner, rows = runs(np.zeros(frame.size, np.int64), np.full(frame.size, keys.size))
        return owner, keys.take(rows)

    def value(self, expr: Expr, frame: Frame) -> Array:
        """An expression's value for each row of the frame."""
        if frame.size == 0:
            return np.zeros(0, {"logic": bool, "number": float}.get(expr.type.kind, np.int64))
        if isinstance(expr, Index):
            return frame[expr.axis]
        if isinstance(expr, Literal):
            value = instants.literal_code(self, expr.value, expr) if isinstance(expr.value, str) else expr.value
            return repeated(np.array([value]), frame.size)
        if frame.size > 1 and not expr.free:
            return repeated(self.value(expr, frame.take(_FIRST_ROW)), frame.size)
        if not expr.varies and isinstance(frame, Grid):
            part, shape = frame.part(expr.free)
            if part.size < frame.size:
                # A fault is met again below, where it is named by the whole tuple.
                with suppress(SpecError):
                    return spread(self.value(expr, part).reshape(shape), frame.shape)
        elif not expr.varies and (narrow := frame.narrowed(expr.free, frame.size // 2)):
            # The smaller frame may have rows that ours leaves out, so a fault counts only if it recurs below.
            with suppress(SpecError):
                return self.value(expr, narrow[0])[narrow[1]]
        if isinstance(expr, Ref):
            if isinstance(expr.symbol, Random):
                raise outside_chance(expr.symbol.name, expr)
            return self.stored(expr.symbol).values[positions(self, expr, frame)]
        with np.errstate(all="ignore"):
            if isinstance(expr, Aggregate):
                return aggregate(self, expr, frame)
            assert isinstance(expr, Apply)
            return apply(self, expr, frame)

    def numbers(self, expr: Expr, frame: Frame) -> Floats:
        if isinstance(expr, Literal) and not isinstance(expr.value, str):
            return repeated(np.array([float(expr.value)]), frame.size)
        return as_numbers(self.value(expr, frame), expr, frame)

    def codes(self, expr: Expr, frame: Frame) -> Ints:
        return as_codes(self.value(expr, frame), expr, frame)

    def truth(self, expr: Expr, frame: Frame) -> Bools:
        return self.value(expr, frame)

    def constant(self, expr: Expr) -> float | str | bool:
        """The value of an expression without indices, as a Python value."""
        value = self.value(expr, SCALAR)
        return members.member(int(value[0])) if value.dtype == np.int64 else value[0].item()

    def summands(self, expr: Aggregate, frame: Frame) -> tuple[Frame, Ints]:
        """The tuples of an aggregate. A sum of `x[i, j] ?? 0` need only visit the entries that x has."""
        sparse = sparse_factor(expr.operands[0]) if expr.operator == "sum" else None
        terms = expand(self, expr.loop, frame, Within(sparse.indices, self.domain(sparse.symbol)) if sparse else None)
        if sparse and not terms[0].size:
            self.lookups.note_empty_sum(self, sparse, expr, frame)
        return terms

    def summands_by_factor(self, expr: Aggregate, frame: Grid) -> tuple[Frame, Ints] | None:
        """The tuples of a sum as a grid, in any order; or None if `summands` is the better way."""
        terms = expand_by_factor(self, expr.loop, frame)
        sparse = sparse_factor(expr.operands[0])
        return None if terms and sparse and terms[0].size > _MOST_IN_VAIN * self.domain(sparse.symbol).size else terms
