import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats
from support import ROOT

import evdsl

DATA = ROOT / "specs/data/depot_uncertain"
BUSES, PERIODS = (pd.read_csv(DATA / name) for name in ("buses.csv", "periods.csv"))
SPREAD = 1 + (BUSES.deviation / BUSES.trip) ** 2
TRIP = stats.lognorm(np.sqrt(np.log(SPREAD)), scale=BUSES.trip / np.sqrt(SPREAD))
BASE_LOAD = stats.norm(PERIODS.base_load, PERIODS.deviation)


def solve(**values):
    return evdsl.load(ROOT / "specs/depot_uncertain.ev", values).solve(backend="highs")


@pytest.mark.parametrize(("trip_risk", "overload_risk"), [(0.01, 0.005), (0.2, 0.0001), (0.5, 0.5)])
def test_it_is_the_certain_depot_at_the_quantiles(trip_risk, overload_risk):
    result = solve(trip_risk=trip_risk, overload_risk=overload_risk)
    buses = BUSES.assign(leaves_with=TRIP.isf(trip_risk) + 0.1 * BUSES.battery)
    periods = PERIODS.assign(base_load=BASE_LOAD.isf(overload_risk))
    certain = evdsl.load(ROOT / "specs/depot_charging.ev", {"bus": buses, "period": periods}).solve(backend="highs")
    assert (result.status, result.unit, result.check.passed) == ("optimal", "USD", True)
    assert result.terms == approx({"buses": certain.terms["buses"], "buildings": PERIODS.price @ PERIODS.base_load / 2})


def test_the_reported_risks_are_those_of_the_plan_and_are_used_up():
    reports = {name: series.values for name, series in solve().reports.items()}
    into_reserve = TRIP.sf((reports["departure_charge"] / 100 - 0.1) * BUSES.battery)
    overload = BASE_LOAD.sf(750 - reports["mean_draw"] + PERIODS.base_load)
    assert reports["into_reserve"] == approx(100 * into_reserve)
    assert reports["overload"] == approx(100 * overload, abs=1e-9)
    assert (into_reserve, overload.max()) == (approx(np.full(len(BUSES), 0.01)), approx(0.005))


def test_a_promise_that_a_full_battery_cannot_keep_is_infeasible():
    assert (TRIP.isf(1e-5) > 0.9 * BUSES.battery).any()
    assert solve(trip_risk="0.001 %").status == "infeasible"
