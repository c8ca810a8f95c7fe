"""Comparisons of a probability with data."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from evdsl.diagnostics import SpecError
from evdsl.ground import random_terms
from evdsl.ground.frame import Frame
from evdsl.ground.linear import Linear
from evdsl.ground.logic import OPPOSITE, Logic, Place, below_zero, is_about_chance
from evdsl.ground.loops import expand
from evdsl.ground.operators import branches
from evdsl.ground.references import positions
from evdsl.ground.statistics import scenario_weights
from evdsl.ir.affine import Affine
from evdsl.ir.arrays import NO_INTS, Bools, Floats, Ints, flagged
from evdsl.ir.atoms import Chance
from evdsl.ir.draft import require_finite
from evdsl.ir.expressions import COMPARISONS, Aggregate, Apply, Expr, Ref
from evdsl.ir.laws import Marginals
from evdsl.ir.model import Definition


def require_probability(logic: Logic, comparison: Apply, operator: str, place: Place) -> bool:
    """Ground `prob(...) >= p` and its mirror images. False for any other comparison."""
    if not is_about_chance(comparison):
        return False
    probability, bound = comparison.operands
    if not probability.varies:
        probability, bound, operator = bound, probability, operator.translate(str.maketrans("<>", "><"))
    if bound.varies or operator not in ("<=", ">="):
        raise SpecError(
            "a probability is compared with data, by `>=` or `<=`", comparison.span, "write `prob(...) >= 0.95`"
        )
    level = logic.evaluator.numbers(bound, place.frame)
    while isinstance(probability, Ref):
        probability, place = logic.unfolded(probability, place)
    over_scenarios = isinstance(probability, Aggregate)
    faulty = (level < 0) | (level > 1) if over_scenarios else (level <= 0) | (level >= 1)
    if faulty.any():
        row = int(np.argmax(faulty))
        message = f"a probability lies between 0 and 1, but this is {level[row]:g}{place.frame.where(row)}"
        raise SpecError(message, bound.span, "write 0.95 or `95 %`; for certainty, constrain the worst case")
    holds = operator == ">="
    level = level if operator == ">=" else 1 - level
    if isinstance(probability, Aggregate):
        _over_scenarios(logic, comparison, probability, holds, level, place)
    else:
        _under_laws(logic, comparison, probability.parts[0], holds, level, place)
    return True


def _over_scenarios(
    logic: Logic, comparison: Apply, probability: Aggregate, holds: bool, level: Floats, place: Place
) -> None:
    inner, owner = expand(logic.evaluator, probability.loop, place.frame)
    weights = scenario_weights(logic.evaluator, probability, place.frame, inner, owner)
    met = logic.switches(probability, inner)
    logic.require(probability.operands[0], Place(inner, -met + 1, "scenario_chance"), holds)
    logic.emit(comparison, (met * weights).gathered(owner, place.frame.size) - level, ">=", place)


def _under_laws(logic: Logic, comparison: Apply, event: Expr, holds: bool, level: Floats, place: Place) -> None:
    origin = logic.functions.origin(comparison, place.frame)
    bodies = []
    owners = [NO_INTS]
    for part, body, operator, owner in inequalities(logic.linear, event, place.frame, holds):
        if operator == "<":
            body = _closed(logic, part, body)
        bodies.append(require_finite(body, origin.take(owner)))
        owners.append(owner)
    body = bodies[0] if len(bodies) == 1 else Affine.stack(bodies)
    owner = np.concatenate(owners)
    if (owner[1:] < owner[:-1]).any():
        order = np.argsort(owner, kind="stable")
        body = body.take(order)
        owner = owner[order]
    certain, inequality, draws, coefficients = random_terms.split(body)
    guard = place.guard or Affine.of_constants(np.zeros(place.frame.size))
    logic.draft.atoms.append(
        Chance(origin, guard, level, certain.tidy(), owner, coefficients.tidy(), inequality, draws)
    )


def _continuous(laws: Marginals) -> Bools:
    return (laws.deviation > 0) & ~laws.follows("poisson")


def _closed(logic: Logic, part: Expr, body: Affine) -> Affine:
    """`body < 0` as `... <= 0`. A continuous law hits the boundary with probability 0; integers step off it."""
    certain, row, draws, coefficients = random_terms.split(body)
    laws = Marginals.of(logic.linear.random.laws).take(draws)
    smooth = flagged(row[_continuous(laws)], len(body))
    exact = laws.follows("poisson") & logic.functions.is_integral(coefficients)
    exact &= coefficients.constant == np.rint(coefficients.constant)
    integral = logic.functions.is_integral(certain) & ~flagged(row[~exact], len(body))
    if not (smooth | integral).all():
        raise SpecError(
            f"`{part.span.brief}` needs a strict comparison of values that are not all integers",
            part.span,
            "write the event with `<=` or `>=`, in `prob(...) >= p`",
        )
    return replace(body, constant=np.where(smooth, body.constant, below_zero(body).constant))


def _is_open_choice(linear: Linear, event: Apply) -> bool:
    return event.operator == "if" and linear.depends_on_unknowns(event.operands[0])


def inequalities(
    linear: Linear, event: Expr, frame: Frame, holds: bool = True
) -> Iterator[tuple[Expr, Affine, str, Ints]]:
    """An event as inequalities that all hold: the text, body, `<` or `<=` 0, and rows of `frame` of each."""
    evaluator = linear.evaluator
    everywhere = np.arange(frame.size)

    def within(part: Expr, inner: Frame, rows: Ints) -> Iterator[tuple[Expr, Affine, str, Ints]]:
        return (
            (text, body, operator, rows[owner])
            for text, body, operator, owner in inequalities(linear, part, inner, holds)
        )

    operator = event.operator if isinstance(event, Apply | Aggregate) else ""
    if not event.varies:
        yield event, Affine.of_constants(evaluator.truth(event, frame) != holds), "<=", everywhere
    elif isinstance(event, Ref) and isinstance(event.symbol, Definition):
        yield from within(
            event.symbol.body, evaluator.frame(event.symbol).take(positions(evaluator, event, frame)), everywhere
        )
    elif isinstance(event, Aggregate) and operator == ("all" if holds else "any"):
        yield from within(event.operands[0], *expand(evaluator, event.loop, frame))
    elif isinstance(event, Apply) and operator in ("if", "??") and not _is_open_choice(linear, event):
        for option, rows, _ in branches(evaluator, event, frame):
            yield from within(option, frame.take(rows), rows)
    elif operator == "not":
        yield from inequalities(linear, event.parts[0], frame, not holds)
    elif operator == ("and" if holds else "or"):
        for part in event.parts:
            yield from inequalities(linear, part, frame, holds)
    elif operator in COMPARISONS and event.parts[0].type.kind != "logic":
        operator = operator if holds else OPPOSITE[operator]
        body = linear.affine(event.parts[0], frame) - linear.affine(event.parts[1], frame)
        if operator == "!=":
            message = f"`{event.span.brief}` asks that two sides differ, which `prob` can't say under declared laws"
            raise SpecError(message, event.span, "write an inequality in place of the equality, or use scenarios")
        if operator == "==" and _continuous(Marginals.of(linear.random.laws).take(random_terms.split(body)[2])).any():
            message = "an equality on a random value can't be promised: a continuous law meets it with probability 0"
            raise SpecError(message, event.span, "write an inequality, or a band: `low <= ... <= high`")
        for side in {"==": (body, -body), "<": (body,), "<=": (body,)}.get(operator, (-body,)):
            yield event, side, "<=" if "=" in operator else "<", everywhere
    else:
        hint = "put the condition outside, as in `x == 1 implies prob(...) >= p`, or use scenarios"
        raise SpecError("under declared laws, `prob` takes inequalities joined by `and`", event.span, hint)
