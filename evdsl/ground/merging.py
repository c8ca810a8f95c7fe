"""A smaller Model, in which one member of each symmetry class represents the rest."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from evdsl.ground.evaluator import Evaluator
from evdsl.ground.frame import Frame
from evdsl.ir.arrays import Floats
from evdsl.ir.expressions import LOGIC, MEMBER, NUMBER, Aggregate, Apply, Expr, Index, Literal, Loop, Symbol
from evdsl.ir.keys import Keys
from evdsl.ir.model import Constraint, Contribution, Model
from evdsl.ir.traversal import Along, rebuilt


@dataclass(frozen=True)
class Merged:
    """A Model whose decisions exist only for members with a weight, and whose sums count each that many times."""

    original: Evaluator
    members: Keys
    model: Model
    new: Mapping[Any, Any]

    @classmethod
    def of(cls, evaluator: Evaluator, along: Along, members: Keys) -> Merged:
        def weight(loop: Loop, part: Any) -> Expr | None:
            axes = along.among(loop.binds)
            return Apply(part.span, NUMBER, "weight", (Index(part.span, MEMBER, axes[0]),)) if axes else None

        def change(old: Any, new: Any) -> Any:
            count = weight(new.loop, new) if isinstance(new, Symbol | Constraint | Contribution | Aggregate) else None
            if count is None:
                return new
            represents = Apply(new.span, LOGIC, ">", (count, Literal(new.span, NUMBER, 0)))
            new = replace(new, loop=Loop(new.loop.generators, (represents, *new.loop.conditions)))
            if isinstance(new, Aggregate) and new.operator == "sum":
                return replace(new, operands=(Apply(new.span, new.type, "*", (new.operands[0], count)),))
            if isinstance(new, Contribution) and not along.among(new.target.symbol.axes):
                return replace(new, value=Apply(new.span, new.value.type, "*", (new.value, count)))
            return new

        return cls(evaluator, members, *rebuilt(evaluator.model, change))

    def weighted(self, weights: Floats) -> Evaluator:
        """An evaluator of the merged Model, given each member's weight."""
        evaluator = copy.copy(self.original)
        evaluator.model = self.model
        evaluator.memo = self.original.memo.for_another_model()

        def weight(evaluator: Evaluator, expr: Apply, frame: Frame) -> Floats:
            return weights[self.members.find(Keys.of(evaluator.codes(expr.operands[0], frame)))]

        evaluator.extensions = {**evaluator.extensions, "weight": weight}
        return evaluator
