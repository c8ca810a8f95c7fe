"""What each solver's own file provides: one run, from loading the model to reading its ending."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

from evdsl.ir.arrays import Floats
from evdsl.ir.backend import Ending, Limits

from ..common.progress import Incumbent
from .form import INFINITY, Form
from .signals import handler_restorer


@dataclass(frozen=True)
class Tolerances:
    """`barrier` is None for the solver's own default."""

    feasibility: float
    integrality: float
    barrier: float | None
    presolve: bool = True


@dataclass(frozen=True)
class Report:
    """How a run ended, in terms of the `Form`.

    `ending` is None for a status that is neither a proof nor a limit, and `status` is the solver's word for it.
    `values` is whatever point the solver holds, feasible or not.
    """

    ending: Ending | None
    status: str
    interrupted: bool
    values: Any = None
    bound: float = -math.inf
    duals: Any = None


class Run(ABC):
    """`interrupt` is called from another thread, at any moment."""

    title: ClassVar[str]
    errors: ClassVar[tuple[type[Exception], ...]]
    # The solver drops coefficients below this.
    smallest: ClassVar[float]

    def __init__(self, form: Form, limits: Limits, progress: Incumbent) -> None:
        self.form, self.limits, self.progress = form, limits, progress
        self.integer = bool(form.integer.any())
        self.restore_ctrl_c = handler_restorer()

    @abstractmethod
    def solve(self, tolerances: Tolerances, start: Floats | None) -> Report: ...

    @abstractmethod
    def interrupt(self) -> None: ...

    def words(self, error: Exception) -> str:
        return str(error)

    @property
    def seconds(self) -> float:
        # Xpress reads a limit of 0 as none.
        return min(max(self.limits.seconds, 1e-3), 1e9)

    @property
    def seed(self) -> int:
        # The most that Gurobi takes.
        return self.limits.seed % 2_000_000_001

    def attend(self) -> None:
        """Called now and then on the caller's thread, while the solver works."""
        self.restore_ctrl_c()
        self.progress.tell()

    def found(self, values: Any) -> None:
        point = self.form.point(values)
        if (value := self.form.program.value(point)) < self.progress.best:
            self.progress.point, self.progress.best = point, value

    def proved(self, bound: float) -> None:
        self.progress.bound = finite_bound(bound)


def finite_bound(bound: float) -> float:
    return float(bound) if abs(bound) < INFINITY else -math.inf
