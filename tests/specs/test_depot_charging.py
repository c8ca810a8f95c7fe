import csv
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import linprog

from evdsl.api import load
from evdsl.diagnostics import SpecError

SPECS = Path(__file__).parents[2] / "specs"
STEP, EFFICIENCY, CONNECTION = 0.5, 0.94, 750


def read(name, *columns):
    with (SPECS / "data/depot_charging" / name).open() as file:
        return np.array([[float(row[column]) for column in columns] for row in csv.DictReader(file)]).T


PRICE, BASE = read("periods.csv", "price", "base_load")
ARRIVAL, DEPARTURE, BATTERY, START, TARGET, CHARGER = read(
    "buses.csv", "arrival", "departure", "battery", "arrives_with", "leaves_with", "charger"
)
PERIODS = np.arange(1, len(PRICE) + 1)


def least_cost(connection):
    """A transport problem in metered energy, with no levels: each bus buys its need from the periods of its stay."""
    parked = (ARRIVAL[:, None] <= PERIODS) & (DEPARTURE[:, None] >= PERIODS)
    per_bus = np.kron(np.eye(len(START)), np.ones(len(PRICE)))
    per_period = np.kron(np.ones(len(START)), np.eye(len(PRICE)))
    found = linprog(
        np.tile(PRICE, len(START)),
        A_ub=np.vstack([per_period, EFFICIENCY * per_bus, -EFFICIENCY * per_bus]),
        b_ub=np.concatenate([(connection - BASE) * STEP, BATTERY - START, START - TARGET]),
        bounds=[(0, most) for most in (parked * CHARGER[:, None] * STEP).ravel()],
    )
    return found.fun + PRICE @ BASE * STEP if found.success else None


def solve(backend="highs", **values):
    return load(SPECS / "depot_charging.ev", values).solve(backend=backend)


@pytest.mark.parametrize("backend", ["highs", "linopy"])
def test_the_optimum_matches_an_independent_formulation(backend):
    result = solve(backend)
    assert (result.status, result.unit, result.check.passed) == ("optimal", "USD", True)
    assert result.objective == pytest.approx(least_cost(CONNECTION), rel=1e-7)
    assert result.reports["peak_draw"].values == pytest.approx([CONNECTION])
    assert result.reports["energy_charged"].values == pytest.approx([sum(TARGET - START) / EFFICIENCY])
    assert result.reports["departure_charge"].values == pytest.approx(100 * TARGET / BATTERY)
    assert result.reports["charging_cost"].values.sum() == pytest.approx(result.terms["buses"])


@pytest.mark.parametrize("connection", [300, 450, 2000])
def test_the_least_levels_cut_off_no_plan(connection):
    assert solve(connection=f"{connection / 1000} MW").objective == pytest.approx(least_cost(connection), rel=1e-7)


@pytest.mark.slow
def test_too_small_a_connection_is_infeasible():
    assert least_cost(200) is None
    assert solve(connection="200 kW").status == "infeasible"


def test_charging_at_the_last_moment_fits_the_connection():
    # This is what lets a short window always go on from the least levels.
    hours_left = np.maximum(DEPARTURE[:, None] - np.arange(len(PRICE) + 1), 0) * STEP
    levels = np.maximum(START[:, None], TARGET[:, None] - EFFICIENCY * CHARGER[:, None] * hours_left)
    assert (np.diff(levels).sum(axis=0) / EFFICIENCY / STEP + BASE).max() <= CONNECTION


def test_an_impossible_efficiency_is_refused():
    with pytest.raises(SpecError, match="efficiency must be"):
        solve(efficiency="120 %")
