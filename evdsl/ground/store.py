"""What each name holds: its index tuples and its values, computed once and on demand."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np

from evdsl.data.sheet import TableData
from evdsl.diagnostics import Diagnostic, SpecError, nearest
from evdsl.ground import sets, tables
from evdsl.ground.frame import SCALAR, Frame, labels_of
from evdsl.ground.loops import expand
from evdsl.ground.stored import Stored
from evdsl.ir import members
from evdsl.ir.arrays import NO_INTS, Array, Bools, Floats, Ints, flagged, offsets, runs
from evdsl.ir.expressions import Aggregate, Apply, Expr, Ref, Symbol
from evdsl.ir.keys import Keys, Labels
from evdsl.ir.lookup import BLOCK
from evdsl.ir.model import Column, Definition, Table
from evdsl.limits import require_size

T = TypeVar("T")
_UNDER_WAY = object()


class Store(ABC):
    """The half of the evaluator that deals with names; `Evaluator` adds the half that deals with operators."""

    def __init__(self) -> None:
        self._fixed: dict[Hashable, Any] = {}
        self._varying: dict[Hashable, Any] = {}

    @abstractmethod
    def value(self, expr: Expr, frame: Frame) -> Array: ...
    @abstractmethod
    def numbers(self, expr: Expr, frame: Frame) -> Floats: ...
    @abstractmethod
    def codes(self, expr: Expr, frame: Frame) -> Ints: ...
    @abstractmethod
    def truth(self, expr: Expr, frame: Frame) -> Bools: ...
    @abstractmethod
    def constant(self, expr: Expr) -> float | str | bool: ...
    @abstractmethod
    def decided(self, symbol: Symbol) -> Floats:
        """The values of a variable or port."""

    def once(self, role: str, subject: Symbol | Expr, compute: Callable[[], T], varies: bool = False) -> T:
        """Remember a result, or its fault, so that every use reports the same one."""
        memo, key = self._varying if varies else self._fixed, (role, subject)
        if key not in memo:
            memo[key] = _UNDER_WAY
            try:
                memo[key] = compute()
            except SpecError as error:
                memo[key] = error
            except BaseException:
                del memo[key]
                raise
        if memo[key] is _UNDER_WAY:
            hint = "what is added to a port can't use that port's total"
            raise SpecError(f"`{getattr(subject, 'name', subject.span.brief)}` depends on itself", subject.span, hint)
        if isinstance(memo[key], SpecError):
            raise memo[key]
        result: T = memo[key]
        return result

    def keep_results_apart(self) -> None:
        """From here on, what this copy computes is not shared with the one that it was copied from."""
        self._fixed, self._varying = dict(self._fixed), {}

    @property
    def warnings(self) -> tuple[Diagnostic, ...]:
        loaded = [item for item in self._fixed.values() if isinstance(item, TableData)]
        return tuple({str(w): w.for_user() for table in loaded for w in table.warnings}.values())

    def table(self, symbol: Table) -> TableData:
        return self.once("table", symbol, lambda: tables.load(self, symbol))

    def domain(self, symbol: Symbol) -> Keys:
        """The index tuples that a name has."""
        if isinstance(symbol, Column):
            return self.table(symbol.table).keys
        varies = any(part.varies for part in symbol.loop.parts)
        return self.once("domain", symbol, lambda: expand(self, symbol.loop, SCALAR)[0].keys(symbol.axes), varies)

    def frame(self, symbol: Symbol) -> Frame:
        return Frame.of(symbol.axes, self.domain(symbol))

    def labels(self, symbol: Symbol) -> Labels:
        return labels_of(symbol.axes, self.domain(symbol))

    def stored(self, symbol: Symbol) -> Stored:
        if isinstance(symbol, Column):
            cells = self.table(symbol.table).columns[symbol.field.name]
            return self.once("values", symbol, lambda: Stored.of(self.domain(symbol), cells.values, cells.present))
        return self.once("values", symbol, lambda: self._compute(symbol), symbol.varies)

    def _compute(self, symbol: Symbol) -> Stored:
        keys, frame = self.domain(symbol), self.frame(symbol)
        if not isinstance(symbol, Definition):
            return Stored(keys, self.decided(symbol))
        body = symbol.body
        if isinstance(body, Apply) and body.operator == "map":
            return self._from_map(symbol, body)
        if isinstance(body, Apply) and body.operator == "cells" and isinstance(whole := body.operands[0], Ref):
            rows, source = self.locate(whole, frame), self.stored(whole.symbol).values
            return Stored.of(keys, np.append(source, np.zeros(1, source.dtype))[rows], rows >= 0)
        return Stored.of(keys, self.value(body, frame))

    def _from_map(self, symbol: Definition, body: Apply) -> Stored:
        keys, width = self.domain(symbol), len(symbol.axes) + 1
        count = len(body.operands) // width
        parts = [[self.codes(part, SCALAR) for part in body.operands[k::width]] for k in range(width - 1)]
        given = Keys(tuple(np.concatenate([NO_INTS, *column]) for column in parts), count)
        rows = keys.find(given)
        for faulty, fault in (
            (rows < 0, "is outside its indices"),
            (given.first_occurrence() != np.arange(count), "is repeated"),
        ):
            if faulty.any():
                entry = int(np.argmax(faulty))
                raise SpecError(
                    f"the key {given.show(entry)} of `{symbol.name}` {fault}", body.operands[entry * width].span
                )
        read = {"number": self.numbers, "logic": self.truth}.get(body.type.kind, self.codes)
        entries = np.concatenate([read(part, SCALAR) for part in body.operands[width - 1 :: width]] or [np.zeros(0)])
        values = np.zeros(keys.size, entries.dtype)
        values[rows] = entries
        return Stored.of(keys, values, flagged(rows, keys.size))

    def wanted(self, ref: Ref, frame: Frame) -> Keys:
        return self._keys(ref.indices, frame)

    def _keys(self, indices: Sequence[Expr], frame: Frame) -> Keys:
        return Keys(tuple(self.codes(index, frame) for index in indices), frame.size)

    def locate(self, ref: Ref, frame: Frame) -> Ints:
        """The position of each referenced entry, or -1 where there is none or it is empty."""
        symbol = ref.symbol
        rows = self._find(ref, frame)
        if not symbol.varies and symbol.type.kind != "set" and (present := self.stored(symbol).present) is not None:
            rows[~np.append(present, False)[rows]] = -1
        return rows

    def _find(self, ref: Ref, frame: Frame) -> Ints:
        domain, parts = self.domain(ref.symbol), (part for index in ref.indices for part in index.walk())
        if frame.size > BLOCK and not any(isinstance(part, Aggregate) or part.varies for part in parts):
            # Index columns are made and dropped a block at a time. A fault is met again below, and counted in full.
            with suppress(SpecError):
                rows, rest = self._prefixes(ref, frame)
                for span, block in frame.blocks(BLOCK):
                    rows[span] = domain.find(self._keys(rest, block), rows[span])
                return rows
        return domain.find(self.wanted(ref, frame))

    def _prefixes(self, ref: Ref, frame: Frame) -> tuple[Ints, Sequence[Expr]]:
        """The leading indices that a smaller frame decides, packed once for each of its rows; and the other indices."""
        for count in range(len(ref.indices), 1, -1):
            leading = ref.indices[:count]
            if narrow := frame.narrowed(frozenset().union(*(index.free for index in leading)), frame.size // 2):
                keys = self._keys(leading, narrow[0])
                packed = self.domain(ref.symbol).lookup.prefixes(keys.columns, keys.size)
                return packed.take(narrow[1]), ref.indices[count:]
        return np.zeros(frame.size, np.int64), ref.indices

    def positions(self, ref: Ref, frame: Frame) -> Ints:
        """Like `locate`, but every entry must exist."""
        rows = self.locate(ref, frame)
        if len(rows) and rows.min() < 0:
            raise self._missing(ref, frame, np.flatnonzero(rows < 0))
        return rows

    def _missing(self, ref: Ref, frame: Frame, rows: Ints) -> SpecError:
        symbol, first = ref.symbol, frame.take(rows[:1])
        wanted, domain = self.wanted(ref, first), self.domain(symbol)
        entry = f"`{symbol.name}[{wanted.show(0)}]`"
        where = first.where(0) + (f", and so are {len(rows) - 1:,} more" if len(rows) > 1 else "")
        fallback = f"write `{ref.span.brief} ?? 0` to use a default there"
        row = int(domain.find(wanted)[0])
        if row < 0:
            for column, member in zip(domain.columns, wanted.at(0)):
                known = [str(other) for other in members.decode(np.unique(column)[:5000])]
                if isinstance(member, str) and member not in known and (close := nearest(member, known)):
                    fallback = f"{close} Or {fallback}"
            return SpecError(f"{entry} is outside the indices of `{symbol.name}`{where}", ref.span, fallback)
        if remedy := self._remedy(symbol):
            return SpecError(f"{entry} is not known{first.where(0)}", ref.span, remedy)
        cell = self.table(symbol.table).locate(row, symbol.field.name) if isinstance(symbol, Column) else None
        if cell is None:
            return SpecError(f"{entry} is empty{where}", ref.span, f"give it a value, or {fallback}")
        place = f"{cell.source.name}, line {cell.line}, column {cell.column}"
        return SpecError(
            f"{entry} is an empty cell ({place}){where}", ref.span, f"fill it in, or {fallback}", [(cell, "empty")]
        )

    def _remedy(self, symbol: Symbol) -> str:
        """What the reader advises about an empty column, also under another name."""
        if isinstance(symbol, Column):
            return self.table(symbol.table).columns[symbol.field.name].remedy
        body = symbol.body if isinstance(symbol, Definition) else None
        whole = body.operands[0] if isinstance(body, Apply) and body.operator == "cells" else None
        return self._remedy(whole.symbol) if isinstance(whole, Ref) else ""

    def keys(self, expr: Expr) -> Keys:
        """A set that depends on no index."""
        if isinstance(expr, Ref) and isinstance(expr.symbol, Table):
            return self.table(expr.symbol).keys
        if isinstance(expr, Ref) and not expr.indices:
            return self.named_sets(expr.symbol)[1]
        return self.once("keys", expr, lambda: self._members(expr, SCALAR)[1], expr.varies)

    def members(self, expr: Expr, frame: Frame) -> sets.Members:
        if frame.size == 0:
            return NO_INTS, Keys.of(*(NO_INTS for _ in expr.type.axes or [None]))
        if expr.free:
            return self._members(expr, frame)
        keys = self.keys(expr)
        require_size(keys.size * frame.size, expr.span)
        owner, rows = runs(np.zeros(frame.size, np.int64), np.full(frame.size, keys.size))
        return owner, keys.take(rows)

    def named_sets(self, symbol: Symbol) -> sets.Members:
        assert isinstance(symbol, Definition)
        body = symbol.body
        return self.once("members", symbol, lambda: self.members(body, self.frame(symbol)), symbol.varies)

    def _members(self, expr: Expr, frame: Frame) -> sets.Members:
        if isinstance(expr, Ref):
            owner, keys = self.named_sets(expr.symbol)
            starts, rows = offsets(owner, self.domain(expr.symbol).size), self.positions(expr, frame)
            counts = np.diff(starts)[rows]
            require_size(counts.sum(), expr.span)
            owner, positions = runs(starts[rows], counts)
            return owner, keys.take(positions)
        if isinstance(expr, Apply) and expr.operator == "??" and isinstance(guarded := expr.operands[0], Ref):
            found = self.locate(guarded, frame) >= 0
            options = zip(expr.operands, (found, ~found))
            return sets.merged([sets.members_at(self, option, frame, np.flatnonzero(mask)) for option, mask in options])
        return sets.members_of(self, expr, frame)
