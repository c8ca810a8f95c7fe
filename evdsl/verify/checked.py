"""A method's plan, rid of the solver's noise and checked."""

from __future__ import annotations

import time
from collections.abc import Mapping
from dataclasses import dataclass

from evdsl.ground.evaluator import Evaluator
from evdsl.ground.frame import SCALAR
from evdsl.ir.arrays import Floats
from evdsl.ir.magnitudes import without_noise
from evdsl.ir.model import Variable
from evdsl.ir.result import Check
from evdsl.verify.check import check


@dataclass(frozen=True)
class Checked:
    """An evaluator at the `plan`, the check's `verdict` on it, and the `seconds` that the check took."""

    plan: Evaluator
    verdict: Check
    seconds: float

    @classmethod
    def of(
        cls, evaluator: Evaluator, values: Mapping[Variable, Floats], magnitudes: Mapping[Variable, Floats | float]
    ) -> Checked:
        """Prefer the plan with the solver's noise set to 0, if that passes."""
        started = time.monotonic()
        tidy = {variable: without_noise(own, magnitudes.get(variable, 1.0)) for variable, own in values.items()}
        verdict = check(plan := evaluator.at(tidy, magnitudes))
        if not verdict.passed:
            verdict = check(plan := evaluator.at(values, magnitudes))
        return cls(plan, verdict, time.monotonic() - started)

    def beats(self, other: Checked, gap: float) -> bool:
        """Whether this plan passes, and is better than the other by more than `gap`, priority by priority."""
        if not self.verdict.passed:
            return False
        for objective in self.plan.model.objectives:
            ours, theirs = (
                sum(float(one.plan.numbers(term, SCALAR)[0]) for term in objective.terms.values())
                for one in (self, other)
            )
            if abs(ours - theirs) > gap * abs(theirs):
                return (ours > theirs) == objective.maximize
        return False
