"""How a row is measured in the user's terms: the comparison that it came from, and that comparison's unit."""

from __future__ import annotations

from dataclasses import dataclass

from evdsl.diagnostics import Span
from evdsl.ground.logic import is_about_chance
from evdsl.ir.expressions import COMPARISONS, Apply, Expr
from evdsl.ir.model import Model
from evdsl.ir.units import PLAIN, Unit


@dataclass(frozen=True)
class RowUnit:
    """A comparison as the user wrote it: its operator, its unit, and the side that its constant is on."""

    operator: str
    unit: Unit
    constant_on_left: bool


def row_units(model: Model) -> dict[Span, RowUnit]:
    """The `RowUnit` of each comparison, by its place. A chance constraint has that of its one inequality, or none."""
    found = {}
    for expr in model.expressions():
        if _compares_numbers(expr) and expr.varies and (measured := _measured(expr)) is not None:
            left, right = measured.operands
            units = [side.type.unit for side in sorted(measured.operands, key=lambda side: side.varies)]
            found[expr.span] = RowUnit(
                measured.operator, next(filter(None, units), PLAIN), right.varies and not left.varies
            )
    return found


def _compares_numbers(expr: Expr) -> bool:
    return isinstance(expr, Apply) and expr.operator in COMPARISONS and expr.operands[0].type.kind != "logic"


def _measured(comparison: Expr) -> Apply | None:
    assert isinstance(comparison, Apply)
    if not is_about_chance(comparison):
        return comparison
    probability = comparison.operands[comparison.operator != ">="]
    if isinstance(probability, Apply) and probability.operator == "prob":
        event = probability.operands[0]
        if isinstance(event, Apply) and _compares_numbers(event):
            return event
    return None
