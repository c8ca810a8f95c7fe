"""The bound that the plain McCormick envelopes give. Their point is not a plan, so none is returned."""

from dataclasses import replace
from functools import partial

from evdsl.diagnostics import Diagnostic
from evdsl.ir.backend import Outcome
from evdsl.methods import direct
from evdsl.plugins import Method
from evdsl.solving.answer import Answer
from evdsl.solving.goals import solve_as_built
from evdsl.solving.job import Job
from evdsl.solving.priorities import solve_in_order


def solve(job: Job) -> Answer:
    if not job.problem.atoms:
        return direct.solve(job).noting(Diagnostic("this spec has nothing to relax, so it was solved"))
    # A relaxed optimum can't be held for a later priority: no true plan need reach it.
    problem = replace(job.problem, goals=job.problem.goals[:1])
    outcome = solve_in_order(problem, partial(solve_as_built, job.open), job.limits)
    if outcome.ending == "infeasible":
        return Answer.of(job.formulation, outcome, job.limits)
    answer = Answer.of(job.formulation, Outcome("stopped", None, outcome.bound), job.limits, priority=0)
    text = "this is only the relaxation's bound, not a plan; `--method direct` finds one"
    if outcome.ending == "unbounded":
        text = "the relaxation is unbounded, so it gives no bound, and it is not a plan"
    elif len(job.problem.goals) > 1 and answer.bound is not None:
        text, answer = f"the first priority is bounded by {answer.bound:.9g}: {text}", replace(answer, bound=None)
    return answer.noting(Diagnostic(text))


METHOD = Method(solve)
