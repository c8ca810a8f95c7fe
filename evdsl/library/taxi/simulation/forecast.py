"""What the planner expects of the day, measured on a run with unlimited batteries (Jamshidi's Algorithm 3)."""

from dataclasses import dataclass

import numpy as np

from evdsl.ir.arrays import Floats
from evdsl.library.taxi.simulation.case import DayCase
from evdsl.library.taxi.simulation.log import Booking, Drive, Log, by_column


@dataclass(frozen=True, eq=False)
class Forecast:
    """By step: the taxis that pick someone up, and the taxis that drive at a time. `drain` is a busy taxi's use."""

    working: Floats
    busy: Floats
    drain: float


def measured(case: DayCase, log: Log, count_rejected: bool) -> Forecast:
    """`working` is the thesis's requests over lambda, if rejected ones count, and else over lambda times gamma."""
    calls, drives = by_column(log.calls, Booking), by_column(log.drives, Drive)
    step, taxi = case.step_at(calls["time"][calls["boards"]]), calls["taxi"][calls["boards"]]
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
