"""The best point and the bound of a running solver."""

import math
import time

from evdsl.ir.arrays import Floats
from evdsl.ir.backend import Limits, standing

_BOUND_SECONDS = 1.0


class Incumbent:
    """Written on the solving thread, and told on the caller's."""

    def __init__(self, limits: Limits, scale: float) -> None:
        self.limits, self.scale = limits, scale
        self.point: Floats | None = None
        self.best, self.bound = math.inf, -math.inf
        self._told = self.best, self.bound
        self._told_at = time.monotonic()

    def tell(self) -> None:
        best, bound = self.best, self.bound
        due = time.monotonic() - self._told_at >= _BOUND_SECONDS
        if best == self._told[0] and (bound == self._told[1] or not due):
            return
        self._told, self._told_at = (best, bound), time.monotonic()
        self.limits.monitor.progress(standing(best, bound, self.scale))
