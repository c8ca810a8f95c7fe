"""Move limits, which damp successive linear programming.

A linear model puts its optimum at a vertex. Where the true optimum lies between two, the plans jump from one to the
other. Each quantity that the model is linearised in is then kept within a reach of its last value, which shrinks.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from evdsl.ir.arrays import Bools, Floats

# Linearising anew cuts the error at least to this share, unless the plans oscillate.
_CONVERGING = 0.3
# What a reach is multiplied by after a step back, after a step that stops short of it, and after a full step onward.
_AFTER_TURN, _AFTER_REST, _AFTER_ADVANCE = 0.5, 0.7, 1.2
_FULL_STEP = 0.99


@dataclass(frozen=True, eq=False)
class MoveLimits:
    """The `reach` of each quantity, which is infinite until it is needed, and the last `step` and its `error`."""

    reach: Floats
    step: Floats
    error: float = np.inf

    @classmethod
    def none(cls, count: int) -> MoveLimits:
        return cls(np.full(count, np.inf), np.zeros(count))

    @property
    def active(self) -> bool:
        return bool(np.isfinite(self.reach).any())

    def after(self, step: Floats, error: float, dampable: Bools) -> MoveLimits:
        """The limits for the next plan, given the step to this one and the model's error there."""
        turned = step * self.step < 0
        advanced = np.abs(step) >= _FULL_STEP * self.reach
        reach = self.reach * np.where(turned, _AFTER_TURN, np.where(advanced, _AFTER_ADVANCE, _AFTER_REST))
        longest = float(np.abs(step[dampable]).max(initial=0))
        if error > _CONVERGING * self.error and longest > 0:
            reach = np.where(dampable & np.isinf(reach), _AFTER_TURN * longest, reach)
        return MoveLimits(reach, step, error)

    def within(self, reach: Floats) -> MoveLimits:
        return replace(self, reach=np.minimum(self.reach, reach))
