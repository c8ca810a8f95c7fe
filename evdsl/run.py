"""From a method's answer to a Result: check the plan, then evaluate the spec's own objective and reports at it."""

import time
from dataclasses import replace

import numpy as np

from evdsl.diagnose.result import diagnosed
from evdsl.diagnostics import Diagnostic, SpecError
from evdsl.ground.conversion import Undecided
from evdsl.ground.evaluator import Evaluator
from evdsl.ground.frame import SCALAR
from evdsl.ir import members
from evdsl.ir.backend import is_closed, relative_gap
from evdsl.ir.expressions import Symbol
from evdsl.ir.result import Check, Result, Series
from evdsl.solving.answer import Answer, Plan
from evdsl.solving.job import Job
from evdsl.verify.check import check
from evdsl.verify.local_times import with_local_times
from evdsl.verify.replays import Findings, replay
from evdsl.verify.risks import risks

_NOISE = 1e-9


def run(job: Job, diagnose: bool = False) -> Result:
    """Solve by the job's method. With `diagnose`, go on to find the shadow prices, or why there is no optimum."""
    return run_with_answer(job, diagnose)[0]


def run_with_answer(job: Job, diagnose: bool = False) -> tuple[Result, Answer]:
    """The result, and the method's own answer that it was made from."""
    started, compiled_before = time.monotonic(), job.compiler.seconds
    answer = job.method.solve(job)
    solved = time.monotonic()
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
        notes=answer.notes,
    )
    if answer.plan is not None:
        job.limits.monitor.progress("checking the plan")
        result = _with_plan(result, job, answer, answer.plan)
    elif answer.decided is not None:
        result = replace(result, variables=_decided(job.evaluator.at(answer.decided)))
    seconds = {
        "compile": job.compiler.seconds,
        "solve": solved - started - (job.compiler.seconds - compiled_before),
        "check": time.monotonic() - solved,
    }
    if diagnose:
        checked = time.monotonic()
        result = with_local_times(diagnosed(result, job, answer, seconds["solve"]), job.evaluator, {})
        seconds["solve"] += time.monotonic() - checked
    warnings = (*job.evaluator.model.warnings, *job.evaluator.warnings, *dict.fromkeys(answer.warnings))
    return replace(result, seconds=seconds, warnings=(*warnings, *result.warnings)), answer


def _checked(evaluator: Evaluator, plan: Plan) -> tuple[Evaluator, Check]:
    """Prefer the plan with the solver's noise set to 0, if that passes."""
    tidy = evaluator.at({variable: np.where(np.abs(values) < _NOISE, 0.0, values) for variable, values in plan.items()})
    verdict = check(tidy)
    return (tidy, verdict) if verdict.passed else (raw := evaluator.at(plan), check(raw))


def _with_plan(result: Result, job: Job, answer: Answer, values: Plan) -> Result:
    plan, verdict = _checked(answer.evaluator or job.evaluator, values)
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
    findings = replay(plan) if verdict.passed else Findings()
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
        replayed=frozenset(findings.reports),
        figures=tuple(findings.figures),
        risks=risks(plan) if verdict.passed else (),
    )
    result = with_local_times(result, plan, findings.starts)
    if not verdict.passed:
        return replace(result, status="error")
    if answer.bound is None or not model.objectives:
        return result if answer.bound is None else replace(result, gap=0.0)
    return _with_gap(
        result, objective, answer.bound, model.objectives[-1].maximize, model.objectives[-1].unit.factor, job
    )


def _with_gap(result: Result, objective: float, bound: float, maximize: bool, factor: float, job: Job) -> Result:
    sign = -factor if maximize else factor
    value, lower = objective * sign, bound * sign
    if lower > value and not is_closed(lower, value, 1e-5):
        note = Diagnostic(f"the solver's bound of {bound:g} is contradicted by the plan itself, so it is not trusted")
        return replace(result, status="feasible", bound=None, notes=(*result.notes, note))
    lower = min(lower, value)
    # The objective here is the spec's own, which may differ from the solver's by the check's tolerance.
    status = result.status if is_closed(value, lower, job.limits.gap + 1e-6) else "feasible"
    return replace(result, status=status, bound=lower / sign + 0.0, gap=relative_gap(value, lower))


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
