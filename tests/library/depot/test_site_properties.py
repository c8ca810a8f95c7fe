"""Random depots with curves, discharge, panels and storage, against a minute-by-minute simulator."""

from dataclasses import replace
from datetime import datetime
from random import Random

import pytest
from support.depot import Case, Visit
from support.depot_site import SUN_STEP, Site, Storage, confirm, unmanaged_bill

import evdsl

HOURS = 10
# The turn of a month, and the nights on which the clocks change.
STARTS = [datetime(2025, 1, 31, 19), datetime(2025, 3, 29, 21), datetime(2025, 10, 25, 21)]
CURVES = [(), ((0.8, 0.5),), ((0.5, 0.7), (0.85, 0.2)), ((0, 0.4), (0.3, 1), (0.7, 0.5))]


def random_site(seed):
    rng = Random(seed)
    arrivals = [rng.randrange(0, 400) for _ in range(rng.randint(1, 3))]
    case = Case(
        tuple(Visit(start, rng.randint(start + 1, 60 * HOURS), round(rng.uniform(0, 30), 2)) for start in arrivals),
        start=rng.choice(STARTS),
        hours=HOURS,
        step=rng.choice([30, 60, 90]),
        plugs=rng.choice([None, None, 2]),
        efficiency=rng.choice([1, 0.9]),
        base=rng.choice([0, 4]),
        # A price below zero pays for wasting energy, by charging and discharging at once.
        rates=tuple((hour, rng.choice([-0.1, 0.1, 0.2, 0.6])) for hour in (0, 2, 4, 6, 21, 23)),
        demand_charge=rng.choice([0, 0.3]),
    )
    storage = Storage(20, rng.choice([5, 15]), rng.choice([1, 0.81]), rng.choice([0, 0.2]), rng.choice([None, 0.5]))
    return Site(
        case,
        tuple(round(rng.uniform(0.05, 0.9), 2) for _ in arrivals),
        curve=rng.choice(CURVES),
        discharge=rng.choice([0, 7]),
        reserve=rng.choice([0, 0.4]),
        panels=rng.choice([0, 20]),
        sun=tuple(round(rng.random(), 2) for _ in range(60 * HOURS // SUN_STEP)),
        storage=rng.choice([None, storage]),
        export_price=rng.choice([0, 0.08]),
        export_limit=rng.choice([0, 6, 100]),
        connection=rng.choice([20, 100]),
    )


def confirmed(seed):
    site = random_site(seed)
    result = evdsl.loads(site.spec).solve(gap=1e-3)
    if result.status == "infeasible":
        # Needs are cut to what each vehicle can take, so only what they share can be too little.
        site = replace(site, case=replace(site.case, plugs=None), connection=100)
        result = evdsl.loads(site.spec).solve(gap=1e-3)
    assert result.has_plan
    if site.case.plugs is None:
        unmanaged = unmanaged_bill(site)
        assert result.reports["yard.unmanaged_cost"].values.item() == pytest.approx(unmanaged, abs=1e-6)
        assert site.connection < 100 or result.bound <= unmanaged + 1e-6
    return confirm(site, result)


@pytest.mark.slow
def test_a_simulator_confirms_the_plans_and_both_bills():
    # The last two have a vehicle that arrives below its reserve.
    used = set().union(*map(confirmed, [*range(25), 116, 127]))
    assert used == {"curve", "discharge", "solar", "curtailment", "export", "storage"}
