"""From a method's answer to a Result: check the plan, then evaluate the spec's own objective and reports at it."""

import time
from dataclasses import replace
from functools import partial

import numpy as np

from evdsl.diagnose.result import diagnosed
from evdsl.diagnostics import Diagnostic, SpecError
from evdsl.ground.arithmetic import PLAN_TOLERANCE
from evdsl.ground.conversion import Undecided
from evdsl.ground.corrections import correctable
from evdsl.ground.evaluator import Evaluator
from evdsl.ground.frame import SCALAR
from evdsl.ground.stages import Stages, stages_of
from evdsl.ir import members
from evdsl.ir.backend import is_closed, relative_gap
from evdsl.ir.expressions import Symbol
from evdsl.ir.result import Result, Series
from evdsl.passes.logic.threshold import margins
from evdsl.solving.advice import with_advice
from evdsl.solving.answer import Answer
from evdsl.solving.confirmation import confirmed
from evdsl.solving.corrections import solve_corrected
from evdsl.solving.formulation import Formulation
from evdsl.solving.in_turn import Solved, solve_in_turn
from evdsl.solving.job import Job
from evdsl.solving.rescaling import better_magnitudes
from evdsl.solving.ties import preferred
from evdsl.verify.checked import Checked
from evdsl.verify.local_times import with_local_times
from evdsl.verify.replays import Findings, replay
from evdsl.verify.risks import is_simulated, risks


def run(job: Job, diagnose: bool = False) -> Result:
    """Solve by the job's method. With `diagnose`, go on to find the shadow prices, or why there is no optimum."""
    return run_with_answer(job, diagnose)[0]


def run_with_answer(job: Job, diagnose: bool = False) -> tuple[Result, Answer]:
    """The result, and the method's own answer that it was made from."""
    started, compiled_before = time.monotonic(), job.compiler.seconds
    stages = stages_of(job.evaluator.model)
    job, answer, checked = _solved_in_turn(job, stages) if stages else _solved_at_once(job)
    solved = time.monotonic() - (checked.seconds if checked else 0.0)
    objectives = job.evaluator.model.objectives
    result = Result(
        answer.status,
        answer.formulation.size,
        job.solvers.backend or "none",
        job.solvers.solver or "none",
        job.method_name,
        unit=str(objectives[-1].unit) if objectives else "",
        bound=answer.bound,
        reformulations=answer.formulation.reformulations,
        notes=(*answer.notes, *margins(answer.formulation.reformulated)),
        levels=tuple(tuple(level.terms) for level in objectives),
        internal=frozenset(one.name for one in job.evaluator.model.variables if one.span.source.library),
    )
    if checked is not None:
        result = _with_plan(result, job, answer, checked)
    elif answer.decided is not None:
        result = replace(result, variables=_decided(job.evaluator.at(answer.decided)))
    result = with_advice(result, job)
    seconds = {
        "compile": job.compiler.seconds,
        "solve": solved - started - (job.compiler.seconds - compiled_before),
        "check": time.monotonic() - solved,
    }
    if diagnose:
        began = time.monotonic()
        result = with_local_times(diagnosed(result, job, answer, seconds["solve"]), job.evaluator, {})
        seconds["solve"] += time.monotonic() - began
    warnings = (*job.evaluator.model.warnings, *job.evaluator.warnings, *dict.fromkeys(answer.warnings))
    return replace(result, seconds=seconds, warnings=(*warnings, *result.warnings)), answer


def _solved_at_once(job: Job) -> tuple[Job, Answer, Checked | None]:
    """The answer and its check, with the job that they came from."""
    if correctable(job.evaluator.model):
        job, answer = solve_corrected(job, lambda one: _solved(one)[0], partial(_passes, job))
        checked = _checked(job, answer)
    else:
        answer, checked = _solved(job)
    return job, *_tidied(job, answer, checked)


def _solved_in_turn(job: Job, stages: Stages) -> tuple[Job, Answer, Checked | None]:
    """The two stages' plans are checked as one, against the whole spec."""

    def solve(stage: Job) -> Solved:
        stage, answer, checked = _solved_at_once(stage)
        return stage, answer, checked.plan if checked and checked.verdict.passed else None

    job, answer, plan = solve_in_turn(job, stages, solve)
    if plan is None or plan.plan is None:
        return job, answer, _checked(job, answer)
    return job, answer, Checked.of(plan, plan.plan, plan.magnitudes or {})


def _solved(job: Job) -> tuple[Answer, Checked | None]:
    """The method's answer, with its plan checked or its verdict confirmed.

    If it shows that some variable's magnitude was misjudged, the model is scaled anew and solved once more.
    """
    started = time.monotonic()
    first = _answer(job)
    first = replace(first, warnings=(*first.warnings, *first.formulation.estimate.too_wide(first.plan is not None)))
    answer = confirmed(job, first, time.monotonic() - started)
    checked = _checked(job, answer)
    if job.limits.over or (checked is None and answer is first):
        return answer, checked
    if better := better_magnitudes(answer, checked is not None and not checked.verdict.passed, job.limits.gap):
        job.compiler.rescale(better)
        again = replace(_answer(job), warnings=first.warnings)
        # A magnitude that was raised on trial must not loosen the check.
        second = _checked(job, again, first.formulation)
        if second is not None and second.verdict.passed and not (checked and checked.beats(second, job.limits.gap)):
            return again, second
    return answer, checked


def _answer(job: Job) -> Answer:
    answer = job.method.solve(job)
    return answer.within((answer.evaluator or job.evaluator).shortlists)


def _tidied(job: Job, answer: Answer, checked: Checked | None) -> tuple[Answer, Checked | None]:
    """The plan that the components prefer among those that are as good, if it passes the check too."""
    if checked is None or not checked.verdict.passed:
        return answer, checked
    plan = preferred(answer, checked.plan, job.limits)
    second = None if plan is None else _checked(job, replace(answer, plan=plan))
    if second is None or not second.verdict.passed or checked.beats(second, PLAN_TOLERANCE):
        return answer, checked
    return replace(answer, plan=plan), second


def _checked(job: Job, answer: Answer, measured_by: Formulation | None = None) -> Checked | None:
    if answer.plan is None:
        return None
    job.limits.monitor.progress("checking the plan")
    magnitudes = answer.formulation.magnitudes(answer.plan)
    if measured_by is not None:
        earlier = measured_by.magnitudes(answer.plan)
        magnitudes = {variable: np.minimum(own, earlier.get(variable, own)) for variable, own in magnitudes.items()}
    return Checked.of(answer.evaluator or job.evaluator, answer.plan, magnitudes)


def _passes(job: Job, answer: Answer) -> bool:
    checked = _checked(job, answer)
    return checked is not None and checked.verdict.passed


def _with_plan(result: Result, job: Job, answer: Answer, checked: Checked) -> Result:
    plan, verdict = checked.plan, checked.verdict
    model = plan.model
    terms, term_units, objective = {}, {}, 0.0
    for level in model.objectives:
        shown = {
            name: float(plan.numbers(term, SCALAR)[0]) / level.unit.factor + 0.0 for name, term in level.terms.items()
        }
        terms.update(shown)
        term_units.update(dict.fromkeys(shown, str(level.unit)))
        objective = sum(shown.values())

    reports = {}
    warnings: list[Diagnostic] = []
    for report in model.reports:
        try:
            reports[report.name] = _series(plan, report)
        except (SpecError, Undecided) as error:
            # The plan is sound, and must not be lost over a report.
            warnings += getattr(
                error, "diagnostics", [Diagnostic(f"`{report.name}` has no value at this plan", report.span)]
            )
            continue
        if reports[report.name].values.dtype == float and np.isnan(reports[report.name].values).any():
            message = f"`{report.name}` has entries with no value at this plan, as from a division by zero"
            warnings.append(Diagnostic(message, report.span).for_user())
    findings, stated = (replay(plan), risks(plan)) if verdict.passed else (Findings(), ())
    result = replace(
        result,
        objective=objective,
        terms=terms,
        term_units=term_units,
        variables={variable.name: _series(plan, variable) for variable in model.variables},
        reports={**reports, **findings.reports},
        check=verdict,
        warnings=(*warnings, *findings.warnings, *findings.faults),
        tables={**answer.tables, **findings.tables},
        replay_faults=tuple(findings.faults),
        replay_headline=findings.headline,
        replayed=frozenset(findings.reports),
        figures=tuple(findings.figures),
        baselines=tuple(findings.baselines),
        risks=(*(one for one in stated if not is_simulated(one.name, findings.risks)), *findings.risks),
    )
    result = with_local_times(result, plan, findings.starts)
    if not verdict.passed:
        return replace(result, status="error")
    if answer.bound is None or not model.objectives:
        return result if answer.bound is None else replace(result, gap=0.0)
    return _with_gap(result, objective, answer.bound, answer.formulation.problem.goals[-1].scale, job.limits.gap)


def _with_gap(result: Result, objective: float, bound: float, scale: float, gap: float) -> Result:
    """Judged in the solver's own unit, `scale` times which is the objective, since a gap near 0 is absolute."""
    value, lower = objective / scale, bound / scale
    if lower > value and not is_closed(lower, value, 1e-5):
        note = Diagnostic(f"the solver's bound of {bound:g} is contradicted by the plan itself, so it is not trusted")
        return replace(result, status="feasible", bound=None, notes=(*result.notes, note))
    # The objective here is the spec's own, which may differ from the solver's by the check's tolerance.
    status = result.status if is_closed(value, lower, gap + PLAN_TOLERANCE) else "feasible"
    bound = objective if lower > value else bound
    return replace(result, status=status, bound=bound + 0.0, gap=relative_gap(value, min(lower, value)))


def _decided(plan: Evaluator) -> dict[str, Series]:
    found = {}
    for variable in plan.model.variables:
        series = _series(plan, variable)
        rows = np.flatnonzero(~np.isnan(series.values))
        found[variable.name] = replace(series, labels=series.labels.take(rows), values=series.values[rows])
    return found


def _series(plan: Evaluator, symbol: Symbol) -> Series:
    values = plan.stored(symbol).values
    if members.has_text(values):
        return Series(plan.labels(symbol), members.decode(values))
    if values.dtype != bool:
        values = np.where(np.isfinite(values) | (not symbol.varies), values / symbol.unit.factor + 0.0, np.nan)
    return Series(plan.labels(symbol), values, str(symbol.unit))
