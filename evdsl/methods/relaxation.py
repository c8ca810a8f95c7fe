"""The bound that the plain McCormick envelopes give. Their point is not a plan, so none is returned."""

from dataclasses import replace
from functools import partial

from evdsl.diagnostics import Diagnostic
from evdsl.ir.backend import Outcome
from evdsl.methods import direct
from evdsl.solving.goals import solve_as_built
from evdsl.solving.job import Answer, Job
from evdsl.solving.priorities import solve_in_order


def solve(job: Job) -> Answer:
    if not job.problem.atoms:
        answer = direct.solve(job)
        return replace(answer, notes=(*answer.notes, Diagnostic("this spec has nothing to relax, so it was solved")))
    # A relaxed optimum can't be held for a later priority: no true plan need reach it.
    problem = replace(job.problem, goals=job.problem.goals[:1])
    outcome = solve_in_order(problem, partial(solve_as_built, job.open), job.limits)
    if outcome.ending == "infeasible":
        return job.answer(problem, outcome)
    answer = job.answer(problem, Outcome("stopped", None, outcome.bound))
    text = "this is only the relaxation's bound, not a plan; `--method direct` finds one"
    if outcome.ending == "unbounded":
        text = "the relaxation is unbounded, so it gives no bound, and it is not a plan"
    elif len(job.problem.goals) > 1 and answer.bound is not None:
        text, answer = f"the first priority is bounded by {answer.bound:.9g}: {text}", replace(answer, bound=None)
    return replace(answer, notes=(*answer.notes, Diagnostic(text)))
