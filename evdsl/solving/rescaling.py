"""Telling from a first answer that some variables were in the wrong units, so that a second solve can do better."""

from __future__ import annotations

from collections import Counter

import numpy as np

from evdsl.ground.arithmetic import PLAN_TOLERANCE
from evdsl.ir.arrays import total
from evdsl.ir.backend import is_closed
from evdsl.ir.magnitudes import resolution
from evdsl.solving.answer import Answer

# In a scaled problem, a solver resolves values outside this range too coarsely to be trusted.
_TOO_SMALL, _TOO_LARGE = 2.0**-10, 2.0**24
# A penalised variable's magnitude shrinks by this factor, and its tolerance with it.
_FINER = 2.0**-13


def better_magnitudes(answer: Answer, suspect: bool, gap: float) -> dict[str, float]:
    """By name, for the variables whose estimate the answer calls into doubt.

    Args:
        answer: A method's answer. If its verdict could not be confirmed, the other end of each estimate is tried.
        suspect: The plan failed its check. Then even its smallest values count, though they may be noise.
        gap: The relative gap that was asked for.
    """
    estimate, better = answer.formulation.estimate, {}
    largest = {variable.name: float(np.abs(own).max(initial=0)) for variable, own in (answer.plan or {}).items()}
    groups = Counter(family.name for family in estimate.evidence.families)
    leaking = _gaining_from_tolerance(answer, gap)
    ends = np.exp2([estimate.least, estimate.most, estimate.chosen]).T
    for family, (least, most, chosen) in zip(estimate.evidence.families, ends):
        # One magnitude would not do for entries that are scaled separately, or that lie after a window.
        if family.variable is None or family.name != family.variable.name or groups[family.name] > 1:
            continue
        if answer.plan is None:
            seen = least if chosen / least > most / chosen else most
        elif family.name in leaking:
            seen = _FINER * resolution(chosen)
        else:
            seen = largest[family.name] if suspect and largest[family.name] else max(largest[family.name], least)
        if not _TOO_SMALL < seen / resolution(chosen) < _TOO_LARGE:
            better[family.name] = float(seen)
    return better


def _gaining_from_tolerance(answer: Answer, gap: float) -> set[str]:
    """The variable that lowers the objective most by lying just outside its bounds, if that spoils the proof."""
    outcome, problem = answer.outcome, answer.formulation.problem
    if outcome is None or outcome.point is None or outcome.ending != "optimal" or not problem.width:
        return set()
    goal, clipped = problem.goals[-1].body, np.clip(outcome.point, problem.lower, problem.upper)
    gains = total(goal.column, goal.value * (clipped - outcome.point)[goal.column], problem.width)
    if not is_closed(float(goal.at(outcome.point)[0]), outcome.bound, gap):
        return set()
    spoilt = not is_closed(float(goal.at(clipped)[0]), outcome.bound, gap + PLAN_TOLERANCE)
    return {problem.family_of(int(np.argmax(gains))).name} if spoilt else set()
