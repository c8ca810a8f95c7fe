"""A short cut for linear statements without indices, of which a generated spec may have many thousands.

On single numbers, NumPy takes ten times as long as plain Python. Whatever is unusual, and every fault, is left to the
general code: the methods here then give None, and have added nothing.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

import numpy as np

from evdsl.diagnostics import SpecError
from evdsl.ground import instants
from evdsl.ground.arithmetic import PLAN_TOLERANCE
from evdsl.ground.linear import Linear
from evdsl.ground.stored import SMALL_INTEGER, Stored
from evdsl.ir.affine import Affine
from evdsl.ir.expressions import Apply, Expr, Literal, Ref, Symbol
from evdsl.ir.keys import Keys
from evdsl.ir.model import Definition, Variable

P = ParamSpec("P")
T = TypeVar("T")
# Columns with their coefficients, and a constant.
_Sum = tuple[list[tuple[int, float]], float]

# A name's indices are put in a dictionary once it has been asked for one in this many of them.
_ENTRIES_PER_USE = 50
_SCALAR = Keys.of()


class _Unusual(Exception):
    pass


def _or_none(method: Callable[P, T]) -> Callable[P, T | None]:
    @wraps(method)
    def attempt(*arguments: P.args, **named: P.kwargs) -> T | None:
        try:
            return method(*arguments, **named)
        except (_Unusual, SpecError, ZeroDivisionError):
            return None

    return attempt


class Scalars:
    def __init__(self, linear: Linear) -> None:
        self._linear = linear
        self._evaluator = linear.evaluator
        # The lets that have been tried, with None for the unusual ones.
        self.lets: dict[Symbol, _Sum | None] = {}
        # The params without indices that have been worked out here.
        self._params: dict[Symbol, float] = {}
        self._uses = Counter[Symbol]()
        self._positions: dict[Symbol, dict[tuple[int, ...], int]] = {}

    @_or_none
    def stored(self, param: Definition) -> Stored:
        value = self._number(param.body)
        held = int(value) if value.is_integer() else value
        self._params[param] = float(held)
        return Stored(_SCALAR, np.array([held]))

    @_or_none
    def bounds(self, variable: Variable) -> tuple[float, float]:
        lower = max([0.0 if variable.binary else -math.inf, *map(self._number, variable.lower)])
        upper = min([1.0 if variable.binary else math.inf, *map(self._number, variable.upper)])
        if lower > upper or (variable.integer and any(end % 1 > 0 for end in (lower, upper))):
            raise _Unusual
        return lower, upper

    @_or_none
    def row(self, comparison: Expr) -> tuple[Affine, str]:
        """A comparison as `body <sense> 0`."""
        if not isinstance(comparison, Apply) or comparison.operator not in ("<=", "==", ">="):
            raise _Unusual
        (terms, first), (others, second) = map(self._sum, comparison.operands)
        terms = sorted(terms + [(column, -value) for column, value in others])
        columns, values = zip(*terms) if terms else ((), ())
        if not terms or len(set(columns)) < len(terms) or not all(0 < abs(value) < math.inf for value in values):
            raise _Unusual
        constant, count = _added([first, -second]), len(terms)
        arrays = np.zeros(count, np.int64), np.array(columns), np.array(values), np.array([constant])
        return Affine(*arrays, np.array([0, count])), comparison.operator

    @_or_none
    def _let(self, let: Definition) -> _Sum:
        terms, constant = self._sum(let.body)
        if len(dict(terms)) < len(terms):
            raise _Unusual
        return terms, constant

    def _sum(self, expr: Expr) -> _Sum:
        if not expr.varies:
            return [], self._number(expr)
        if isinstance(expr, Ref) and expr.symbol in self._linear.starts:
            return [(self._linear.starts[expr.symbol] + self._position(expr), 1.0)], 0.0
        if isinstance(expr, Ref) and isinstance(let := expr.symbol, Definition) and not let.loop.generators:
            if let not in self.lets:
                self.lets[let] = self._let(let)
            if (known := self.lets[let]) is not None:
                return known
        if not isinstance(expr, Apply):
            raise _Unusual
        operator, operands = expr.operator, expr.operands
        if operator == "+":
            parts = list(map(self._sum, operands))
            return [term for terms, _ in parts for term in terms], _added([constant for _, constant in parts])
        if operator == "neg":
            scaled, factor = operands[0], -1.0
        elif operator == "/":
            scaled, factor = operands[0], 1 / self._number(operands[1])
        elif operator == "*":
            scaled, data = operands if operands[0].varies else operands[::-1]
            factor = self._number(data)
        else:
            raise _Unusual
        terms, constant = self._sum(scaled)
        return [(column, value * factor) for column, value in terms], constant * factor

    def _number(self, expr: Expr) -> float:
        if expr.varies or expr.type.kind != "number":
            raise _Unusual
        if isinstance(expr, Literal):
            value = float(expr.value)
        elif isinstance(expr, Ref) and expr.symbol in self._params:
            return self._params[expr.symbol]
        elif isinstance(expr, Ref) and (stored := self._evaluator.stored(expr.symbol)).present is None:
            value = float(stored.values[self._position(expr)])
        elif isinstance(expr, Apply) and expr.operator == "+":
            value = _added(list(map(self._number, expr.operands)))
        elif isinstance(expr, Apply) and expr.operator == "neg":
            value = -self._number(expr.operands[0])
        elif isinstance(expr, Apply) and expr.operator in ("*", "/"):
            left, right = map(self._number, expr.operands)
            value = left * right if expr.operator == "*" else left / right
        else:
            raise _Unusual
        if not abs(value) < SMALL_INTEGER:
            raise _Unusual
        return value

    def _position(self, ref: Ref) -> int:
        symbol = ref.symbol
        if not ref.indices and not symbol.loop.generators:
            return 0
        if symbol not in self._positions:
            self._uses[symbol] += 1
            if (domain := self._evaluator.domain(symbol)).size > _ENTRIES_PER_USE * self._uses[symbol]:
                raise _Unusual
            tuples = zip(*(column.tolist() for column in domain.columns))
            self._positions[symbol] = {key: row for row, key in enumerate(tuples)}
        if (position := self._positions[symbol].get(tuple(map(self._code, ref.indices)))) is None:
            raise _Unusual
        return position

    def _code(self, index: Expr) -> int:
        if not isinstance(index, Literal) or isinstance(index.value, float):
            raise _Unusual
        return (
            instants.literal_code(self._evaluator, index.value, index) if isinstance(index.value, str) else index.value
        )


def _added(numbers: list[float]) -> float:
    """A sum that nearly cancels is left to the general code, which knows when that is rounding."""
    total = 0.0
    for number in numbers:
        total += number
    if not math.isfinite(total) or 0 < abs(total) <= PLAN_TOLERANCE * max(map(abs, numbers)):
        raise _Unusual
    return total
