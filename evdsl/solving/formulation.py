"""Compiling a Model to the Problem that a method solves."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

from evdsl.ground.evaluator import Evaluator
from evdsl.ground.problem import ground
from evdsl.ir.assembly import size_of
from evdsl.ir.backend import Monitor
from evdsl.ir.problem import Problem
from evdsl.ir.program import Size
from evdsl.ir.result import Applied
from evdsl.passes.chain import applied, reformulate
from evdsl.passes.compaction import compact


@dataclass(frozen=True, eq=False)
class Formulation:
    """A Problem as it was `grounded`, and as the passes left it, with their records."""

    grounded: Problem
    reformulated: Problem

    @classmethod
    def of(cls, grounded: Problem) -> Formulation:
        return cls(grounded, reformulate(grounded))

    @cached_property
    def problem(self) -> Problem:
        """What a solver gets: the reformulated problem, less the columns that only the records mention."""
        return compact(self.reformulated)

    @cached_property
    def size(self) -> Size:
        return size_of(self.problem)

    @cached_property
    def reformulations(self) -> tuple[Applied, ...]:
        return applied(self.reformulated)

    @property
    def exact(self) -> bool:
        """False if a safe approximation has shrunk the model, so that its bounds prove nothing about the spec."""
        return all(record.kind != "safe" for record in self.reformulated.reformulations)


class Compiler:
    """Builds the whole model's formulation when it is first asked for, and adds up the `seconds` spent compiling."""

    def __init__(
        self, evaluator: Evaluator, monitor: Monitor, seconds: float = 0.0, built: Formulation | None = None
    ) -> None:
        self._evaluator = evaluator
        self._monitor = monitor
        self.seconds = seconds
        self.built = built

    @contextmanager
    def timed(self) -> Iterator[None]:
        started = time.monotonic()
        try:
            yield
        finally:
            self.seconds += time.monotonic() - started

    def formulation(self) -> Formulation:
        if self.built is None:
            self._monitor.progress("compiling")
            with self.timed():
                self.built = Formulation.of(ground(self._evaluator))
        return self.built
