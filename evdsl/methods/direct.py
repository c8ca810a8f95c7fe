"""One solver call per priority, plus the refinement or cuts that the model needs. Guides give it a start."""

from functools import partial

from evdsl.ir.arrays import Floats
from evdsl.solving.goals import solve_goal
from evdsl.solving.guides import guides_of
from evdsl.solving.job import Answer, Job
from evdsl.solving.priorities import solve_in_order

# A start is worth a part of a full search's effort, and of the time.
_BUDGET, _SHARE_OF_TIME = 0.25, 0.4


def solve(job: Job) -> Answer:
    problem = job.problem
    job.backend_for(job.size)
    return job.answer(problem, solve_in_order(problem, partial(solve_goal, job.open), job.limits, _start(job)))


def _start(job: Job) -> Floats | None:
    guides = guides_of(job.evaluator)
    if not guides or job.problem.contradictions:
        return None
    from evdsl.solving.starts import Guided

    guided = Guided(job.problem, guides)
    proposal = guided.propose(job.limits.share(_SHARE_OF_TIME), _BUDGET)
    return None if proposal is None else guided.complete(proposal, job.limits)
