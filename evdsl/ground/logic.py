"""A constraint's formula as rows, each of which must hold wherever its *guard* is 0.

A guard is an affine expression that counts the ways in which a row is excused. In `x == 1 implies A` the guard
of A is `1 - x`. Alternatives that can't be counted like that get a new binary each, or one between two.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from evdsl.diagnostics import SpecError
from evdsl.ground.arithmetic import snapped
from evdsl.ground.conditions import indicator
from evdsl.ground.frame import Frame
from evdsl.ground.linear import Linear
from evdsl.ground.loops import expand
from evdsl.ground.operators import branches
from evdsl.ground.references import positions
from evdsl.ir.affine import Affine
from evdsl.ir.arrays import Array
from evdsl.ir.draft import require_finite
from evdsl.ir.expressions import COMPARISONS, LOGIC, Aggregate, Apply, Expr, Ref
from evdsl.ir.model import Definition, is_probability
from evdsl.ir.records import record
from evdsl.limits import TooLarge, limit, refusal

OPPOSITE = {"<": ">=", "<=": ">", "==": "!=", "!=": "==", ">=": "<", ">": "<="}


@record
class Place:
    """Where a formula is required: at each row of `frame` whose `guard` is 0.

    `written` names the construct that the guard comes from, such as `implication`.
    """

    frame: Frame
    guard: Affine | None = None
    written: str = "implication"

    def take(self, rows: Array, frame: Frame | None = None) -> Place:
        return Place(frame or self.frame.take(rows), self.guard and self.guard.take(rows), self.written)

    def excused(self, count: Affine, written: str = "") -> Place:
        return Place(self.frame, count if self.guard is None else self.guard + count, written or self.written)


class Logic:
    """Turns logical formulas into rows. `special` may ground a comparison itself, and says whether it did."""

    def __init__(self, linear: Linear, special: Callable[[Logic, Apply, str, Place], bool]) -> None:
        self.linear = linear
        self.evaluator = linear.evaluator
        self.functions = linear.functions
        self.draft = linear.functions.draft
        self._special = special
        self._depth = self._unfoldings = 0

    def require(self, formula: Expr, place: Place, holds: bool = True) -> None:
        """Add the rows that make a formula hold at a place, or fail there if `holds` is false."""
        if not self._depth:
            self._unfoldings = 0
        self._depth += 1
        try:
            self._require(formula, place, holds)
        except TooLarge as error:
            error.locate(formula.span)
            raise
        finally:
            self._depth -= 1

    def _require(self, formula: Expr, place: Place, holds: bool) -> None:
        frame = place.frame
        if frame.size == 0:
            return
        if not formula.varies:
            self.emit(formula, Affine.of_constants(self.evaluator.truth(formula, frame) != holds), "<=", place)
        elif isinstance(formula, Ref):
            self.require(*self.unfolded(formula, place), holds)
        elif isinstance(formula, Aggregate):
            self._quantifier(formula, place, holds)
        elif isinstance(formula, Apply) and formula.operator == "if" and formula.operands[0].varies:
            switch = indicator(self.linear, formula.operands[0], frame).tidy()
            for option, excuse in zip(formula.operands[1:], (-switch + 1, switch)):
                rows = np.flatnonzero((excuse.counts() > 0) | (excuse.constant == 0))
                self.require(option, place.excused(excuse).take(rows), holds)
        elif isinstance(formula, Apply) and formula.operator in ("if", "??"):
            for option, rows, _ in branches(self.evaluator, formula, frame):
                self.require(option, place.take(rows), holds)
        elif _is_comparison(formula):
            assert isinstance(formula, Apply)
            operator = formula.operator if holds else OPPOSITE[formula.operator]
            if not self._special(self, formula, operator, place):
                self._compare(formula, self.linear.difference(formula, frame), operator, place)
        elif len(alternatives := list(_alternatives(formula, holds))) > 1:
            self._either(formula, alternatives, place)
        else:
            for part, part_holds in _alternatives(formula, not holds):
                self.require(part, place, not part_holds)

    def unfolded(self, name: Ref, place: Place) -> tuple[Expr, Place]:
        """The body of a let, at the indices that it is used with."""
        assert isinstance(name.symbol, Definition)
        self._unfoldings += 1
        if self._unfoldings > limit("INSTANCES"):
            message = "a constraint spells out too many named conditions"
            raise refusal("INSTANCES", message, name.span, "use each name once, or stand a binary variable in for it")
        rows = positions(self.evaluator, name, place.frame)
        return name.symbol.body, replace(place, frame=self.evaluator.frame(name.symbol).take(rows))

    def emit(self, formula: Expr, body: Affine, sense: str, place: Place) -> None:
        origin = self.functions.origin(formula, place.frame)
        body = require_finite(self.linear.random.require_certain(body, formula), origin)
        self.draft.add_guarded(origin, body, sense, place.guard, place.written)

    def switches(self, formula: Expr, frame: Frame) -> Affine:
        origin = self.functions.origin(formula, frame)
        return Affine.of_columns(self.draft.add_columns(f"{origin.statement}.holds", origin, 0, 1, integer=True).ids)

    def _compare(self, formula: Expr, body: Affine, operator: str, place: Place) -> None:
        if operator in ("<=", "==", ">="):
            self.emit(formula, body, operator, place)
            return
        body = self.linear.random.require_certain(body, formula).tidy()
        integral = self.functions.is_integral(body)
        if not integral.all():
            raise _strict(formula, operator, place.frame.where(int(np.argmin(integral))))
        if operator == "!=":
            self._one_of(formula, [partial(self._compare, formula, body, side) for side in "<>"], place)
        else:
            self.emit(formula, below_zero(body if operator == "<" else -body), "<=", place)

    def _quantifier(self, formula: Aggregate, place: Place, holds: bool) -> None:
        inner, owner = expand(self.evaluator, formula.loop, place.frame)
        if (formula.operator == "all") == holds:
            self.require(formula.operands[0], place.take(owner, inner), holds)
            return
        chosen = self.switches(formula, inner)
        self.require(formula.operands[0], Place(inner, -chosen + 1, "disjunction"), holds)
        self._one_of(formula, [], place.excused(chosen.gathered(owner, place.frame.size)))

    def _either(self, formula: Expr, alternatives: Sequence[tuple[Expr, bool]], place: Place) -> None:
        for part, holds in alternatives:
            if not part.varies:
                place = place.take(np.flatnonzero(self.evaluator.truth(part, place.frame) != holds))
        if place.frame.size == 0:
            return
        branches: list[Callable[[Place], None]] = []
        for part, holds in alternatives:
            if not part.varies:
                continue
            if not isinstance(part, Apply) or not _is_comparison(part) or is_about_chance(part):
                branches.append(partial(self.require, part, holds=holds))
                continue
            operator = part.operator if holds else OPPOSITE[part.operator]
            body = self.linear.random.require_certain(self.linear.difference(part, place.frame), part).tidy()
            count = self._count(body, operator)
            if count is None:
                branches.append(partial(self._compare, part, body, operator))
            else:
                place = place.excused(count)
        self._one_of(formula, branches, place)

    def _one_of(self, formula: Expr, branches: Sequence[Callable[[Place], None]], place: Place) -> None:
        if len(branches) == 1:
            branches[0](place)
        elif len(branches) == 2:
            first = self.switches(formula, place.frame)
            branches[0](place.excused(-first + 1, "disjunction"))
            branches[1](place.excused(first, "disjunction"))
        else:
            for branch in branches:
                chosen = self.switches(formula, place.frame)
                branch(Place(place.frame, -chosen + 1, "disjunction"))
                place = place.excused(chosen)
            excuses = place.guard or Affine.of_constants(np.zeros(place.frame.size))
            self.emit(formula, excuses - 1, ">=", Place(place.frame))

    def _count(self, body: Affine, operator: str) -> Affine | None:
        """An expression that is 0 where `body <operator> 0` fails and 1 or more where it holds, if bounds allow one."""
        if not self.functions.is_integral(body).all() or not np.isfinite(body.constant).all():
            return None
        body = replace(body, constant=snapped(body.constant))
        columns = self.draft.so_far
        low, high = body.range(columns.lower, columns.upper)
        # Each of these is an integer, and is 1 or more exactly where its comparison holds.
        margins: dict[str, Callable[[], Affine]] = {
            ">": lambda: -below_zero(-body) + 1,
            "<": lambda: -below_zero(body) + 1,
            ">=": lambda: below_zero(body),
            "<=": lambda: below_zero(-body),
        }
        if operator == "==":
            options = [(high <= 0, ">="), (low >= 0, "<=")]
        elif operator == "!=":
            options = [(low >= 0, ">"), (high <= 0, "<")]
        else:
            options = [(np.ones(len(body), bool), operator)]
        parts: list[Affine] = []
        settled = np.zeros(len(body), bool)
        for applies, comparison in options:
            if parts and settled.all():
                break
            margin = margins[comparison]()
            least, most = margin.range(columns.lower, columns.upper)
            parts.append(margin * (applies & ~settled & (least >= 0)).astype(float))
            settled |= applies & ((least >= 0) | (most <= 0))
        return Affine.sum(parts) if settled.all() else None


def below_zero(body: Affine) -> Affine:
    """Turn the strict `body < 0` into `result <= 0`, for a body whose variable part is integral."""
    return replace(body, constant=np.floor(snapped(body.constant)) + 1)


def is_about_chance(expr: Expr) -> bool:
    """Whether a comparison has a probability as one side, directly or by name."""
    return any(map(is_probability, expr.parts))


def _is_comparison(formula: Expr) -> bool:
    return isinstance(formula, Apply) and formula.operator in COMPARISONS and formula.operands[0].type.kind != "logic"


def _alternatives(formula: Expr, holds: bool) -> Iterator[tuple[Expr, bool]]:
    """Split a formula into alternatives: parts, each with the truth value that would be enough to give `holds`."""
    if not isinstance(formula, Apply) or not formula.varies or _is_comparison(formula):
        yield formula, holds
    elif formula.operator == "not":
        yield from _alternatives(formula.operands[0], not holds)
    elif formula.operator == ("or" if holds else "and"):
        for operand in formula.operands:
            yield from _alternatives(operand, holds)
    elif formula.operator == "implies" and holds:
        yield from _alternatives(formula.operands[0], False)
        yield from _alternatives(formula.operands[1], True)
    elif formula.operator in ("==", "!="):
        both_ways = tuple(
            Apply(formula.span, LOGIC, "implies", pair) for pair in (formula.operands, formula.operands[::-1])
        )
        yield from _alternatives(Apply(formula.span, LOGIC, "and", both_ways), holds == (formula.operator == "=="))
    else:
        yield formula, holds


def _strict(formula: Expr, operator: str, where: str) -> SpecError:
    written = isinstance(formula, Apply) and formula.operator == operator
    what = f"`{formula.span.brief}`" if written else f"the opposite of `{formula.span.brief}`"
    hint = (
        "write `<=` or `>=`, with a margin if you need one"
        if written
        else "switch on a binary variable, use `if`, or write the alternatives with `or`, as in `x <= 3 or y <= 2`"
    )
    return SpecError(
        f"{what} is a strict comparison (`{operator}`), which needs integer variables and coefficients{where}",
        formula.span,
        hint,
    )
