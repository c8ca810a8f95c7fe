"""How a spec uses some names, read from its statements before anything is grounded.

A component can so leave out choices that no best plan needs. Every answer errs on the safe side: a use that can't be
followed counts as one in both directions.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Set
from contextlib import suppress
from functools import partial

import numpy as np

from evdsl.diagnostics import Span, SpecError
from evdsl.ground.evaluator import Evaluator
from evdsl.ground.frame import SCALAR, Frame
from evdsl.ground.loops import expand
from evdsl.ground.slopes import RISING, Interval
from evdsl.ground.usage_walk import Walk, operation_of
from evdsl.ir.arrays import Floats, total
from evdsl.ir.expressions import Aggregate, Expr, Ref, Symbol
from evdsl.ir.keys import Keys
from evdsl.ir.model import Contribution, Definition


class Usage:
    """What the constraints and objectives make of the `watched` names, none of which can be negative.

    Args:
        evaluator: Has the Model, and gives its data.
        watched: Variables, ports or lets. What a watched let is made of is not looked at.
        is_trusted: Whether a statement is known to the caller, and so is passed over.
    """

    def __init__(self, evaluator: Evaluator, watched: Set[Symbol], is_trusted: Callable[[Span], bool]) -> None:
        self._make = partial(Walk, evaluator, watched, is_trusted)
        self._walk = self._make(RISING).run()

    def _rates(self) -> Iterator[tuple[Symbol, int]]:
        for slopes in (*self._walk.goals, *(slopes for slopes, _ in self._walk.comparisons)):
            yield from slopes.rates

    def is_used(self, *names: Symbol) -> bool:
        return any(name in names for name, _ in self._rates())

    def is_priced(self, *names: Symbol) -> bool:
        """Whether an objective holds one of the names."""
        return any(name in names for goal in self._walk.goals for name, _ in goal.rates)

    def may_want_more(self, *names: Symbol) -> bool:
        """Whether a larger value could meet a constraint or improve an objective."""
        return any(name in names and sign < 0 for name, sign in self._rates())

    def may_want_less(self, *names: Symbol) -> bool:
        return any(name in names and sign > 0 for name, sign in self._rates())

    def prices(self, name: Symbol) -> Floats | None:
        """What each objective adds per unit of each entry of a name. None if it is used in any other way too."""
        if any(used is name for slopes, _ in self._walk.comparisons for used, _ in slopes.rates):
            return None
        levels = self._walk.evaluator.model.objectives
        prices = np.zeros((len(levels), self._walk.evaluator.domain(name).size))
        with suppress(_NotLinear, SpecError):
            for row, level in zip(prices, levels):
                for term in level.terms.values():
                    row += _prices(self._walk, name, term, SCALAR, np.array([-1.0 if level.maximize else 1.0]))
            return prices
        return None

    def entries(self, name: Symbol) -> list[Keys]:
        """The index tuples at which a name is used, for each of its uses that can be followed."""
        return self._walk.entries.get(name, [])

    def span_of(self, added: Contribution) -> Interval:
        """The least and the most that a statement adds to a port."""
        return self._walk.of(added.value, self._walk.inside(added.loop, SCALAR)[0]).span

    def most_wanted(self, name: Symbol) -> float:
        """How far above its own least value the spec can push an entry of `name`. Infinite if that can't be told."""
        walk = self._make((0.0, 0.0)).run()
        if any((name, -1) in goal.rates and not goal.bent for goal in walk.goals):
            return math.inf
        alone = chained = 0.0
        for slopes, count in (*walk.comparisons, *walk.kinks):
            if (name, -1) not in slopes.rates or slopes.span[1] <= 0:
                continue
            least, pushing = slopes.rates[name, -1][0], slopes.rates.get((name, 1), (0.0, 0.0))[1]
            # Where entries push each other, the pushes add up at most, unless they also multiply.
            multiplies = pushing > least * (1 + 1e-9) and not slopes.bent
            push = math.inf if multiplies or not least else slopes.span[1] / least
            alone, chained = (alone, chained + count * push) if pushing else (max(alone, push), chained)
        return alone + chained


class _NotLinear(Exception):
    pass


def _prices(walk: Walk, name: Symbol, expr: Expr, frame: Frame, weight: Floats) -> Floats | float:
    """The coefficients of a name's entries in the sum of `weight * expr` over the frame."""
    evaluator = walk.evaluator
    if not frame.size or not walk.touches(expr) or all(used is not name for used, _ in walk.of(expr, frame).rates):
        return 0.0
    operator, operands = operation_of(expr)
    if operator == "??" and not operands[1].varies:
        expr = operands[0]
    if (
        isinstance(expr, Ref)
        and isinstance(expr.symbol, Definition)
        and walk.can_read(*expr.indices, *expr.symbol.loop.parts)
    ):
        domain = evaluator.domain(expr.symbol)
        rows = domain.find(Keys(tuple(evaluator.codes(index, frame) for index in expr.indices), frame.size))
        weight = total(rows[rows >= 0], weight[rows >= 0], domain.size)
        return (
            weight
            if expr.symbol is name
            else _prices(walk, name, expr.symbol.body, evaluator.frame(expr.symbol), weight)
        )
    if isinstance(expr, Aggregate) and operator == "sum" and walk.can_read(*expr.loop.parts):
        inner, owner = expand(evaluator, expr.loop, frame)
        return _prices(walk, name, operands[0], inner, weight[owner])
    if operator in ("+", "neg"):
        return sum(
            _prices(walk, name, operand, frame, -weight if operator == "neg" else weight) for operand in operands
        )
    if operator == "if" and walk.can_read(operands[0]):
        holds = evaluator.truth(operands[0], frame)
        branches = zip(operands[1:], (np.flatnonzero(holds), np.flatnonzero(~holds)))
        return sum(_prices(walk, name, branch, frame.take(rows), weight[rows]) for branch, rows in branches)
    if operator in ("*", "/") and walk.can_read(operands[1]):
        factor = evaluator.numbers(operands[1], frame)
        return _prices(walk, name, operands[0], frame, np.multiply(weight, factor if operator == "*" else 1 / factor))
    if operator == "*" and walk.can_read(operands[0]):
        return _prices(walk, name, operands[1], frame, weight * evaluator.numbers(operands[0], frame))
    raise _NotLinear
