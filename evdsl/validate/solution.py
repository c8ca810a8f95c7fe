"""Assess the solver's answer: its check, its products and cones, and its agreement with a second solve."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from evdsl.explain import meaning
from evdsl.ground.arithmetic import PLAN_TOLERANCE
from evdsl.ir.arrays import Floats
from evdsl.ir.atoms import Norm, Product, Rotated
from evdsl.ir.problem import Problem, Rows
from evdsl.ir.result import Result
from evdsl.validate.context import Context
from evdsl.validate.findings import Assessment


def checked(result: Result) -> Iterator[Assessment]:
    """The check, and the faults that replays found."""
    if result.check is None:
        yield Assessment("solution", "skipped", "check", f"there is no plan, as the status is {result.status}")
        return
    figures: dict[str, float | str | None] = {"max_violation": result.check.max_violation}
    if result.check.passed:
        message = f"the plan meets the spec as written (largest violation {result.check.max_violation:.2g})"
        yield Assessment("solution", "holds", "check", message, figures=figures)
    for fault in result.check.violations:
        yield Assessment("solution", "fails", "check", fault.message, fault.span, figures)
    for fault in result.replay_faults:
        yield Assessment("replay", "fails", "replay", fault.message, fault.span)


def product_error(solved: Problem, point: Floats) -> Assessment | None:
    """How far the columns that stand for relaxed products are from those products, at the solver's own point."""
    errors = []
    for atom in solved.atoms:
        if isinstance(atom, Product):
            true = meaning.true_value(atom, point[:, None])[:, 0]
            error = np.abs(point[atom.result] - true) / np.maximum(1, np.abs(true))
            errors.append((float(error.max()), atom.origin, int(np.argmax(error))))
    if not errors:
        return None
    worst, origin, entry = max(errors, key=lambda found: found[0])
    message = f"at most {worst:.2g}, relative to the product, in `{origin.span.brief}`{origin.labels.where(entry)}"
    return Assessment("solution", "noted", "product error", message, origin.span, {"product_error": worst})


def cone_slack(context: Context) -> Iterator[Assessment]:
    """Measure the slack of each cone at the plan.

    A cone that relaxes an equation, as in a power flow, has its physical meaning only where it is tight.
    """
    if context.at_plan is None:
        return
    point = context.at_plan
    norms = np.zeros(context.problem.width, bool)
    for function in context.functions:
        norms[function.result] = isinstance(function, Norm)
    rotated = [record for record in context.problem.reformulations if isinstance(record.before, Rotated)]
    for constraint in context.evaluator.model.constraints:
        own = context.provenance.own(constraint)
        slacks = [-meaning.excess(r.before, point)[:, 0] for r in rotated if any(p.made in own for p in r.pieces)]
        for family in own:
            if isinstance(family, Rows) and family.sense != "==":
                body = family.body * (1.0 if family.sense == ">=" else -1.0)
                rows = body.take(np.unique(body.row[norms[body.column] & (body.value < 0)]))
                slacks.append((meaning.values(rows, point) / np.maximum(1, meaning.sizes(rows, point)))[:, 0])
        slack = np.concatenate([np.zeros(0), *slacks])
        slack = slack[~np.isnan(slack)]
        if len(slack):
            least = float(slack.min())
            most = float(slack.max())
            tight = int((slack <= 10 * PLAN_TOLERANCE).sum())
            message = (
                f"`{constraint.name}`: {tight:,} of {len(slack):,} tight; relative slack {least:.2g} to {most:.2g}"
            )
            figures: dict[str, float | str | None] = {"least_slack": least, "cone_slack": most, "tight": tight}
            yield Assessment("solution", "noted", "cone slack", message, constraint.span, figures)


def compared(first: Result, second: Result, maximize: bool, gap: float, unit: float) -> Assessment:
    """Assess two solves of one spec. They disagree only where one has a plan that the other has proven impossible.

    `unit` is the one that the solvers had the objective in.
    """
    subject = f"second backend, {second.backend} with {second.solver}"
    figures: dict[str, float | str | None] = {"backend": second.backend, "solver": second.solver}
    figures.update(status=second.status, objective=second.objective)
    message = f"it gives {_told(second)}, and {first.backend} with {first.solver} gives {_told(first)}"
    settled = ("optimal", "infeasible", "unbounded")
    agree = first.status == second.status and first.status in settled
    clash = not agree and first.status in settled and second.status in settled
    for one, other in ((first, second), (second, first)):
        if one.has_plan and one.objective is not None:
            clash |= other.status == "infeasible"
            room = 1e-5 * max(unit, abs(one.objective))
            if other.bound is not None:
                clash |= (one.objective - other.bound) * (1 if maximize else -1) > room + gap * abs(one.objective)
            if other.has_plan and other.objective is not None:
                agree |= abs(one.objective - other.objective) <= room + 2 * gap * abs(one.objective)
    return Assessment(
        "second_backend", "fails" if clash else "holds" if agree else "noted", subject, message, None, figures
    )


def _told(result: Result) -> str:
    if result.objective is None:
        return result.status
    return f"{result.objective:.8g} {result.unit}".rstrip() + f" ({result.status})"
