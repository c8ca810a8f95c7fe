"""Finding the entries that a reference such as `x[i, t - 1]` stands for, and saying why one is missing."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, cast

import numpy as np

from evdsl.diagnostics import SpecError, nearest
from evdsl.ground.frame import Frame, Grid
from evdsl.ground.instants import require_alike
from evdsl.ground.order import within_ends
from evdsl.ground.stored import SMALL_INTEGER
from evdsl.ir import members, times
from evdsl.ir.arrays import Ints, spread
from evdsl.ir.expressions import Aggregate, Apply, Axis, Expr, Index, Literal, Ref, Symbol
from evdsl.ir.keys import Keys
from evdsl.ir.lookup import BLOCK
from evdsl.ir.model import Column, Definition, Port

if TYPE_CHECKING:
    from evdsl.ground.evaluator import Evaluator


# A misspelt member is compared with at most this many known ones, so that the error stays quick.
_MOST_LISTED = 8
_MOST_CANDIDATES = 5_000
# Many statements over one short set ask for the same shifts of it, so those are kept.
_SHORT = 1_000


def locate(evaluator: Evaluator, ref: Ref, frame: Frame) -> Ints:
    """The position of each referenced entry, or -1 where there is none or it is empty."""
    if (kept := within_ends(evaluator, ref.indices, frame)) is None:
        return _present(evaluator, ref, frame)
    rows = np.full(frame.size, -1)
    rows[kept] = _present(evaluator, ref, frame.take(kept))
    return rows


def _present(evaluator: Evaluator, ref: Ref, frame: Frame) -> Ints:
    symbol = ref.symbol
    rows = _find(evaluator, ref, frame)
    if not symbol.varies and symbol.type.kind != "set" and (present := evaluator.stored(symbol).present) is not None:
        rows[~np.append(present, False)[rows]] = -1
    return rows


def positions(evaluator: Evaluator, ref: Ref, frame: Frame) -> Ints:
    """Like `locate`, but every entry must exist."""
    rows = _present(evaluator, ref, frame)
    if len(rows) and rows[rows.argmin()] < 0:
        raise _missing_entry(evaluator, ref, frame, np.flatnonzero(rows < 0))
    return rows


def _keys(evaluator: Evaluator, indices: Sequence[Expr], frame: Frame) -> Keys:
    return Keys(tuple([evaluator.codes(index, frame) for index in indices]), frame.size)


def _find(evaluator: Evaluator, ref: Ref, frame: Frame) -> Ints:
    domain = evaluator.domain(ref.symbol)
    if not ref.indices:
        return np.full(frame.size, domain.size - 1)
    if frame.size <= _SHORT and frame.is_over(domain) and domain.largest < SMALL_INTEGER:
        steps = tuple(map(_step, ref.indices, frame.axes))
        if None not in steps:
            return domain.shifted(cast("tuple[int, ...]", steps))
    if frame.size and max(domain.first, default=0) >= times.FIRST_WALL:
        _require_alike_times(evaluator, ref, frame, domain)
    # A fault on either of these ways is met again below, where it is named by the whole tuple and counted in full.
    if isinstance(frame, Grid) and not any(index.varies for index in ref.indices):
        with suppress(SpecError):
            parts = [(index, *frame.part(index.free)) for index in ref.indices]
            columns = [evaluator.codes(index, part).reshape(shape) for index, part, shape in parts]
            return spread(domain.find_across(columns), frame.shape)
    elif frame.size > BLOCK and not any(isinstance(p, Aggregate) or p.varies for i in ref.indices for p in i.walk()):
        with suppress(SpecError):
            return _in_blocks(evaluator, ref, frame, domain)
    return domain.find(_keys(evaluator, ref.indices, frame))


def _step(index: Expr, axis: Axis) -> int | None:
    """0 for the index `t` itself, -1 for `t - 1`, and so on. None for anything else."""
    step: object = 0
    if isinstance(index, Apply) and index.operator == "+" and len(index.operands) == 2:
        index, added = index.operands
        step = added.value if isinstance(added, Literal) else None
    is_own = isinstance(index, Index) and index.axis is axis
    return step if is_own and isinstance(step, int) and abs(step) < SMALL_INTEGER else None


def _require_alike_times(evaluator: Evaluator, ref: Ref, frame: Frame, domain: Keys) -> None:
    """The first tuple of each side stands for the rest."""
    try:
        wanted = _keys(evaluator, ref.indices, frame.subset(np.zeros(1, np.int64)))
    except SpecError:
        wanted = _keys(evaluator, ref.indices, frame)
    for pair in zip(wanted.first, domain.first):
        if min(pair) >= times.FIRST_WALL:
            require_alike([np.array(pair)], ref)


def _in_blocks(evaluator: Evaluator, ref: Ref, frame: Frame, domain: Keys) -> Ints:
    """Index columns are made and dropped a block at a time."""
    rows, rest = _prefixes(evaluator, ref, frame)
    is_packed = len(rest) < len(ref.indices)
    for span, block in frame.blocks(BLOCK):
        rows[span] = domain.find(_keys(evaluator, rest, block), rows[span] if is_packed else None)
    return rows


def _prefixes(evaluator: Evaluator, ref: Ref, frame: Frame) -> tuple[Ints, Sequence[Expr]]:
    """The leading indices that a smaller frame decides, packed once for each of its rows; and the other indices."""
    for count in range(len(ref.indices), 1, -1):
        leading = ref.indices[:count]
        if narrow := frame.narrowed(frozenset().union(*(index.free for index in leading)), frame.size // 2):
            keys = _keys(evaluator, leading, narrow[0])
            packed = evaluator.domain(ref.symbol).lookup.prefixes(keys.columns, keys.size)
            return packed.take(narrow[1]), ref.indices[count:]
    return np.zeros(frame.size, np.int64), ref.indices


def _missing_entry(evaluator: Evaluator, ref: Ref, frame: Frame, rows: Ints) -> SpecError:
    """The error for the first of the frame's `rows`, whose entries are absent or empty."""
    symbol = ref.symbol
    first = frame.take(rows[:1])
    wanted = _keys(evaluator, ref.indices, first)
    domain = evaluator.domain(symbol)
    entry = f"`{symbol.name}[{wanted.show(0)}]`"
    where = first.where(0) + (f", and so are {len(rows) - 1:,} more" if len(rows) > 1 else "")
    fallback = f"write `{ref.span.brief} ?? 0` to use a default there"
    row = int(domain.find(wanted)[0])
    if row < 0:
        # What is added to a port can't take a default.
        fallback = "" if isinstance(symbol, Port) else fallback
        for column, member in zip(domain.columns, wanted.at(0)):
            known = [str(other) for other in members.decode(np.unique(column)[:_MOST_CANDIDATES])]
            if isinstance(member, str) and member not in known and (close := nearest(member, known)):
                fallback = f"{close} Or {fallback}" if fallback else close
            elif str(member) not in known and known and not fallback:
                fallback = f"in the place of {member}, it has {', '.join(known[:_MOST_LISTED])}"
                fallback += ", ..." * (len(known) > _MOST_LISTED)
        return SpecError(f"{entry} is outside the indices of `{symbol.name}`{where}", ref.span, fallback)
    if remedy := _remedy(evaluator, symbol):
        return SpecError(f"{entry} is not known{first.where(0)}", ref.span, remedy)
    cell = evaluator.table(symbol.table).locate(row, symbol.field.name) if isinstance(symbol, Column) else None
    if cell is None:
        return SpecError(f"{entry} is empty{where}", ref.span, f"give it a value, or {fallback}")
    place = f"{cell.source.name}, line {cell.line}, column {cell.column}"
    return SpecError(
        f"{entry} is an empty cell ({place}){where}", ref.span, f"fill it in, or {fallback}", [(cell, "empty")]
    )


def _remedy(evaluator: Evaluator, symbol: Symbol) -> str:
    """What the reader advises about an empty column, also under another name."""
    if isinstance(symbol, Column):
        return evaluator.table(symbol.table).columns[symbol.field.name].remedy
    body = symbol.body if isinstance(symbol, Definition) else None
    source = body.operands[0] if isinstance(body, Apply) and body.operator == "cells" else None
    return _remedy(evaluator, source.symbol) if isinstance(source, Ref) else ""


def outside_chance(name: str, use: Expr | Symbol) -> SpecError:
    """The error for a random value that is used as if it were a known number."""
    hint = f"say how sure it must be, `prob(... {name} ...) >= 0.95`, or take its mean with `expect(...)`"
    return SpecError(f"the random value `{name}` is used outside `prob` or `expect`", use.span, hint)
