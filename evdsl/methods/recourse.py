"""Benders' subproblems. Each scenario keeps its model and basis, and answers a first-stage point with a cut."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from evdsl.ir.affine import Affine
from evdsl.ir.arrays import Floats, flagged, total
from evdsl.ir.backend import Limits, Outcome, Session
from evdsl.methods.backends import open_quick
from evdsl.methods.stages import Recourse


@dataclass(frozen=True, eq=False)
class Reply:
    """What a batch of scenarios says of a point x0.

    If all are feasible, their total cost at any x is at least `value + slope @ (x - x0)`, and `points` are their plans.
    Otherwise each of `breaches` is such a pair whose sum must be at most 0.
    `ending` is "infeasible" if no x would do.
    """

    ending: str
    value: float = math.inf
    slope: Floats | None = None
    breaches: tuple[tuple[float, Floats], ...] = ()
    points: tuple[Floats, ...] = ()


class Batch:
    """Scenarios that share one cut. It is built where it runs, so it can be sent to a worker unopened."""

    def __init__(self, scenarios: Sequence[Recourse], width: int) -> None:
        self.scenarios, self.width = scenarios, width
        self._sessions: dict[int, Session] = {}

    def _session(self, position: int) -> Session:
        if position not in self._sessions:
            self._sessions[position] = open_quick(self.scenarios[position].program)
        return self._sessions[position]

    def floor(self, limits: Limits) -> float:
        """The least that these scenarios can cost, with the first stage anywhere within its bounds."""
        outcomes = [open_quick(scenario.program).solve(limits) for scenario in self.scenarios]
        return sum(outcome.bound if outcome.ending == "optimal" else -math.inf for outcome in outcomes)

    def reply(self, first: Floats, limits: Limits) -> Reply:
        value, slope, points, unbounded = 0.0, np.zeros(self.width), [], False
        for position, scenario in enumerate(self.scenarios):
            session = self._session(position)
            outcome = self._solve_at(session, scenario, first, limits)
            if outcome.ending == "optimal" and outcome.point is not None:
                value, slope = value + outcome.bound, slope + self._slope(session, scenario, outcome)
                points.append(outcome.point[: len(scenario.own)])
                continue
            if outcome.ending == "stopped":
                return Reply("stopped")
            session = open_quick(_elastic(scenario).program)
            least = self._solve_at(session, scenario, first, limits)
            if least.ending != "optimal":
                return Reply("stopped" if least.ending == "stopped" else "infeasible")
            if outcome.ending == "infeasible" or least.bound > 1e-7:
                return Reply("breached", breaches=((least.bound, self._slope(session, scenario, least)),))
            unbounded = True
        return Reply("unbounded") if unbounded else Reply("optimal", value, slope, points=tuple(points))

    def _solve_at(self, session: Session, scenario: Recourse, first: Floats, limits: Limits) -> Outcome:
        lower, upper = session.program.lower.copy(), session.program.upper.copy()
        place = slice(len(scenario.own), len(scenario.own) + len(scenario.links))
        lower[place] = upper[place] = first[scenario.links]
        session.set_bounds(lower, upper)
        return session.solve(limits)

    def _slope(self, session: Session, scenario: Recourse, outcome: Outcome) -> Floats:
        """The reduced costs of the fixed first-stage columns."""
        slope = np.zeros(self.width)
        for block in session.program.rows:
            assert outcome.duals is not None
            weights = np.repeat(outcome.duals, np.diff(block.starts)) * block.values
            priced = total(block.columns, weights, len(session.program.cost))
            slope[scenario.links] = -priced[len(scenario.own) : len(scenario.own) + len(scenario.links)]
        return slope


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
