"""Expressions as arrays of values: data, and, once there is a plan, anything."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from evdsl.diagnostics import SpecError
from evdsl.ground import arithmetic, sets
from evdsl.ground.frame import SCALAR, Frame
from evdsl.ground.loops import Within, expand
from evdsl.ground.statistics import tail_mean
from evdsl.ground.store import Store
from evdsl.ir import members
from evdsl.ir.arrays import Array, Bools, Floats, Ints, flagged, largest, offsets, smallest, total, unrepeated
from evdsl.ir.expressions import COMPARISONS, Aggregate, Apply, Expr, Index, Literal, Ref, Symbol
from evdsl.ir.keys import Keys
from evdsl.ir.model import Model, Port, Random, Variable

# What a plan may miss a constraint by, relative to the size of its terms.
PLAN_TOLERANCE = 1e-6


class Undecided(Exception):
    """An index depends on a plan that has no value there."""


@dataclass(frozen=True)
class Curve:
    """The points of each row's curve, sorted by `owner`."""

    owner: Ints
    xs: Floats
    ys: Floats
    starts: Ints

    def at(self, x: Floats) -> Floats:
        passed = total(self.owner, self.xs <= x[self.owner], len(x)).astype(np.int64)
        left = np.clip(self.starts[:-1] + passed - 1, self.starts[:-1], self.starts[1:] - 2)
        slope = (self.ys[left + 1] - self.ys[left]) / (self.xs[left + 1] - self.xs[left])
        return np.asarray(self.ys[left] + slope * (x - self.xs[left]))


class Evaluator(Store):
    """Values are floats, booleans or member codes. `extensions` evaluate further operators, by name."""

    def __init__(self) -> None:
        super().__init__()
        self.model = Model(())
        self.plan: Mapping[Variable, Floats] | None = None
        self.extensions: dict[str, Callable[[Evaluator, Apply, Frame], Array]] = {"now": _last_period}

    def at(self, plan: Mapping[Variable, Floats] | None) -> Evaluator:
        """The same data, with values for the variables."""
        other = copy.copy(self)
        other.plan, other._varying = plan, {}
        return other

    def decided(self, symbol: Symbol) -> Floats:
        if isinstance(symbol, Variable):
            assert self.plan is not None
            return self.plan[symbol]
        if isinstance(symbol, Random):
            raise outside_chance(symbol.name, symbol)
        assert isinstance(symbol, Port)
        result = np.zeros(self.domain(symbol).size)
        for contribution in self.model.contributions(symbol):
            frame, _ = expand(self, contribution.loop, SCALAR)
            result += total(
                self.positions(contribution.target, frame), self.numbers(contribution.value, frame), len(result)
            )
        return result

    def constant(self, expr: Expr) -> float | str | bool:
        value = self.value(expr, SCALAR)
        return members.member(int(value[0])) if value.dtype == np.int64 else value[0].item()

    def value(self, expr: Expr, frame: Frame) -> Array:
        if frame.size == 0:
            return np.zeros(0, {"logic": bool, "number": float}.get(expr.type.kind, np.int64))
        if frame.size > 1 and not expr.free:
            return np.broadcast_to(self.value(expr, frame.take(np.zeros(1, np.int64))), frame.size)
        if isinstance(expr, Index):
            return frame[expr.axis]
        if isinstance(expr, Literal):
            return np.array([members.code(expr.value) if isinstance(expr.value, str) else expr.value])
        if not expr.varies and (narrow := frame.narrowed(expr.free, frame.size // 2)):
            # The smaller frame may have rows that ours leaves out, so a fault counts only if it recurs below.
            with suppress(SpecError):
                return self.value(expr, narrow[0])[narrow[1]]
        if isinstance(expr, Ref):
            if isinstance(expr.symbol, Random):
                raise outside_chance(expr.symbol.name, expr)
            return self.stored(expr.symbol).values[self.positions(expr, frame)]
        with np.errstate(all="ignore"):
            if isinstance(expr, Aggregate):
                return self._aggregate(expr, frame)
            assert isinstance(expr, Apply)
            return self._apply(expr, frame)

    def numbers(self, expr: Expr, frame: Frame) -> Floats:
        return _as_numbers(self.value(expr, frame), expr, frame)

    def codes(self, expr: Expr, frame: Frame) -> Ints:
        return _as_codes(self.value(expr, frame), expr, frame)

    def truth(self, expr: Expr, frame: Frame) -> Bools:
        return self.value(expr, frame)

    def branches(self, choice: Apply, frame: Frame) -> Iterator[tuple[Expr, Ints, Ints | None]]:
        """Each option of `if` or `??`, the rows that take it, and for a guarded reference the entries found."""
        first, found = choice.operands[0], None
        if isinstance(first, Ref) and choice.operator == "??":
            found = self.locate(first, frame)
            chosen = found >= 0
        else:
            chosen = self.truth(first, frame)
        rows = np.flatnonzero(chosen)
        yield choice.operands[-2], rows, None if found is None else found[rows]
        yield choice.operands[-1], np.flatnonzero(~chosen), None

    def summands(self, expr: Aggregate, frame: Frame) -> tuple[Frame, Ints]:
        """The tuples of an aggregate. A sum of `x[i, j] ?? 0` need only visit the entries that x has."""
        sparse = _sparse_factor(expr.operands[0]) if expr.operator == "sum" else None
        return expand(self, expr.loop, frame, Within(sparse.indices, self.domain(sparse.symbol)) if sparse else None)

    def weights(self, expr: Aggregate, frame: Frame, inner: Frame, owner: Ints) -> Floats:
        """Scenario weights that sum to 1 for each row, so that a loop with a condition is conditional on it."""
        weights = self.numbers(expr.operands[1], inner)
        sums = total(owner, weights, frame.size)
        if (sums <= 0).any():
            raise SpecError(
                f"`{expr.operator}` has no scenario with any weight{frame.where(int(np.argmin(sums)))}", expr.span
            )
        return weights / sums[owner]

    def level(self, expr: Aggregate, frame: Frame) -> Floats:
        level = self.numbers(expr.operands[2], frame)
        faulty = (level < 0) | (level >= 1)
        if faulty.any():
            row = int(np.argmax(faulty))
            message = f"the level of `cvar` is a probability from 0 to below 1, but is {level[row]:g}{frame.where(row)}"
            raise SpecError(message, expr.operands[2].span, "write 0.9 or `90 %` for the mean of the largest 10 %")
        return level

    def curve(self, points: Expr, frame: Frame) -> Curve:
        if isinstance(points, Aggregate):
            inner, owner = expand(self, points.loop, frame)
            xs, ys = (self.numbers(part, inner) for part in points.operands)
        else:
            xs, ys = (np.array([self.numbers(part, frame) for part in points.parts[k::2]]).T.ravel() for k in (0, 1))
            owner = np.repeat(np.arange(frame.size), len(points.parts) // 2)
        starts = offsets(owner, frame.size)
        faults = {
            "at least 2 points": np.diff(starts) < 2,
            "finite points": flagged(owner[~np.isfinite(xs + ys)], frame.size),
            "each point's x to be above the last": flagged(
                owner[1:][(np.diff(xs) <= 0) & (np.diff(owner) == 0)], frame.size
            ),
        }
        for need, faulty in faults.items():
            if faulty.any():
                raise SpecError(f"a piecewise curve needs {need}{frame.where(int(np.argmax(faulty)))}", points.span)
        return Curve(owner, xs, ys, starts)

    def require_entries(self, expr: Aggregate, frame: Frame, owner: Ints) -> None:
        empty = ~flagged(owner, frame.size)
        if empty.any():
            hint = "leave those cases out with a condition, or choose a value with `if ... then ... else`"
            raise SpecError(
                f"`{expr.operator}` runs over an empty set{frame.where(int(np.argmax(empty)))}", expr.span, hint
            )

    def _apply(self, expr: Apply, frame: Frame) -> Array:
        operator, operands = expr.operator, expr.operands
        if operator in arithmetic.OPERATORS:
            values = [self.value(operand, frame) for operand in operands]
            if operator in ("+", "neg") and all(map(_is_small_integers, values)):
                # Shifted indices stay integers, which spares a round trip through floats.
                return -values[0] if operator == "neg" else sum(values[1:], values[0])
            values = [_as_numbers(value, operand, frame) for value, operand in zip(values, operands)]
            result = arithmetic.OPERATORS[operator](*values)
            fault = None if expr.varies else arithmetic.first_fault(operator, values, result)
            if fault:
                raise SpecError(f"{fault[1]} in `{expr.span.brief}`{frame.where(fault[0])}", expr.span)
            return result
        if operator in COMPARISONS:
            left, right = (self.value(operand, frame) for operand in operands)
            return arithmetic.compare(operator, left, right, *((PLAN_TOLERANCE, 1.0) if expr.varies else ()))
        if operator in ("if", "??"):
            return self._choose(expr, frame)
        if operator == "not":
            return ~self.truth(operands[0], frame)
        if operator in ("and", "or", "implies"):
            return self._connective(operator, operands, frame)
        if operator == "in":
            wanted = Keys.of(*(self.codes(part, frame) for part in operands[:-1]))
            return sets.contains(self, operands[-1], frame, np.arange(frame.size), wanted)
        if operator in ("count", "first", "last"):
            return self._of_set(expr, frame)
        if operator == "piecewise":
            return self._piecewise(expr, frame)
        return self.extensions[operator](self, expr, frame)

    def _choose(self, expr: Apply, frame: Frame) -> Array:
        parts: list[tuple[Expr, Ints, Array]] = []
        for option, rows, found in self.branches(expr, frame):
            if len(rows) and isinstance(option, Ref) and found is not None:
                parts.append((option, rows, self.stored(option.symbol).values[found]))
            elif len(rows):
                parts.append((option, rows, self.value(option, frame.subset(rows))))
        if any(members.has_text(values) for _, _, values in parts):
            parts = [(option, rows, _as_codes(values, option, frame.subset(rows))) for option, rows, values in parts]
        result = np.empty(frame.size, np.result_type(*(values for _, _, values in parts)))
        for _, rows, values in parts:
            result[rows] = values
        return result

    def _connective(self, operator: str, operands: Sequence[Expr], frame: Frame) -> Bools:
        """Left to right, each operand only where those before it leave the answer open."""
        open_rows = np.arange(frame.size)
        for position, operand in enumerate(operands):
            stays_open = operator == "and" or (operator == "implies" and position == 0)
            open_rows = open_rows[self.truth(operand, frame.subset(open_rows)) == stays_open]
        return np.asarray(flagged(open_rows, frame.size) == (operator == "and"))

    def _of_set(self, expr: Apply, frame: Frame) -> Array:
        owner, keys = self.members(expr.operands[0], frame)
        starts = offsets(owner, frame.size)
        counts = np.diff(starts)
        if expr.operator == "count":
            return counts
        if not counts.all():
            message = f"`{expr.operands[0].span.brief}` is empty, so it has no {expr.operator} member"
            raise SpecError(message + frame.where(int(np.argmin(counts))), expr.span)
        return keys.columns[int(self.constant(expr.operands[1]))][
            starts[:-1] if expr.operator == "first" else starts[1:] - 1
        ]

    def _piecewise(self, expr: Apply, frame: Frame) -> Floats:
        x, curve = self.numbers(expr.operands[0], frame), self.curve(expr.operands[1], frame)
        firsts, lasts = curve.starts[:-1], curve.starts[1:] - 1
        tolerance = (PLAN_TOLERANCE, 1.0) if expr.varies else ()
        outside = arithmetic.compare("<", x, curve.xs[firsts], *tolerance) | arithmetic.compare(
            ">", x, curve.xs[lasts], *tolerance
        )
        if outside.any() and not expr.varies:
            row, unit = int(np.argmax(outside)), expr.operands[0].unit
            raise SpecError(
                f"{x[row] / unit.factor:g} {unit} is beyond the curve's end points{frame.where(row)}", expr.span
            )
        return np.where(outside, np.nan, curve.at(x))

    def _aggregate(self, expr: Aggregate, frame: Frame) -> Array:
        operator, size = expr.operator, frame.size
        inner, owner = self.summands(expr, frame)
        if operator in ("all", "any"):
            deciding = self.truth(expr.operands[0], inner) == (operator == "any")
            return np.asarray(flagged(owner[deciding], size) == (operator == "any"))
        values = self.numbers(expr.operands[0], inner)
        if operator in ("min", "max"):
            if not expr.varies:
                self.require_entries(expr, frame, owner)
            return (smallest if operator == "min" else largest)(owner, values, size)
        if operator == "norm":
            return np.sqrt(total(owner, values**2, size))
        if operator == "cvar":
            return tail_mean(values, self.weights(expr, frame, inner, owner), owner, self.level(expr, frame))
        result = total(owner, values if operator == "sum" else values * self.weights(expr, frame, inner, owner), size)
        if not expr.varies and np.isnan(result).any():
            where = frame.where(int(np.argmax(np.isnan(result))))
            raise SpecError(f"`{expr.span.brief}` is not a number (NaN){where}", expr.span)
        return result


def outside_chance(name: str, use: Expr | Symbol) -> SpecError:
    hint = f"say how sure it must be, `prob(... {name} ...) >= 0.95`, or take its mean with `expect(...)`"
    return SpecError(f"the random value `{name}` is used outside `prob` or `expect`", use.span, hint)


def _is_small_integers(values: Array) -> bool:
    values = unrepeated(values)
    return bool(values.dtype == np.int64 and max(values.max(), -values.min()) < 1 << 40)


def _as_numbers(values: Array, expr: Expr, frame: Frame) -> Floats:
    if members.has_text(values):
        row = int(np.argmax(members.is_text(values)))
        found = members.show(members.member(int(values[row])))
        raise SpecError(f"`{expr.span.brief}` is the text {found}, but a number is needed{frame.where(row)}", expr.span)
    return np.broadcast_to(unrepeated(values).astype(np.float64, copy=False), len(values))


def _as_codes(values: Array, expr: Expr, frame: Frame) -> Ints:
    if values.dtype == np.int64:
        return values
    with np.errstate(invalid="ignore"):
        codes = values.astype(np.int64)
        if len(codes) == 0 or ((codes == values).all() and max(codes.max(), -codes.min()) <= 2**53):
            return codes
        whole = np.where(
            np.abs(values - np.rint(values)) < PLAN_TOLERANCE * expr.varies, np.rint(values), arithmetic.snapped(values)
        )
        faulty = ~(np.abs(whole) <= 2**53) | (whole != np.rint(whole))
    if not faulty.any():
        return whole.astype(np.int64)
    row = int(np.argmax(faulty))
    if np.isnan(values[row]):
        raise Undecided
    message = f"`{expr.span.brief}` is {values[row]:g}, but an index is an integer or a string{frame.where(row)}"
    raise SpecError(message, expr.span, "use `div`, `floor`, `ceil` or `round`" if abs(values[row]) < 2**53 else "")


def _sparse_factor(expr: Expr) -> Ref | None:
    if isinstance(expr, Apply) and expr.operator in ("*", "neg"):
        return next(filter(None, map(_sparse_factor, expr.operands)), None)
    if isinstance(expr, Apply) and expr.operator == "??":
        guarded, fallback = expr.operands
        if isinstance(guarded, Ref) and isinstance(fallback, Literal) and fallback.value == 0:
            return guarded
    return None


def _last_period(evaluator: Evaluator, expr: Apply, frame: Frame) -> Array:
    periods = evaluator.model.options.over
    if periods is None:
        raise SpecError(
            "`now` needs a time set", expr.span, 'name it: `solve { method = "rolling", over = T, window = 6 }`'
        )
    keys = evaluator.keys(Ref(expr.span, periods.type, periods))
    if keys.size == 0:
        raise SpecError(f"`{periods.name}` is empty, so `now` has no value", expr.span)
    return keys.columns[0][-1:]
