"""Solve the whole model: one solver call per priority, with refinement or cuts where needed, from the guides' start."""

from dataclasses import replace
from functools import partial

from evdsl.diagnostics import Diagnostic
from evdsl.ir.arrays import Floats
from evdsl.plugins import Method
from evdsl.solving.answer import Answer
from evdsl.solving.goals import solve_goal
from evdsl.solving.guides import Guide, guides_of
from evdsl.solving.job import Job
from evdsl.solving.priorities import solve_in_order

# A start is worth a part of a full search's budget, and of the time.
_BUDGET, _SHARE_OF_TIME = 0.25, 0.4


def solve(job: Job) -> Answer:
    problem, warnings = job.problem, list[Diagnostic]()
    job.solvers.choose(job.formulation.size)
    start = _start(job, guides_of(job.evaluator, warnings.append))
    outcome = solve_in_order(problem, partial(solve_goal, job.open), job.limits, start)
    return replace(Answer.of(job.formulation, outcome, job.limits), warnings=tuple(warnings))


def _start(job: Job, guides: list[Guide]) -> Floats | None:
    if not guides or job.problem.contradictions:
        return None
    from evdsl.solving.starts import Guided

    guided = Guided(job.problem, guides)
    proposal = guided.propose(job.limits.share(_SHARE_OF_TIME), _BUDGET)
    return None if proposal is None else guided.complete(proposal, job.limits)


METHOD = Method(solve)
