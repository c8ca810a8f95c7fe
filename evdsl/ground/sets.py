"""Set expressions. A set that depends on indices has members for each row of a frame: (row, member) pairs."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from evdsl.ground.frame import Frame
from evdsl.ground.loops import expand
from evdsl.ground.references import locate, positions
from evdsl.ir.arrays import NO_INTS, Ints, offsets, runs
from evdsl.ir.expressions import Aggregate, Apply, Expr, Ref
from evdsl.ir.keys import Keys
from evdsl.limits import require_size

if TYPE_CHECKING:
    from evdsl.ground.evaluator import Evaluator

Members = tuple[Ints, Keys]


def members_of(evaluator: Evaluator, expr: Expr, frame: Frame) -> Members:
    """Compute a set expression for each row of the frame."""
    if isinstance(expr, Ref):
        owner, keys = evaluator.named_sets(expr.symbol)
        starts = offsets(owner, evaluator.domain(expr.symbol).size)
        rows = positions(evaluator, expr, frame)
        counts = np.diff(starts)[rows]
        require_size(counts.sum(), expr.span)
        owner, places = runs(starts[rows], counts)
        return owner, keys.take(places)
    if isinstance(expr, Apply) and expr.operator == "??" and isinstance(guarded := expr.operands[0], Ref):
        found = locate(evaluator, guarded, frame) >= 0
        options = zip(expr.operands, (found, ~found))
        return merged([members_at(evaluator, option, frame, np.flatnonzero(mask)) for option, mask in options])
    if isinstance(expr, Aggregate):
        inner, owner = expand(evaluator, expr.loop, frame)
        return _distinct(owner, Keys.of(*(evaluator.codes(part, inner) for part in expr.operands)))
    assert isinstance(expr, Apply)
    operands = expr.operands
    if expr.operator == "..":
        for end in operands:
            evaluator.numbers(end, frame)
        low, high = (evaluator.codes(end, frame) for end in operands)
        counts = np.maximum(high - low + 1, 0)
        require_size(counts.sum(dtype=float), expr.span)
        owner, values = runs(low, counts)
        return owner, Keys.of(values)
    if expr.operator == "set":
        arity = len(expr.type.axes) or 1
        cells = np.array([evaluator.codes(part, frame) for part in operands], np.int64).reshape(-1, arity, frame.size)
        owner = np.repeat(np.arange(frame.size), len(cells))
        return _distinct(owner, Keys.of(*(cells[:, position].T.ravel() for position in range(arity))))
    if expr.operator == "if":
        chosen = evaluator.truth(operands[0], frame)
        return merged(
            [
                members_at(evaluator, option, frame, np.flatnonzero(mask))
                for option, mask in zip(operands[1:], (chosen, ~chosen))
            ]
        )
    owner, keys = evaluator.members(operands[0], frame)
    if expr.operator == "union":
        return _distinct(*merged([(owner, keys), evaluator.members(operands[1], frame)]))
    kept = np.flatnonzero(contains(evaluator, operands[1], frame, owner, keys) == (expr.operator == "intersect"))
    return owner[kept], keys.take(kept)


def members_at(evaluator: Evaluator, expr: Expr, frame: Frame, rows: Ints) -> Members:
    """A set's members at only some `rows` of the frame."""
    owner, keys = evaluator.members(expr, frame.subset(rows))
    return rows[owner], keys


def contains(evaluator: Evaluator, expr: Expr, frame: Frame, owner: Ints, wanted: Keys) -> np.ndarray:
    """Whether each wanted tuple is in the set as it is at row `owner` of the frame."""
    if not expr.free:
        return evaluator.keys(expr).find(wanted) >= 0
    theirs, keys = evaluator.members(expr, frame)
    return Keys.of(theirs, *keys.columns).find(Keys.of(owner, *wanted.columns)) >= 0


def merged(parts: list[Members]) -> Members:
    """The members of all the parts, ordered by row."""
    owner = np.concatenate([NO_INTS, *(part[0] for part in parts)])
    order = np.argsort(owner, kind="stable")
    return owner[order], Keys.of(
        *(np.concatenate(column)[order] for column in zip(*(part[1].columns for part in parts)))
    )


def _distinct(owner: Ints, keys: Keys) -> Members:
    pairs = Keys.of(owner, *keys.columns).distinct()
    return pairs.columns[0], Keys.of(*pairs.columns[1:])
