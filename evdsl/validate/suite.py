"""`validate`: solve a spec, and test everything that stands between its text and that answer."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from evdsl.diagnostics import SolverError, SpecError
from evdsl.ir.arrays import Floats
from evdsl.ir.backend import Limits
from evdsl.ir.program import Program
from evdsl.ir.result import Result
from evdsl.run import run, run_with_answer
from evdsl.solving import backends
from evdsl.solving.answer import Answer
from evdsl.solving.integrality import solve_exactly
from evdsl.solving.job import Job
from evdsl.validate import solution
from evdsl.validate.claims import claims_hold
from evdsl.validate.context import Context
from evdsl.validate.end_to_end import rows_match_spec
from evdsl.validate.findings import Assessment, Validation
from evdsl.validate.information import values_of_information
from evdsl.validate.monotonicity import sides_suffice
from evdsl.validate.monte_carlo import promises_kept

# A further test is one more line here. A replay's faults need none: they come with the result.
TESTS: dict[str, Callable[[Context], Iterable[Assessment]]] = {
    "testing the reformulations": claims_hold,
    "testing the one-sided forms": sides_suffice,
    "comparing the spec with its rows": rows_match_spec,
    "simulating the chance constraints": promises_kept,
    "measuring the cones": solution.cone_slack,
}

_PROBE_SECONDS = 2.0
_SECOND_OPINION_SECONDS = 30.0


def validate(job: Job) -> Validation:
    """The time limit is shared among the solves of the whole spec. The tests on sampled points always run."""
    first = replace(job, limits=job.limits.share(0.5))
    # A model whose members `columns` merges is tested as it is compiled, with one member for each class.
    stage = first.first_stage()
    tested = stage.reduced()
    evaluator, formulation = tested.evaluator, tested.formulation
    failure = result = answer = None
    try:
        result, answer = run_with_answer(first)
    except SolverError as error:
        failure = error
    started = time.monotonic()
    plan, evaluator = None, tested.evaluator
    if answer and answer.evaluator and answer.evaluator.shortlists:
        # The plan is one of the model that the search widened.
        formulation, evaluator = answer.formulation, answer.evaluator
    if result and result.check and tested is first:
        if answer and answer.evaluator and evaluator.shortlists:
            # The plan is of a model with other shortlists.
            evaluator, formulation = answer.evaluator, answer.formulation
        plan = {v: result.variables[v.name].values * v.unit.factor for v in job.evaluator.model.variables}
    context = Context(
        evaluator,
        formulation.grounded,
        formulation.reformulated,
        partial(_solve_probes, job.limits),
        job.limits.seed,
        plan,
        result.risks if result else (),
    )
    findings: list[Assessment] = []
    with np.errstate(all="ignore"):
        for activity, test in TESTS.items():
            job.limits.monitor.progress(activity)
            findings += test(context)
    if result and stage is not first:
        reason = "the spec is solved in turn, so only its first stage's rows were tested; the check is of the whole"
        findings += [*solution.checked(result), Assessment("second_backend", "skipped", "second stage", reason)]
    elif result and answer:
        # The tests above don't count against the time limit.
        limits = replace(job.limits, deadline=job.limits.deadline + time.monotonic() - started)
        findings += _of_solution(replace(job, limits=limits), result, answer, whole=tested is first)
    validation = Validation(tuple(findings), result, job.limits.seed, result.warnings if result else ())
    # A false reformulation may well be why the solver failed.
    if failure and validation.passed:
        raise failure
    return validation


def _solve_probes(limits: Limits, program: Program) -> Floats | None:
    try:
        outcome = solve_exactly(backends.open_quick(program), Limits(seed=limits.seed).within(_PROBE_SECONDS))
    except SolverError:
        return None
    return outcome.point if outcome.ending == "optimal" else None


def _of_solution(job: Job, result: Result, answer: Answer, whole: bool) -> Iterator[Assessment]:
    yield from solution.checked(result)
    point = None if answer.outcome is None else answer.outcome.point
    if point is not None and (error := solution.product_error(answer.formulation.problem, point)):
        yield error
    if not whole:
        reason = "the model is too large to solve whole, and its rows were tested with one member for each class"
        yield Assessment("second_backend", "skipped", "second backend", reason)
        return
    yield _second_opinion(job, result)
    corrected = answer.evaluator is not None and answer.formulation is not job.compiler.built
    yield from values_of_information(job, result, corrected)


def _second_opinion(job: Job, result: Result) -> Assessment:
    """The whole model, by `direct` on another solver: other methods use HiGHS whichever backend is chosen."""
    objectives = job.evaluator.model.objectives
    limits = job.limits.share(0.5) if job.evaluator.model.scenarios else job.limits
    limits = limits.within(_SECOND_OPINION_SECONDS + 5 * sum(result.seconds.values()))
    name = backends.other_backend(result.solver, job.formulation.size)
    job.limits.monitor.progress(f"solving again with {name}")
    options = replace(job.options, method="direct", backend=name, solver=None)
    try:
        second = run(Job.of(job.evaluator, options, limits.quiet(), formulation=job.formulation))
    except (SolverError, SpecError) as error:
        return Assessment("second_backend", "skipped", "second backend", f"{name} failed: {error}")
    maximize = bool(objectives) and objectives[-1].maximize
    return solution.compared(result, second, maximize, limits.gap, abs(job.problem.goals[-1].scale))
