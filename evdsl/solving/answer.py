"""What a method gives back."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from evdsl.diagnostics import Diagnostic
from evdsl.ground.evaluator import Evaluator
from evdsl.ir.arrays import Floats
from evdsl.ir.backend import Limits, Outcome
from evdsl.ir.model import Variable
from evdsl.ir.problem import Problem
from evdsl.ir.result import Series, Status
from evdsl.solving.formulation import Formulation

# The values of each variable, in working units and in the order of its index.
Plan = Mapping[Variable, Floats]


@dataclass(frozen=True)
class Answer:
    """A method's claim, which evdsl checks before it becomes a Result. `Answer.of` makes one from a solver's outcome.

    Attributes:
        status: As in the Result.
        formulation: What was solved, or the largest part of it. The Result's size and reformulations are its.
        plan: The best plan that was found.
        bound: Proven for the spec as written, in the unit that the objective is shown in.
        notes: Why the run ended as it did.
        warnings: About the spec or its data.
        tables: Further tables for the Result.
        decided: Without a plan, the part of one that is settled, with NaN for the rest.
        infeasible: The grounded problem that has no plan, if that is not the whole spec's.
        evaluator: The one that the plan is in terms of, if that is not the job's.
        outcome: The solver's own point and duals, for the columns and rows of `formulation.problem`.
        certified: The method has a proof of its own for `infeasible`, so no second solve need confirm it.
        beyond_shortlists: The status and the bound already allow for the choices that the model's shortlists lack.
    """

    status: Status
    formulation: Formulation
    plan: Plan | None = None
    bound: float | None = None
    notes: tuple[Diagnostic, ...] = ()
    warnings: tuple[Diagnostic, ...] = ()
    tables: dict[str, dict[str, Series]] = field(default_factory=dict)
    decided: Plan | None = None
    infeasible: Problem | None = None
    evaluator: Evaluator | None = None
    outcome: Outcome | None = None
    certified: bool = False
    beyond_shortlists: bool = False

    @classmethod
    def of(cls, formulation: Formulation, outcome: Outcome, limits: Limits, priority: int = -1) -> Answer:
        """`outcome` is for `formulation.problem`, and its bound is on the goal with this `priority`."""
        problem, exact = formulation.problem, formulation.exact
        bound = outcome.bound * problem.goals[priority].scale if exact and math.isfinite(outcome.bound) else None
        notes = [Diagnostic(limits.why_over)] if outcome.ending == "stopped" and limits.over else []
        if not exact:
            notes.append(Diagnostic("a safe reformulation shrinks this model, so the spec itself may allow more"))
        if outcome.point is not None:
            status: Status = "optimal" if outcome.ending == "optimal" and exact else "feasible"
            return cls(status, formulation, plan_of(problem, outcome.point), bound, tuple(notes), outcome=outcome)
        if outcome.ending == "unbounded":
            return cls("unbounded", formulation)
        if outcome.ending == "infeasible" and (exact or problem.contradictions):
            return cls("infeasible", formulation, notes=problem.contradictions)
        return cls("no_solution", formulation, bound=bound, notes=tuple(notes))

    def within(self, shortlists: Sequence[Diagnostic]) -> Answer:
        """What the answer is worth for the spec, if the model held only these shortlists of its choices."""
        if not shortlists or self.status == "unbounded":
            return self
        if self.beyond_shortlists:
            return self if self.status == "optimal" else self.noting(*shortlists)
        status: Status = "no_solution" if self.plan is None else "feasible"
        return replace(self, status=status, bound=None, infeasible=None).noting(*shortlists)

    def noting(self, *notes: Diagnostic) -> Answer:
        """The same answer with further notes, each told once."""
        return replace(self, notes=tuple({str(note): note for note in (*self.notes, *notes)}.values()))


def plan_of(problem: Problem, point: Floats) -> Plan:
    return {family.variable: family.values(point) for family in problem.columns if family.variable}
