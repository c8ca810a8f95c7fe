"""Benders' subproblems. Each scenario keeps its model and basis, and answers a first-stage point with a cut."""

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
from evdsl.ir.backend import Limits, Outcome, Session
from evdsl.methods.benders.stages import Recourse
from evdsl.solving.backends import open_quick
from evdsl.solving.precision import sharpened

# About what HiGHS holds for a solved model.
_BYTES_PER_TERM = 400


@dataclass(frozen=True, eq=False)
class Reply:
    """What a batch of scenarios says of a point x0, with the plane `value + slope @ (x - x0)`.

    If "optimal", their total cost at any x is at least the plane, and `points` are their plans.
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
        self._models = [_Model(scenario) for scenario in scenarios]
        self._elastic: dict[int, _Model] = {}

    def __reduce__(self) -> tuple[type[Batch], tuple[Sequence[Recourse], int]]:
        return Batch, (self.scenarios, self.width)

    def __sizeof__(self) -> int:
        """Dask weighs this before it moves a batch, which would lose its bases."""
        return _BYTES_PER_TERM * sum(scenario.program.size.nonzeros for scenario in self.scenarios)

    def floor(self, limits: Limits) -> float:
        """The least that these scenarios can cost, with the first stage anywhere within its bounds."""
        outcomes = (model.solve(None, limits) for model in self._models)
        return sum(outcome.bound if outcome.ending == "optimal" else -math.inf for outcome in outcomes)

    def reply(self, first: Floats, with_points: bool, limits: Limits) -> Reply:
        value, slope, points, breaches, unbounded = 0.0, np.zeros(self.width), [], [], False
        for position, model in enumerate(self._models):
            failure = None
            try:
                outcome = model.solve(first, limits)
            except SolverError as error:
                # The simplex method may stall on a scenario without a plan, which the elastic form then shows.
                failure, outcome = error, Outcome("infeasible_or_unbounded")
            if outcome.ending == "optimal" and outcome.point is not None:
                value, slope = value + outcome.bound, slope + model.slope(outcome, self.width)
                if with_points:
                    points.append(outcome.point[: len(model.scenario.own)])
                continue
            if outcome.ending == "stopped":
                return Reply("stopped")
            if position not in self._elastic:
                self._elastic[position] = _Model(_elastic(model.scenario))
            elastic = self._elastic[position]
            least = elastic.solve(first, limits)
            if least.ending != "optimal":
                return Reply("stopped" if least.ending == "stopped" else "infeasible")
            if outcome.ending == "infeasible" or least.bound > 1e-7:
                breaches.append((least.bound, elastic.slope(least, self.width)))
            elif failure:
                raise failure
            else:
                unbounded = True
        if breaches:
            return Reply("breached", breaches=tuple(breaches))
        return Reply("unbounded") if unbounded else Reply("optimal", value, slope, tuple(points))


class _Model:
    def __init__(self, scenario: Recourse) -> None:
        self.scenario = scenario
        self.links = slice(len(scenario.own), len(scenario.own) + len(scenario.links))

    @cached_property
    def session(self) -> Session:
        return open_quick(self.scenario.program)

    @cached_property
    def _link_terms(self) -> Affine:
        body = self.scenario.program.all_rows().left_side()
        return body.terms_where((body.column >= self.links.start) & (body.column < self.links.stop))

    def solve(self, first: Floats | None, limits: Limits) -> Outcome:
        lower, upper = self.scenario.program.lower.copy(), self.scenario.program.upper.copy()
        if first is not None:
            lower[self.links] = upper[self.links] = first[self.scenario.links]
        self.session.set_bounds(lower, upper)
        return sharpened(self.session.program, self.session.solve(limits), limits)

    def slope(self, outcome: Outcome, width: int) -> Floats:
        """The reduced costs of the fixed first-stage columns."""
        assert outcome.duals is not None
        terms = self._link_terms
        columns = self.scenario.links[terms.column - self.links.start]
        return -total(columns, outcome.duals[terms.row] * terms.value, width)


def _elastic(scenario: Recourse) -> Recourse:
    """The least total by which the rows that the first stage is in must be broken."""
    program = scenario.program
    rows, width = program.all_rows(), len(program.cost)
    body = rows.left_side()
    linked = np.flatnonzero(flagged(body.row[body.column >= len(scenario.own)], len(rows)))
    count = 2 * len(linked)
    excess = Affine(
        np.tile(linked, 2), width + np.arange(count), np.repeat([1.0, -1.0], len(linked)), np.zeros(len(rows))
    )
    body = (body + excess).tidy()
    assert body.starts is not None
    loose = replace(
        program,
        lower=np.pad(program.lower, (0, count)),
        upper=np.pad(program.upper, (0, count), constant_values=np.inf),
        integer=np.zeros(width + count, bool),
        cost=np.pad(np.zeros(width), (0, count), constant_values=1),
        rows=(replace(rows, starts=body.starts, columns=body.column, values=body.value),),
    )
    return replace(scenario, program=loose)
