"""One solver call per priority, plus the refinement or cuts that the model needs."""

from functools import partial

from evdsl.ir.arrays import Floats
from evdsl.ir.assembly import assemble
from evdsl.ir.backend import Limits, Outcome
from evdsl.ir.problem import Goal, Problem
from evdsl.methods.integrality import solve_exactly
from evdsl.methods.job import Answer, Job
from evdsl.methods.priorities import solve_in_order
from evdsl.methods.refinement import refine


def solve(job: Job) -> Answer:
    problem = job.problem
    job.backend_for(job.size)
    return job.answer(problem, solve_in_order(problem, partial(solve_level, job), job.limits))


def solve_level(job: Job, problem: Problem, goal: Goal, limits: Limits, start: Floats | None) -> Outcome:
    if problem.atoms:
        return refine(problem, goal, limits, start, partial(solve_as_built, job))
    return solve_as_built(job, problem, goal, limits, start)


def solve_as_built(job: Job, problem: Problem, goal: Goal, limits: Limits, start: Floats | None = None) -> Outcome:
    """Solve the rows and cones as they stand."""
    if problem.contradictions:
        return Outcome("infeasible")
    if problem.width == 0:
        return Outcome("optimal", problem.lower, float(goal.body.constant[0]))
    with job.compiling():
        program = assemble(problem, goal)
    outcome = solve_exactly(job.open(program), limits, start)
    return Outcome(outcome.ending, outcome.point, outcome.bound * program.scale / goal.scale)
