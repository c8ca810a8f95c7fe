"""Compiling a Model to the Problem that a method solves."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import field, replace
from functools import cached_property

import numpy as np

from evdsl.diagnostics import SpecError
from evdsl.ground.evaluator import Evaluator
from evdsl.ground.problem import ground
from evdsl.ir.arrays import Floats
from evdsl.ir.assembly import size_of
from evdsl.ir.backend import Monitor
from evdsl.ir.model import Variable
from evdsl.ir.problem import Problem
from evdsl.ir.program import Size
from evdsl.ir.records import record
from evdsl.ir.result import Applied
from evdsl.passes.chain import OPTIONAL_CONES, PASSES, applied, reformulate
from evdsl.passes.compaction import compact
from evdsl.solving.scaling.estimate import Estimate
from evdsl.solving.scaling.units import scaled


@record
class Formulation:
    """A Problem as it was `grounded`, as the passes left it with their records, and as a solver gets it.

    `observed` has the magnitudes that an earlier plan showed some variables to have, by name.
    """

    grounded: Problem
    reformulated: Problem
    observed: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def of(cls, grounded: Problem, observed: Mapping[str, float] | None = None) -> Formulation:
        return cls(grounded, reformulate(grounded), observed or {})

    @cached_property
    def unscaled(self) -> Problem:
        """In working units, without the columns that only the records mention. This is what is exported."""
        return compact(self.reformulated)

    @cached_property
    def estimate(self) -> Estimate:
        return Estimate.of(self.unscaled, self.observed)

    @cached_property
    def problem(self) -> Problem:
        """What methods and solvers get: `unscaled`, in units that suit its own numbers."""
        return scaled(self.unscaled, self.estimate.by_column(self.estimate.chosen))

    def magnitudes(self, plan: Mapping[Variable, Floats]) -> dict[Variable, Floats | float]:
        """For the tolerances of a plan, which may have more entries than this problem: a window's, or a class's."""
        magnitudes = self.estimate.by_column(self.estimate.chosen)
        families = {family.name: family for family in self.unscaled.columns if family.variable and len(family)}
        found: dict[Variable, Floats | float] = {}
        for variable, values in plan.items():
            if variable.name in families and not variable.integer:
                own = magnitudes[families[variable.name].place]
                found[variable] = own if len(own) == len(values) else float(np.median(own))
        return found

    @cached_property
    def size(self) -> Size:
        return size_of(self.unscaled)

    @cached_property
    def reformulations(self) -> tuple[Applied, ...]:
        return applied(self.reformulated)

    @property
    def exact(self) -> bool:
        """False if a safe approximation has shrunk the model, so that its bounds prove nothing about the spec."""
        return all(record.kind != "safe" for record in self.reformulated.reformulations)


class Compiler:
    """Builds the whole model's formulation when it is first asked for, and adds up the `seconds` spent compiling.

    `suits` says whether the backend that the user chose can solve a model.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        monitor: Monitor,
        seconds: float = 0.0,
        built: Formulation | None = None,
        suits: Callable[[Size], bool] = lambda size: True,
    ) -> None:
        self._evaluator = evaluator
        self._monitor = monitor
        self._suits = suits
        self.seconds = seconds
        self.built = built
        self._observed: Mapping[str, float] = {}

    @contextmanager
    def timed(self) -> Iterator[None]:
        started = time.monotonic()
        try:
            yield
        finally:
            self.seconds += time.monotonic() - started

    def formulate(self, grounded: Problem) -> Formulation:
        """For a method that grounds parts of the model itself."""
        built = Formulation.of(grounded, self._observed)
        if any(record.name in OPTIONAL_CONES for record in built.reformulated.restatements) and not self._suits(
            built.size
        ):
            # As products they need bounds. Without those, the backend's refusal of the cones is the better error.
            with suppress(SpecError):
                passes = [step for step in PASSES if step not in OPTIONAL_CONES.values()]
                return Formulation(grounded, reformulate(grounded, passes), self._observed)
        return built

    def rescale(self, observed: Mapping[str, float]) -> None:
        """From now on, take these for the magnitudes of their variables."""
        self._observed = observed
        self.built = self.built and replace(self.built, observed=observed)

    def formulation(self) -> Formulation:
        if self.built is None:
            self._monitor.progress("compiling")
            with self.timed():
                self.built = self.formulate(ground(self._evaluator))
            self._monitor.progress("starting the solver")
        return self.built
