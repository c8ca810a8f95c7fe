"""What the planner expects of the day, measured on a run with unlimited batteries (Jamshidi's Algorithm 3)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from evdsl.ir.arrays import Floats
from evdsl.library.taxi.simulation.case import DayCase
from evdsl.library.taxi.simulation.log import Drive, Log, RiderStop, by_column

# The first forecast counts as so many requests that came as expected, so that a quiet start can't upset it.
_PRIOR = 100


@dataclass(frozen=True, eq=False)
class Forecast:
    """What the planner expects.

    Attributes:
        working: The number of taxis that pick someone up, in each step.
        busy: The mean number of taxis that are driving, in each step.
        drain: The charge that a taxi uses in a step of driving.
    """

    working: Floats
    busy: Floats
    drain: float

    def updated(self, case: DayCase, log: Log, now: float) -> Forecast:
        """Scaled by the requests since the last plan over those that were expected then."""
        settings = case.settings
        since = max(now - settings.plan_every, 0)
        seen = sum(since <= request.time < now for request in log.draw.requests)
        edges = np.arange(case.steps + 1) * settings.step
        shares = np.interp([since, now], edges, np.append(0, np.cumsum(case.share)))
        factor = (seen + _PRIOR) / (settings.requests * (shares[1] - shares[0]) + _PRIOR)
        return Forecast(factor * self.working, np.minimum(factor * self.busy, case.fleet.size), self.drain)


def measured(case: DayCase, log: Log, count_rejected: bool) -> Forecast:
    """The forecast from a practice day's log.

    With `count_rejected`, `working` is scaled up as if every expected request had been served. In the thesis it is then
    the requests over lambda, and otherwise the requests over lambda times gamma.
    """
    calls, drives = by_column(log.calls, RiderStop), by_column(log.drives, Drive)
    step = case.step_at(calls["time"][calls["boards"]])
    taxi = calls["taxi"][calls["boards"]]
    working = np.bincount(np.unique(step * case.fleet.size + taxi) // case.fleet.size, minlength=case.steps)
    wanted = case.settings.requests * case.share / np.maximum(np.bincount(step, minlength=case.steps), 1)
    busy = mean_number(case, drives["start"], drives["end"])
    hours, used = (matrix[drives["origin"], drives["destination"]].sum() for matrix in (case.city.time, case.city.use))
    drain = float(used / hours * case.settings.step) if hours else 0.0
    return Forecast(working * wanted if count_rejected else working.astype(float), busy, drain)


def mean_number(case: DayCase, start: Floats, end: Floats) -> Floats:
    """How many of these intervals are open in each step, on average."""
    edges = np.arange(case.steps + 1) * case.settings.step
    elapsed: Floats = np.clip(edges[:, None] - start, 0, end - start).sum(axis=1)
    return np.diff(elapsed) / case.settings.step
