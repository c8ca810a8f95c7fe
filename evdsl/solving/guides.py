"""Guides: what a component knows about its own decisions that helps a search.

A guide only ever suggests. Its proposals are completed by the solver, under every constraint of the spec.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from typing import Protocol, runtime_checkable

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


@dataclass(frozen=True)
class Terms:
    """Each variable's costs in a goal, and the bounds that the spec's constraints imply, in working units."""

    costs: Mapping[Symbol, Floats]
    lower: Mapping[Symbol, Floats]
    upper: Mapping[Symbol, Floats]

    @classmethod
    def of(cls, places: Mapping[Symbol, slice], units: Floats, cost: Floats, lower: Floats, upper: Floats) -> Terms:
        """From the values of a scaled problem's columns, and each variable's place among those."""
        parts = (cost / units, lower * units, upper * units)
        return cls(*({variable: values[place] for variable, place in places.items()} for values in parts))


@runtime_checkable
class FullGuide(Guide, Protocol):
    """A guide that can also look beyond the choices which its model holds, and bound what they cost.

    Attributes:
        trouble: Why its last try gave no proposal.
    """

    trouble: Diagnostic | None

    def proposal(self, terms: Terms, limits: Limits, budget: float) -> Floats | None:
        """Values for `choice`, which may also heed the lower bounds."""
        ...

    def proposals(
        self, costs: Mapping[Symbol, Floats], upper: Mapping[Symbol, Floats], limits: Limits, budget: float
    ) -> Iterator[Floats]:
        """A class that derives from this one has its `proposal` as the only one."""
        lower = {variable: np.zeros_like(values) for variable, values in upper.items()}
        if (values := self.proposal(Terms(costs, lower, upper), limits, budget)) is not None:
            yield values

    def widened(self, evaluator: Evaluator, terms: Terms, limits: Limits, budget: float) -> Evaluator:
        """Where its model has only a shortlist of choices, an evaluator whose model also has those of a good plan."""
        ...

    def bound(self, terms: Terms, limits: Limits) -> tuple[float, Sequence[Symbol]]:
        """The least that some variables can cost together in any plan, shortlisted or not, and those variables."""
        ...


@runtime_checkable
class PriorityGuide(FullGuide, Protocol):
    """A guide whose bound stays close where one cost far outweighs another, so that it can prove several priorities."""

    bounds_priorities: bool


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


def proposal_of(guide: Guide, terms: Terms, limits: Limits, budget: float) -> Floats | None:
    if isinstance(guide, FullGuide):
        return guide.proposal(terms, limits, budget)
    return next(guide.proposals(terms.costs, terms.upper, limits, budget), None)


class _GuideOfCopy:
    """A guide may first meet an edit of its component as it works. It then proposes nothing, and frees everything."""

    def __init__(self, guide: Guide, guarded: Callable[[], AbstractContextManager[None]]) -> None:
        self._guide, self._guarded = guide, guarded
        self.choice, self.parts, self.prefix = guide.choice, guide.parts, guide.prefix

    @property
    def trouble(self) -> Diagnostic | None:
        return self._guide.trouble if isinstance(self._guide, FullGuide) else None

    def proposal(self, terms: Terms, limits: Limits, budget: float) -> Floats | None:
        with self._guarded():
            values = proposal_of(self._guide, terms, limits, budget)
            return None if values is None else self._one_per_entry(values, len(terms.costs[self.choice]))
        return None

    def widened(self, evaluator: Evaluator, terms: Terms, limits: Limits, budget: float) -> Evaluator:
        with self._guarded():
            if isinstance(self._guide, FullGuide):
                return self._guide.widened(evaluator, terms, limits, budget)
        return evaluator

    def bound(self, terms: Terms, limits: Limits) -> tuple[float, Sequence[Symbol]]:
        with self._guarded():
            if isinstance(self._guide, FullGuide):
                return self._guide.bound(terms, limits)
        return 0.0, ()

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
