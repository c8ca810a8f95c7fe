"""Minimising one goal. Integers come out exact, and continuous products are refined to a global optimum."""

from functools import partial

from evdsl.ir.arrays import Floats
from evdsl.ir.assembly import assemble
from evdsl.ir.backend import Limits, Outcome
from evdsl.ir.problem import Goal, Problem
from evdsl.solving.backends import Opener
from evdsl.solving.integrality import solve_exactly


def solve_goal(open_session: Opener, problem: Problem, goal: Goal, limits: Limits, start: Floats | None) -> Outcome:
    if problem.atoms:
        from evdsl.solving.bilinear.refinement import refine

        return refine(problem, goal, limits, start, partial(solve_as_built, open_session))
    return solve_as_built(open_session, problem, goal, limits, start)


def solve_as_built(
    open_session: Opener, problem: Problem, goal: Goal, limits: Limits, start: Floats | None = None
) -> Outcome:
    """Solve the rows and cones as they stand."""
    if problem.contradictions:
        return Outcome("infeasible")
    if problem.width == 0:
        return Outcome("optimal", problem.lower, float(goal.body.constant[0]))
    session = open_session(assemble(problem, goal))
    limits.monitor.progress(f"solving the {session.program.size.model_class} with {session.solver}")
    return solve_exactly(session, limits, start)
