"""Guides: what a component knows about its own decisions that helps a search.

A package offers one through the entry-point group `evdsl.guides`, under the name of a library component.
A guide only ever suggests. Its proposals are completed by the solver, under every constraint of the spec.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from importlib.metadata import entry_points
from typing import Protocol

import numpy as np

from evdsl.ground.evaluator import Evaluator
from evdsl.ground.view import View
from evdsl.ir.arrays import Bools, Floats
from evdsl.ir.backend import Limits
from evdsl.ir.expressions import Symbol


class Guide(Protocol):
    """`choice` is a binary variable that settles the component's decisions, which come in `parts` such as stops.

    Its proposals meet the statements whose names start with `prefix`.
    """

    choice: Symbol
    parts: int
    prefix: str

    def proposals(
        self, costs: Mapping[Symbol, Floats], upper: Mapping[Symbol, Floats], limits: Limits, budget: float
    ) -> Iterator[Floats]:
        """Values for `choice`, given each variable's costs and upper bounds. An `effort` of 1 is a full search."""
        ...

    def variants(self, chosen: Bools) -> Bools:
        """The entries that may change while the plan stays the same in outline."""
        ...

    def neighbourhood(self, chosen: Bools, size: int, generator: np.random.Generator) -> Bools:
        """The entries that may change when about `size` parts are set free."""
        ...


def guides_of(evaluator: Evaluator) -> list[Guide]:
    instances = [instance for instance in evaluator.model.instances if instance.library]
    offered = entry_points(group="evdsl.guides") if instances else None
    return [
        offered[instance.component].load()(View(evaluator, instance))
        for instance in instances
        if offered and instance.component in offered.names
    ]
