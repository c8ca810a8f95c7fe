"""Batches of scenarios, each of which answers a first-stage point with a cut."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from evdsl.diagnostics import SolverError
from evdsl.ir.affine import Affine
from evdsl.ir.arrays import Floats, flagged, total
from evdsl.ir.backend import Limits
from evdsl.ir.program import RowBlock
from evdsl.methods.benders.stages import Recourse
from evdsl.methods.benders.subproblem import Solved, Subproblem

# About what HiGHS holds for a solved model.
_BYTES_PER_TERM = 400


@dataclass(frozen=True, eq=False)
class Reply:
    """What a batch of scenarios says of a point x0, with the plane `value + slope @ (x - x0)`.

    If "optimal", their total cost at any x is at least the plane, and `points` are their plans, if each has one.
    Each of `breaches` is such a plane from a scenario that has no plan at x0, nor wherever the plane is above 0.
    If "infeasible", no x would do.
    """

    ending: Literal["optimal", "breached", "infeasible", "unbounded", "stopped"]
    value: float = math.inf
    slope: Floats | None = None
    points: tuple[Floats, ...] = ()
    breaches: tuple[tuple[float, Floats], ...] = ()


class Batch:
    """Scenarios that share one cut. It travels as arrays, and opens its models where it is asked."""

    def __init__(self, scenarios: Sequence[Recourse], width: int) -> None:
        self.scenarios, self.width = scenarios, width
        self._elastic: dict[int, Subproblem] = {}

    def __reduce__(self) -> tuple[type[Batch], tuple[Sequence[Recourse], int]]:
        return Batch, (self.scenarios, self.width)

    def __sizeof__(self) -> int:
        """Dask weighs this before it moves a batch, which would lose its bases."""
        return _BYTES_PER_TERM * sum(scenario.program.size.nonzeros for scenario in self.scenarios)

    @cached_property
    def _models(self) -> list[Subproblem]:
        return [Subproblem(scenario) for scenario in self.scenarios]

    def floor(self, limits: Limits) -> float:
        return sum(model.floor(limits) for model in self._models)

    def reply(self, first: Floats, is_plan: bool, limits: Limits) -> Reply:
        """Unless `first` is to be part of a plan, scenarios with cones give a cut that may be a little low."""
        value, slope, points, breaches, unbounded = 0.0, np.zeros(self.width), [], [], False
        for position, model in enumerate(self._models):
            failure, links = None, model.scenario.links
            try:
                solved = model.solve(first[links], is_plan, limits)
            except SolverError as error:
                # The simplex method may stall on a scenario without a plan, which the elastic form then shows.
                failure, solved = error, Solved("infeasible_or_unbounded")
            if solved.slope is not None:
                value += solved.value
                slope[links] += solved.slope
                points += [solved.point] if is_plan and solved.point is not None else []
                continue
            if solved.ending == "stopped":
                return Reply("stopped")
            if position not in self._elastic:
                self._elastic[position] = Subproblem(_elastic(model.scenario))
            least = self._elastic[position].solve(first[links], True, limits)
            if least.slope is None:
                return Reply("stopped" if least.ending == "stopped" else "infeasible")
            if solved.ending == "infeasible" or least.value > 1e-7:
                breaches.append((least.value, total(links, least.slope, self.width)))
            elif failure:
                raise failure
            else:
                unbounded = True
        if breaches:
            return Reply("breached", breaches=tuple(breaches))
        if unbounded:
            return Reply("unbounded")
        return Reply("optimal", value, slope, tuple(points) if len(points) == len(self.scenarios) else ())


def _elastic(scenario: Recourse) -> Recourse:
    """The least total by which the rows that the first stage is in must be broken."""
    body, width = scenario.program.all_rows().left_side(), scenario.width
    linked = np.flatnonzero(flagged(body.row[body.column >= width], len(body)))
    count = 2 * len(linked)
    free = replace(scenario, program=replace(scenario.program, cost=np.zeros(len(scenario.program.cost))))
    loose = free.with_columns(np.zeros(count), np.full(count, np.inf), np.ones(count))
    rows = loose.program.all_rows()
    signs = np.repeat([1.0, -1.0], len(linked))
    excess = Affine(np.tile(linked, 2), width + np.arange(count), signs, np.zeros(len(rows)))
    block = RowBlock.between("rows", rows.left_side() + excess, rows.lower, rows.upper)
    return replace(loose, program=replace(loose.program, rows=(block,)))
