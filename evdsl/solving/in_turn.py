"""Solving a spec's two stages in turn, and saying what that is worth for the whole."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace

from evdsl.diagnostics import Diagnostic
from evdsl.ground.evaluator import Evaluator
from evdsl.ground.frame import SCALAR
from evdsl.ground.stages import Stages, of_model
from evdsl.ir.expressions import Symbol
from evdsl.solving.answer import Answer
from evdsl.solving.job import Job

# The first stage's share of the time limit. The second also gets what the first leaves.
_FIRST_SHARE = 0.5

# The job that an answer came from, the answer, and an evaluator at its plan if that has passed the check.
Solved = tuple[Job, Answer, Evaluator | None]


def solve_in_turn(job: Job, stages: Stages, solve: Callable[[Job], Solved]) -> Solved:
    """If both stages have a plan, the job and the evaluator are for the whole model, which is still to be checked."""
    job.limits.monitor.progress("the first of two stages")
    early_job, early, early_plan = solve(replace(job.first_stage(), limits=job.limits.share(_FIRST_SHARE)))
    if early_plan is None:
        return (
            early_job,
            early.noting(Diagnostic("this is the first of two stages, and the second was not solved")),
            None,
        )

    job.limits.monitor.progress("the second of two stages")
    options = stages.options(stages.second, job.options)
    late_job, late, late_plan = solve(Job.of(stages.after(early_plan), options, job.limits, early_job.compiler.seconds))
    first = f"first {_parts(stages.first.variables)}, {_outcome(early, early_plan)}"
    second = f"then, with that plan held, {_parts(one for one in stages.second.variables if one not in stages.held)}"
    notes = [
        replace(note, message=f"in the {which} stage, {note.message}")
        for which, answer in (("first", early), ("second", late))
        for note in answer.notes
    ]
    warnings = (*early.warnings, *late.warnings)
    if late_plan is None:
        hint = "another plan of the first stage might leave one, so the spec is not proven infeasible"
        summary = Diagnostic(f"solved in turn: {first}; {second}, for which no plan was found", None, hint)
        if late.status == "infeasible":
            late = replace(late, status="no_solution", infeasible=late.infeasible or late.formulation.grounded)
        return late_job, replace(late, bound=None, notes=(summary, *notes), warnings=warnings), None

    assert early_plan.plan is not None and late_plan.plan is not None
    plan, magnitudes = (
        {**early_plan.plan, **late_plan.plan},
        {**(late_plan.magnitudes or {}), **(early_plan.magnitudes or {})},
    )
    whole = of_model(late_plan, job.evaluator.model)
    if stages.second.objectives:
        hint = "each stage is optimised by itself, so another plan of the first might be better for the whole"
        answer = replace(late, status="feasible", bound=None)
    else:
        # The first stage relaxes the whole, and the second has added nothing to the objective.
        hint, answer, late_job = "", early, replace(early_job, compiler=late_job.compiler)
    if stages.second.variables or stages.second.constraints:
        notes.insert(0, Diagnostic(f"solved in turn: {first}; {second}, {_outcome(late, late_plan)}", None, hint))
    answer = replace(answer, plan=plan, evaluator=whole.at(None), notes=tuple(notes), warnings=warnings)
    return replace(late_job, evaluator=whole.at(None), limits=job.limits), answer, whole.at(plan, magnitudes)


def _parts(variables: Iterable[Symbol]) -> str:
    """The outermost names of what a stage decides."""
    quoted = list(dict.fromkeys(f"`{one.name.partition('.')[0]}`" for one in variables))
    return f"{', '.join(quoted[:-1])} and {quoted[-1]} together" if len(quoted) > 1 else "".join(quoted) or "the rest"


def _figure(value: float) -> str:
    """A large amount, such as a cost, is written out in full."""
    return f"{value:,.2f}".removesuffix(".00") if abs(value) >= 100 else f"{value + 0.0:.6g}"


def _outcome(answer: Answer, plan: Evaluator) -> str:
    if not plan.model.objectives:
        return "with no objective of its own"
    values = []
    for level in plan.model.objectives:
        value = sum(float(plan.numbers(term, SCALAR)[0]) for term in level.terms.values()) / level.unit.factor
        values.append(f"{' + '.join(level.terms)} = {_figure(value)} {level.unit}".rstrip())
    proof = "not proven" if answer.bound is None else f"bound {_figure(answer.bound)}"
    return f"for {', then '.join(values)} ({'optimal' if answer.status == 'optimal' else proof})"
