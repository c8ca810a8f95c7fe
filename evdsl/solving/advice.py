"""What to try after a run that ended with no plan, or with a wide gap."""

import math
from dataclasses import replace

from evdsl.diagnostics import Diagnostic
from evdsl.ir.backend import WIDE_GAP
from evdsl.ir.result import Result
from evdsl.solving.job import Job


def with_advice(result: Result, job: Job) -> Result:
    """The advice is the help of the note on why the run ended. A run that the user stopped needs none."""
    limits = job.limits
    if result.status == "feasible":
        is_short = limits.over if result.gap is None else result.gap > max(WIDE_GAP, limits.gap)
    else:
        # The method `relaxation` is not meant to give a plan.
        is_short = result.status == "no_solution" and job.method_name != "relaxation"
    if not is_short or limits.monitor.stop.is_set():
        return result
    advice = "try " + "; or ".join(_remedies(result, job))
    notes = list(result.notes)
    for position, note in enumerate(notes):
        if limits.why_over in note.message and not note.help:
            notes[position] = replace(note, help=advice)
            return replace(result, notes=tuple(notes))
    if any(note.help and note.span is None for note in notes):
        # The method has given advice of its own.
        return result
    news = "the gap is still wide" if result.gap is not None else "the plan is not proven to be the best"
    return replace(result, notes=(*notes, Diagnostic(news if result.has_plan else "no plan was found", None, advice)))


def _remedies(result: Result, job: Job) -> list[str]:
    steps = {step.name for step in result.reformulations}
    is_safe = any(step.kind == "safe" for step in result.reformulations)
    # A model with shortlists is solved by `search`, even if `direct` is asked for.
    is_whole, is_timed = not job.evaluator.shortlists, job.limits.deadline < math.inf
    is_direct, integers = job.method_name == "direct" and is_whole, result.size.integers > 0
    offers = {
        "`--method search`, which looks for good plans without proving them": is_direct and integers,
        "`--method benders`, which solves the scenarios apart": is_direct and bool(job.evaluator.model.scenarios),
        "`--method direct`, whose bound may be closer": job.method_name == "search" and result.has_plan and is_whole,
        "tighter bounds on the factors of products": "mccormick" in steps,
        "scenarios in place of the cautious chance constraint": is_safe and not result.has_plan,
        "a longer `--time-limit`": job.limits.over or (is_timed and not is_whole),
        "a `--time-limit`, with which the search tries for longer": not (is_timed or is_whole),
        "another `--seed`": not is_whole,
        "smaller sets or a shorter horizon": not (is_direct and integers) and not result.has_plan and job.limits.over,
    }
    return [remedy for remedy, applies in offers.items() if applies] or ["tighter bounds on the variables"]
