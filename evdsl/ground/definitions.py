"""The values of a name: a param or let from its definition, a variable or port from the plan."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from evdsl.diagnostics import SpecError
from evdsl.ground.frame import SCALAR, Frame
from evdsl.ground.instants import as_times
from evdsl.ground.loops import expand
from evdsl.ground.references import locate, outside_chance, positions
from evdsl.ground.stored import Stored
from evdsl.ir.arrays import (
    NO_INTS,
    Floats,
    flagged,
    total,
)
from evdsl.ir.expressions import Apply, Ref, Symbol
from evdsl.ir.keys import Keys
from evdsl.ir.model import Definition, Port, Random, Variable

if TYPE_CHECKING:
    from evdsl.ground.evaluator import Evaluator


def values_of(evaluator: Evaluator, symbol: Symbol) -> Stored:
    """Compute every entry of a name other than a table's column."""
    keys = evaluator.domain(symbol)
    frame = evaluator.frame(symbol)
    if not isinstance(symbol, Definition):
        return Stored(keys, decided(evaluator, symbol))
    body = symbol.body
    if isinstance(body, Apply) and body.operator == "map":
        return _from_map(evaluator, symbol, body)
    if isinstance(body, Apply) and body.operator == "cells" and isinstance(column := body.operands[0], Ref):
        rows = locate(evaluator, column, frame)
        source = evaluator.stored(column.symbol).values
        values = np.append(source, np.zeros(1, source.dtype))[rows]
        if body.type.instant:
            values[rows >= 0] = as_times(evaluator, values[rows >= 0], column, frame.subset(np.flatnonzero(rows >= 0)))
        return Stored.of(keys, values, rows >= 0)
    return Stored.of(keys, evaluator.value(body, frame))


def _from_map(evaluator: Evaluator, symbol: Definition, body: Apply) -> Stored:
    """The values of a literal such as `{"a": 1, "b": 2}`, whose operands are each key followed by its value."""
    keys = evaluator.domain(symbol)
    width = len(symbol.axes) + 1
    count = len(body.operands) // width
    parts = [[evaluator.codes(part, SCALAR) for part in body.operands[k::width]] for k in range(width - 1)]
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
    read = {"number": evaluator.numbers, "logic": evaluator.truth}.get(body.type.kind, evaluator.codes)
    entries = np.concatenate([read(part, SCALAR) for part in body.operands[width - 1 :: width]] or [np.zeros(0)])
    if body.type.instant:
        entries = as_times(evaluator, entries, body, Frame.of(symbol.axes, given))
    values = np.zeros(keys.size, entries.dtype)
    values[rows] = entries
    return Stored.of(keys, values, flagged(rows, keys.size))


def decided(evaluator: Evaluator, symbol: Symbol) -> Floats:
    """A variable's values in the plan, or the total of what is added to a port."""
    if isinstance(symbol, Variable):
        assert evaluator.plan is not None
        return evaluator.plan[symbol]
    if isinstance(symbol, Random):
        raise outside_chance(symbol.name, symbol)
    assert isinstance(symbol, Port)
    result = np.zeros(evaluator.domain(symbol).size)
    for contribution in evaluator.model.contributions(symbol):
        frame, _ = expand(evaluator, contribution.loop, SCALAR)
        result += total(
            positions(evaluator, contribution.target, frame), evaluator.numbers(contribution.value, frame), len(result)
        )
    return result
