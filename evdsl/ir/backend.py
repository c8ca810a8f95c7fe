"""The backend protocol. A package offers a `Backend` through the entry-point group `evdsl.backends`."""

from __future__ import annotations

import math
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Literal, Protocol

import numpy as np

from evdsl.diagnostics import SolverError
from evdsl.ir.arrays import Bools, Floats, Ints
from evdsl.ir.program import Program, RowBlock

DEFAULT_GAP = 1e-4
# Near an optimum of 0 no relative gap can close, so a difference this small counts as none.
ABSOLUTE_GAP = 1e-6
# A plan with a gap above this is worth more time, or another method.
WIDE_GAP = 0.01
_GRACE_SECONDS = 3.0


class Unbounded(Exception):
    """A part of a decomposed model runs off without end, which only the whole model can confirm."""


def is_closed(value: float, bound: float, gap: float) -> bool:
    """Whether a lower bound proves a value to within a relative gap."""
    return value < math.inf and value - bound <= max(gap * abs(value) * (1 + 1e-9), ABSOLUTE_GAP)


def relative_gap(value: float, bound: float) -> float:
    if abs(value) < ABSOLUTE_GAP / DEFAULT_GAP and value - bound <= ABSOLUTE_GAP:
        return 0.0
    return (value - bound) / max(abs(value), ABSOLUTE_GAP)


def spelled(value: float) -> str:
    """A value for a progress message: a large one in full, without an exponent."""
    return f"{value:,.0f}" if 1e6 <= abs(value) < 1e15 else f"{value + 0.0:.7g}"


def standing(best: float, bound: float, scale: float) -> str:
    """The best value so far, its lower bound and their gap, for a progress message. Either may be infinite."""
    parts = [f"best {spelled(scale * best)}" if math.isfinite(best) else "no plan yet"]
    if math.isfinite(bound):
        parts.append(f"bound {spelled(scale * bound)}")
        if math.isfinite(best) and best != 0 and best - bound < abs(best):
            parts.append(f"gap {max(0.0, best - bound) / abs(best):.2%}")
    return ", ".join(parts)


def _unheard(message: str) -> None:
    pass


@dataclass(frozen=True)
class Monitor:
    """The caller's side of a run: it hears of progress, may ask for solver logs, and sets `stop` to end early."""

    progress: Callable[[str], None] = _unheard
    log: bool = False
    stop: threading.Event = field(default_factory=threading.Event)

    @property
    def is_heard(self) -> bool:
        return self.progress is not _unheard


@dataclass(frozen=True)
class Limits:
    """When a solve may or must end. `deadline` is on the `time.monotonic` clock."""

    deadline: float = math.inf
    gap: float = DEFAULT_GAP
    seed: int = 0
    monitor: Monitor = field(default_factory=Monitor)

    @property
    def seconds(self) -> float:
        return max(0.0, self.deadline - time.monotonic())

    @property
    def over(self) -> bool:
        return self.seconds == 0 or self.monitor.stop.is_set()

    @property
    def why_over(self) -> str:
        return "stopped at your request" if self.monitor.stop.is_set() else "the time limit was reached"

    def share(self, fraction: float) -> Limits:
        """The same limits with only a part of the time that is left."""
        return replace(self, deadline=time.monotonic() + fraction * self.seconds)

    def within(self, seconds: float) -> Limits:
        return replace(self, deadline=min(self.deadline, time.monotonic() + seconds))

    def quiet(self) -> Limits:
        """For an inner solve, whose progress is not the method's."""
        return replace(self, monitor=Monitor(log=self.monitor.log, stop=self.monitor.stop))


def with_grace(limits: Limits) -> Limits:
    """For the short solve that turns a point found at the last moment, or before a stop, into a plan."""
    if not limits.over and limits.seconds > _GRACE_SECONDS:
        return limits
    return Limits(time.monotonic() + _GRACE_SECONDS, limits.gap, limits.seed)


Ending = Literal["optimal", "infeasible", "unbounded", "infeasible_or_unbounded", "stopped"]


@dataclass(frozen=True, eq=False)
class Outcome:
    """Why a solve ended and whether there is a point are two facts.

    `point` is set only where the solver holds it to be feasible. `bound` is a proven lower bound on
    `cost @ x + offset`. `duals`, for a solved continuous model, is the objective's slope in each row's side.
    """

    ending: Ending
    point: Floats | None = None
    bound: float = -math.inf
    duals: Floats | None = None


class Place(IntEnum):
    """Where a column or a row stands in a basis. `ZERO` is for one that is free and not basic."""

    LOWER, BASIC, UPPER, ZERO = range(4)


@dataclass(frozen=True, eq=False)
class Basis:
    """The `Place` of each column and row. One that is given to a session may have too many or too few basic ones."""

    columns: Ints
    rows: Ints


class Session(ABC):
    """A program loaded into a backend. It may be edited and solved again.

    Edits here only replace `program`; a backend that can keep its model and basis extends them.
    """

    def __init__(self, program: Program, solver: str) -> None:
        self.program = program
        self.solver = solver

    @property
    @abstractmethod
    def native(self) -> object:
        """The backend's own model of the current program."""

    @abstractmethod
    def solve(self, limits: Limits, start: Floats | None = None) -> Outcome:
        """Solve the current program. Raises `SolverError` where the solver fails."""

    def basis(self) -> Basis | None:
        """That of the linear program which was just solved, if the solver has one."""
        return None

    def set_basis(self, basis: Basis) -> None:  # noqa: B027
        """Begin the next solve from a basis. A solver that can't do so starts afresh."""

    def add_rows(self, block: RowBlock) -> None:
        self.program = self.program.with_rows(block)

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        self.program = replace(self.program, lower=lower, upper=upper)

    def add_products(self, result: Ints, left: Ints, right: Ints) -> None:
        """Make each `result` column the product of two others. Only a global solver can."""
        raise SolverError(f"{self.solver} can't solve products of continuous variables")

    def set_sides(self, lower: Floats, upper: Floats) -> None:
        """Of all rows, which become one block."""
        self.program = replace(self.program, rows=(replace(self.program.all_rows(), lower=lower, upper=upper),))

    def keep_rows(self, kept: Bools) -> None:
        """Delete the other rows. The rest become one block."""
        rows, chosen = self.program.all_rows(), np.flatnonzero(kept)
        block = RowBlock.between("rows", rows.left_side().take(chosen), rows.lower[chosen], rows.upper[chosen])
        self.program = replace(self.program, rows=(block,))

    def set_integer(self, integer: Bools) -> None:
        self.program = replace(self.program, integer=integer)

    def set_cost(self, cost: Floats, offset: float = 0.0) -> None:
        self.program = replace(self.program, cost=cost, offset=offset)


class Backend(Protocol):
    """Importing a backend's module must be cheap: its solver is imported in `load`."""

    name: str
    integers: bool
    cones: bool

    def load(self, program: Program, solver: str | None = None) -> Session:
        """Build the backend's model. Raises `SpecError` for a solver that is absent or can't solve it."""
        ...
