"""Iterative refinement of a linear program's solution, after Gleixner, Steffy and Wolter (2016).

A solver accepts -1e-8 for a variable that must be 0 or more. If that variable carries a penalty of 1e6, the objective
is off by 0.01. The program is then solved again around that point, magnified so that the tolerance no longer hides it.
"""

from dataclasses import replace

import numpy as np

from evdsl.ir.backend import ABSOLUTE_GAP, Limits, Outcome
from evdsl.ir.program import Program
from evdsl.solving.backends import open_quick

_ZOOM = 2.0**20
# An error in the objective counts if it is this share of the objective, and not negligible in itself.
_RELEVANT = 1e-9


def sharpened(program: Program, outcome: Outcome, limits: Limits) -> Outcome:
    """The outcome, or a more precise one if its point gains from lying outside its bounds."""
    if outcome.ending != "optimal" or outcome.point is None or len(program.cones):
        return outcome
    centre = np.clip(outcome.point, program.lower, program.upper)
    if abs(program.cost @ (centre - outcome.point)) <= max(_RELEVANT * abs(outcome.bound), ABSOLUTE_GAP / 10):
        return outcome
    rows = program.all_rows()
    activity = rows.left_side().at(centre)
    zoomed = replace(
        program,
        lower=(program.lower - centre) * _ZOOM,
        upper=(program.upper - centre) * _ZOOM,
        offset=0.0,
        rows=(replace(rows, lower=(rows.lower - activity) * _ZOOM, upper=(rows.upper - activity) * _ZOOM),),
    )
    step = open_quick(zoomed).solve(limits.quiet())
    if step.ending != "optimal" or step.point is None:
        return outcome
    point = centre + step.point / _ZOOM
    return Outcome("optimal", point, program.value(point), step.duals)
