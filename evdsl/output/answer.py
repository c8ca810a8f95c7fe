"""What a result comes down to. The terminal, the report and the workbook all lead with it."""

import math
from dataclasses import dataclass

from evdsl.ir.result import Result, Series
from evdsl.output.text import amount, rounded

MEANINGS = {
    "optimal": "proven to be the best plan, within the gap allowed",
    "feasible": "a plan, not proven to be the best",
    "infeasible": "no plan meets every constraint",
    "unbounded": "the objective can improve without end",
    "no_solution": "stopped before a plan was found",
    "error": "the run gave no plan that can be trusted",
}
# Two values this close, relatively, differ only by the solver's tolerance.
_SAME = 1e-6


@dataclass(frozen=True)
class Level:
    """The objective of one priority. Its name is numbered if there are several."""

    name: str
    terms: dict[str, float]
    unit: str

    @property
    def total(self) -> float:
        return sum(self.terms.values())


def meaning(result: Result) -> str:
    """The status in plain words."""
    if result.method == "simulation":
        return "a simulated run" if result.has_plan else "the simulation gave no result that can be used"
    if (result.status, result.method) == ("no_solution", "relaxation"):
        return "a relaxation gives a bound, and no plan"
    if result.has_plan and result.objective is not None and not result.terms:
        return "every constraint holds, and there is no objective"
    if result.status == "optimal" and not gap_of(result):
        return "proven to be the best plan"
    return MEANINGS[result.status]


def gap_of(result: Result) -> float | None:
    """In percent, if a plan has one."""
    is_known = result.has_plan and result.gap is not None and math.isfinite(result.gap)
    return round(100 * (result.gap or 0), 4) if is_known else None


def bound_of(result: Result) -> str:
    return "" if result.bound is None or math.isinf(result.bound) else amount(result.bound, result.unit)


def levels(result: Result) -> list[Level]:
    """From the highest priority down."""
    groups = [names for names in result.levels or [tuple(result.terms)] if names and result.has_plan]
    return [
        Level(
            "Objective" + f" {rank}" * (len(groups) > 1),
            {name: result.terms[name] for name in names},
            result.term_units.get(names[0], result.unit),
        )
        for rank, names in enumerate(groups, 1)
    ]


def own_variables(result: Result) -> dict[str, Series]:
    return {name: series for name, series in result.variables.items() if name not in result.internal}


def own_reports(result: Result) -> dict[str, Series]:
    return {name: series for name, series in result.reports.items() if name not in result.replayed}


def replayed_reports(result: Result) -> dict[str, Series]:
    return {name: series for name, series in result.reports.items() if name in result.replayed}


def key_figures(result: Result) -> dict[str, Series]:
    """The spec's reports without an index, or such variables if it has no report, and then those of replays."""
    named = (own_reports(result) or own_variables(result)) | replayed_reports(result)
    return {name: one for name, one in named.items() if not one.labels.names and len(one.values) and not one.aside}


def is_same(plan: float, baseline: float) -> bool:
    return math.isclose(plan, baseline, rel_tol=_SAME, abs_tol=_SAME)


def change(plan: float, baseline: float) -> str:
    """From a baseline to the plan, as in `-12.5 %`. A baseline that is not positive has no share."""
    if is_same(plan, baseline):
        return "0 %"
    if not baseline > 0:
        return ""
    percent = 100 * (plan - baseline) / baseline
    return f"{'+' * (percent > 0)}{rounded(round(percent, 1) or percent)} %"
