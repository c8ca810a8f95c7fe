"""What every test of a spec works with."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from evdsl.explain import meaning
from evdsl.explain.naming import Names
from evdsl.explain.probes import Solve
from evdsl.explain.provenance import Provenance
from evdsl.ground.evaluator import Evaluator
from evdsl.ir.arrays import Floats
from evdsl.ir.atoms import Function
from evdsl.ir.model import Variable
from evdsl.ir.problem import Problem
from evdsl.ir.result import Risk


@dataclass(frozen=True, eq=False)
class Context:
    """A spec before and after the passes, and its solution's `plan` in working units, if it has one."""

    evaluator: Evaluator
    grounded: Problem
    problem: Problem
    solve: Solve
    seed: int = 0
    plan: Mapping[Variable, Floats] | None = None
    risks: tuple[Risk, ...] = ()

    def random(self, purpose: str) -> Generator:
        """A stream of its own for each test, and none that the spec's own `sample` uses."""
        return np.random.default_rng([self.seed % 2**64, *purpose.encode()])

    @cached_property
    def functions(self) -> list[Function]:
        return meaning.functions(self.grounded, self.problem)

    @cached_property
    def restated_products(self) -> list[Function]:
        return meaning.restated_products(self.problem, self.grounded.width)

    @cached_property
    def names(self) -> Names:
        return Names(self.evaluator.model, self.problem, self.functions + self.restated_products)

    @cached_property
    def provenance(self) -> Provenance:
        return Provenance(self.evaluator.model, self.problem)

    @cached_property
    def at_plan(self) -> Floats | None:
        """The plan as one point, with every function at its true value and NaN in the other generated columns."""
        if self.plan is None:
            return None
        point = np.full((self.problem.width, 1), np.nan)
        for family in self.problem.columns:
            if family.variable:
                point[family.place, 0] = self.plan[family.variable]
        return meaning.completed(self.functions, point)
