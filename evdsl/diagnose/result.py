"""Find the conflict of an infeasible model, the ray of an unbounded one, or the shadow prices of a solved one."""

from dataclasses import replace

from evdsl.diagnostics import Diagnostic
from evdsl.ir.backend import Limits, with_grace
from evdsl.ir.problem import Problem
from evdsl.ir.result import Result
from evdsl.solving.answer import Answer
from evdsl.solving.job import Job

# Without a time limit, each of these may take this long, or as long as the solve did if that is more.
_SECONDS = 15.0


def diagnosed(result: Result, job: Job, answer: Answer, solve_seconds: float) -> Result:
    if job.limits.monitor.stop.is_set():
        return result
    limits = job.limits.within(max(_SECONDS, solve_seconds))
    if result.has_plan:
        return _with_prices(result, job, answer, limits)
    if answer.infeasible is not None:
        return _with_conflict(result, job, answer.infeasible, with_grace(limits))
    # A conflict among a shortlist's rows need not be one of the spec.
    if result.status == "infeasible" and answer.formulation is job.compiler.built and not job.evaluator.shortlists:
        return _with_conflict(result, job, answer.formulation.grounded, with_grace(limits))
    if result.status == "unbounded" and answer.formulation is job.compiler.built:
        from evdsl.diagnose.unbounded import find_unbounded_ray

        return replace(result, runaway=find_unbounded_ray(job.problem, with_grace(limits)))
    return result


def _with_conflict(result: Result, job: Job, grounded: Problem, limits: Limits) -> Result:
    from evdsl.diagnose.conflicts import find_conflict
    from evdsl.diagnose.wording import reworded

    limits.monitor.progress("there is no plan; looking for the conflict")
    conflict = find_conflict(job.evaluator.model, grounded, limits)
    hurried = Diagnostic("time ran out, so the conflict may hold more than it needs to")
    notes = result.notes if conflict.minimal else (*result.notes, hurried)
    return reworded(replace(result, conflict=conflict.culprits, notes=notes), job.evaluator)


def _with_prices(result: Result, job: Job, answer: Answer, limits: Limits) -> Result:
    model = job.evaluator.model
    is_priced = result.size.columns <= job.method.priced_up_to
    if not is_priced or not model.objectives or not model.constraints or answer.plan is None:
        return result
    from evdsl.diagnose.prices import prices_of, prices_with_integers_fixed

    duals = None if answer.outcome is None else answer.outcome.duals
    if duals is not None and not answer.formulation.grounded.atoms and not result.size.integers:
        return replace(result, prices=prices_of(model, answer.formulation.problem, duals))
    if limits.over or answer.formulation.problem.atoms:
        return result
    limits.monitor.progress("finding shadow prices")
    return replace(result, prices=prices_with_integers_fixed(model, answer.formulation, answer.plan, limits))
