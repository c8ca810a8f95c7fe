"""Guides: what a component knows about its own decisions that helps a search.

A guide only ever suggests. Its proposals are completed by the solver, under every constraint of the spec.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager
from functools import partial
from typing import Protocol

import numpy as np

from evdsl import plugins
from evdsl.diagnostics import Diagnostic
from evdsl.ground.evaluator import Evaluator
from evdsl.ground.hooks import told_if_lost
from evdsl.ground.view import View
from evdsl.ir.arrays import Array, Bools, Floats
from evdsl.ir.backend import Limits
from evdsl.ir.expressions import Symbol


class Guide(Protocol):
    """What a component's `guide` hook returns.

    Attributes:
        choice: A binary variable whose values settle the component's other decisions.
        parts: How many parts those decisions come in, such as stops. A neighbourhood frees some of them.
        prefix: The guide's proposals meet the statements whose names start with this.
    """

    choice: Symbol
    parts: int
    prefix: str

    def proposals(
        self, costs: Mapping[Symbol, Floats], upper: Mapping[Symbol, Floats], limits: Limits, budget: float
    ) -> Iterator[Floats]:
        """Values for `choice`, given each variable's costs and upper bounds. A `budget` of 1 is a full search."""
        ...

    def variants(self, chosen: Bools) -> Bools:
        """The entries that may change while the plan stays the same in outline."""
        ...

    def neighbourhood(self, chosen: Bools, size: int, generator: np.random.Generator) -> Bools:
        """The entries that may change when about `size` parts are set free."""
        ...


def guides_of(evaluator: Evaluator, warn: Callable[[Diagnostic], None]) -> list[Guide]:
    """`warn` hears of each guide that a user's copy of its component no longer fits."""
    guides: list[Guide] = []
    for instance in evaluator.model.instances:
        if make := plugins.hook(instance.original, "guide"):
            guarded = partial(told_if_lost, instance, "guide", warn)
            with guarded():
                made = make(View(evaluator, instance))
                for guide in made if isinstance(made, list) else [made]:
                    guides.append(guide if instance.library else _GuideOfCopy(guide, guarded))
    return guides


class _GuideOfCopy:
    """A guide may first meet an edit of its component as it works. It then proposes nothing, and frees everything."""

    def __init__(self, guide: Guide, guarded: Callable[[], AbstractContextManager[None]]) -> None:
        self._guide, self._guarded = guide, guarded
        self.choice, self.parts, self.prefix = guide.choice, guide.parts, guide.prefix

    def proposals(
        self, costs: Mapping[Symbol, Floats], upper: Mapping[Symbol, Floats], limits: Limits, budget: float
    ) -> Iterator[Floats]:
        with self._guarded():
            for values in self._guide.proposals(costs, upper, limits, budget):
                yield self._one_per_entry(values, len(costs[self.choice]))

    def variants(self, chosen: Bools) -> Bools:
        with self._guarded():
            return self._one_per_entry(self._guide.variants(chosen), len(chosen))
        return np.ones_like(chosen)

    def neighbourhood(self, chosen: Bools, size: int, generator: np.random.Generator) -> Bools:
        with self._guarded():
            return self._one_per_entry(self._guide.neighbourhood(chosen, size, generator), len(chosen))
        return np.ones_like(chosen)

    def _one_per_entry(self, values: Array, count: int) -> Array:
        if len(values) != count:
            raise ValueError(f"`{self.choice.name}` has other indices")
        return values
