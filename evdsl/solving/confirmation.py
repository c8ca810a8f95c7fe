"""Confirming `infeasible` and `unbounded` by a second, different solve, since a solver's first verdict may be wrong."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from evdsl import plugins
from evdsl.diagnostics import Diagnostic, SolverError, SpecError
from evdsl.ir.backend import Limits, with_grace
from evdsl.ir.program import Program, Size
from evdsl.solving.answer import Answer
from evdsl.solving.backends import QUICK_LINEAR, Opener, open_quick, open_session, other_backend
from evdsl.solving.goals import solve_goal
from evdsl.solving.job import Job
from evdsl.solving.priorities import NO_GOAL, solve_in_order

# The other solver gets this long, or as long as the first took if that is more. It may be much the slower of the two.
_LEAST_SECONDS = 10.0
# SCIP is loaded a row at a time, which for a larger model takes longer than it is given.
_MOST_NONZEROS = 500_000


def confirmed(job: Job, answer: Answer, seconds: float) -> Answer:
    """The answer, or `no_solution` if its verdict can't be confirmed. `seconds` is how long it took."""
    if answer.status not in ("infeasible", "unbounded") or answer.certified:
        return answer
    formulation = job.formulation if answer.infeasible is None else job.compiler.formulate(answer.infeasible)
    problem = formulation.problem
    if problem.contradictions:
        return answer  # A row without variables is its own proof.
    if answer.status == "infeasible":
        problem = replace(problem, goals=(NO_GOAL,))
    first = job.solvers.solver or f"`{job.method_name}`"
    job.limits.monitor.progress(f"confirming that the model is {answer.status}")
    finding = "no second solve could confirm it"
    for name, opener, limits in _second_solves(job, formulation.size, seconds):
        try:
            outcome = solve_in_order(problem, partial(solve_goal, opener), with_grace(limits.quiet()))
        except (SolverError, SpecError):
            continue
        if outcome.ending == answer.status:
            return answer
        if outcome.ending != "stopped" or (outcome.point is not None and answer.status == "infeasible"):
            found = "an optimum" if answer.status == "unbounded" else "a feasible point"
            finding = f"{name} finds {found}" if outcome.point is not None else f"{name} calls it {outcome.ending}"
            break
    message = f"{first} calls this model {answer.status}, but {finding}, so nothing is claimed"
    note = Diagnostic(message, help="try another `--backend`, or a longer `--time-limit`")
    return Answer("no_solution", answer.formulation, notes=(note,), warnings=answer.warnings)


def is_proven_infeasible(program: Program, limits: Limits) -> bool:
    """Whether the quickest solver and another agree that a program has no point. The first gets half of the time."""
    program = replace(program, cost=np.zeros_like(program.cost))
    if not len(program.cost) or open_quick(program).solve(limits.quiet().share(0.5)).ending != "infeasible":
        return False
    return _other_solver(QUICK_LINEAR, program.size)[1](program).solve(limits.quiet()).ending == "infeasible"


def _other_solver(first: str, size: Size) -> tuple[str, Opener]:
    other = other_backend(first, size)
    return f"the backend `{other}`", partial(open_session, plugins.backend(other))


def _second_solves(job: Job, size: Size, seconds: float) -> Iterator[tuple[str, Opener, Limits]]:
    """Another solver; and if that can't tell, the quickest one on another random path."""
    if size.nonzeros <= _MOST_NONZEROS:
        yield *_other_solver(job.solvers.solver, size), job.limits.within(max(_LEAST_SECONDS, seconds))
    yield "a second solve", open_quick, replace(job.limits, seed=job.limits.seed + 1)
