"""Solve the whole model: one solver call per priority, with refinement or cuts where needed, from the guides' start."""

import math
from dataclasses import replace
from functools import partial

from evdsl.diagnostics import Diagnostic
from evdsl.ir.arrays import Floats
from evdsl.ir.backend import with_grace
from evdsl.plugins import Method
from evdsl.solving.answer import Answer
from evdsl.solving.goals import solve_goal
from evdsl.solving.guides import Guide, guides_of
from evdsl.solving.job import Job
from evdsl.solving.priorities import solve_in_order

# A start is worth a part of a full search's budget, and of the time.
_BUDGET, _SHARE_OF_TIME = 0.25, 0.4
_SHARE_FOR_NAMING = 0.05


def solve(job: Job) -> Answer:
    problem, warnings = job.problem, list[Diagnostic]()
    if job.evaluator.shortlists:
        from evdsl.methods import search

        return search.solve(job).noting(Diagnostic("the model is too large to build whole, so `search` solved it"))
    job.solvers.choose(job.formulation.size)
    guides = guides_of(job.evaluator, warnings.append)
    start, troubles = _start(job, guides) if guides and not problem.contradictions else (None, [])
    outcome = solve_in_order(problem, partial(solve_goal, job.open), job.limits, start)
    answer = replace(Answer.of(job.formulation, outcome, job.limits), warnings=tuple(warnings))
    return answer.noting(*troubles) if answer.status == "no_solution" else answer


def _start(job: Job, guides: list[Guide]) -> tuple[Floats | None, list[Diagnostic]]:
    """The guides' plan, or else what their best try breaks."""
    from evdsl.solving.starts import Guided

    guided = Guided(job.problem, guides)
    proposal = guided.propose(job.limits.share(_SHARE_OF_TIME), _BUDGET)
    if proposal is None:
        return None, guided.troubles
    if (start := guided.complete(proposal, job.limits)) is not None:
        return start, []
    _, nearest = guided.loosened(proposal, with_grace(job.limits.share(_SHARE_FOR_NAMING)))
    return None, [] if nearest is None else guided.broken_at(nearest)


METHOD = Method(solve, priced_up_to=math.inf)
