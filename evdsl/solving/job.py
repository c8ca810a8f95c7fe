"""What a method is given, and what it gives back."""

from __future__ import annotations

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property

from evdsl.diagnostics import Diagnostic
from evdsl.ground.evaluator import Evaluator
from evdsl.ground.problem import ground
from evdsl.ir.arrays import Floats
from evdsl.ir.assembly import size_of
from evdsl.ir.backend import Backend, Limits, Outcome, Session
from evdsl.ir.model import Options, Variable
from evdsl.ir.problem import Problem
from evdsl.ir.program import Program, Size
from evdsl.ir.result import Applied, Series, Status
from evdsl.passes.chain import applied, reformulate
from evdsl.passes.compaction import compact
from evdsl.solving import backends

Plan = Mapping[Variable, Floats]


@dataclass(frozen=True)
class Answer:
    """`plan` is in working units. `bound` is proven for the spec as written, in the objective's shown unit.

    Without a plan, `decided` may hold part of one, with NaN for the rest, and `infeasible` the problem at fault
    if that is not the whole spec. `data` is set if the plan is in terms of another evaluator than the job's.
    """

    status: Status
    plan: Plan | None = None
    bound: float | None = None
    notes: tuple[Diagnostic, ...] = ()
    tables: dict[str, dict[str, Series]] = field(default_factory=dict)
    decided: Plan | None = None
    infeasible: Problem | None = None
    evaluator: Evaluator | None = None
    # Of the rows of the job's Problem, if it is continuous.
    duals: Floats | None = None


@dataclass
class Job:
    """One run. The whole Problem is built only if the method asks; one that doesn't sets the facts below itself."""

    evaluator: Evaluator
    options: Options
    limits: Limits
    compile_seconds: float = 0.0
    size: Size = field(default_factory=lambda: Size(0, 0, 0, 0, 0))
    reformulations: tuple[Applied, ...] = ()
    backend_name: str = ""
    solver_name: str = ""

    @contextmanager
    def compiling(self) -> Iterator[None]:
        started = time.monotonic()
        try:
            yield
        finally:
            self.compile_seconds += time.monotonic() - started

    @cached_property
    def reformulated(self) -> Problem:
        """With the record of each reformulation, and the columns that those speak of."""
        self.limits.monitor.progress("compiling")
        with self.compiling():
            return reformulate(ground(self.evaluator))

    @cached_property
    def problem(self) -> Problem:
        reformulated = self.reformulated
        with self.compiling():
            problem = compact(reformulated)
        self.size, self.reformulations = size_of(problem), applied(reformulated)
        return problem

    @property
    def built_whole(self) -> bool:
        return "problem" in vars(self)

    def backend_for(self, size: Size) -> Backend:
        backend = backends.choose(size, self.options)
        self.backend_name = self.backend_name or backend.name
        return backend

    def open(self, program: Program) -> Session:
        """Load a program into the backend that the user chose, or the default for its class."""
        with self.compiling():
            session = backends.open_session(self.backend_for(program.size), program, self.options.solver)
        self.solver_name = self.solver_name or session.solver
        return session

    def answer(self, problem: Problem, outcome: Outcome) -> Answer:
        """The answer for an outcome whose bound is on the last goal's body."""
        exact = all(item.kind != "safe" for item in self.reformulations)
        bound = outcome.bound * problem.goals[-1].scale if exact and abs(outcome.bound) < float("inf") else None
        stopped = "stopped at your request" if self.limits.monitor.stop.is_set() else "the time limit was reached"
        notes = [Diagnostic(stopped)] if outcome.ending == "stopped" and self.limits.over else []
        if not exact:
            notes.append(Diagnostic("a safe reformulation shrinks this model, so the spec itself may allow more"))
        if outcome.point is not None:
            proven = outcome.ending == "optimal" and exact
            plan = plan_of(problem, outcome.point)
            return Answer("optimal" if proven else "feasible", plan, bound, tuple(notes), duals=outcome.duals)
        if outcome.ending == "unbounded":
            return Answer("unbounded")
        if outcome.ending == "infeasible" and (exact or problem.contradictions):
            return Answer("infeasible", notes=problem.contradictions)
        return Answer("no_solution", bound=bound, notes=tuple(notes))


def plan_of(problem: Problem, point: Floats) -> Plan:
    return {family.variable: point[family.place] for family in problem.columns if family.variable}
