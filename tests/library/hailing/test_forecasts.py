"""Traffic and requests that come to light as a rolling horizon moves on."""

import random

import pytest
from support import entries, expect_error
from support.hailing import ROADS, solved, spec

POOLED = pytest.mark.parametrize("pool", ["", "charge_step = 1 kWh"])
USUAL = "expected_time[r in town.road, t in T] = town.road.time[r]"


def with_forecast(text, *rows):
    lines = "\n".join(",".join(map(str, row)) for row in rows)
    columns = "{ period, origin: text, destination: text, chance }"
    return f'table hoped {columns} = """\nperiod,origin,destination,chance\n{lines}\n"""\n{text}'


@POOLED
@pytest.mark.parametrize(
    ("expected", "served", "driven"),
    [((4, 3, 2, 1), 1, 3), ((4, 2, 1, 1), 0, 1), ((4, 3, 2, 0.01), 0, 0)],
    ids=["right", "wrong", "unlikely"],
)
def test_a_car_goes_where_the_forecast_says_and_carries_only_actual_riders(pool, expected, served, driven):
    text = spec([(4, 3, 2, 0)], (1,), fields=f"expected_requests = hoped\n{pool}")
    result = solved(with_forecast(text, expected), window=4)
    assert result["served"].values.tolist() == [served]
    assert result.terms["ride.unserved"] == pytest.approx(50 * (1 - served))
    assert result.terms["ride.maintenance"] == pytest.approx(0.5 * driven)


@pytest.mark.parametrize(("error", "served"), [(0, 2), (100, 1)])
def test_a_forecast_without_errors_is_as_good_as_knowing(error, served):
    # With a worthless one the car stays at home, where the second rider turns up.
    text = spec([(3, 2, 3, 0), (6, 1, 2, 0)], (1,), 6, fields=f"forecast_error = {error} %")
    text = text.replace("shortfall_price = 0.3", "shortfall_price = 0")
    assert solved(text, window=4)["served"].values.sum() == served


@POOLED
def test_an_unforeseen_jam_loses_a_rider(pool):
    # The car would rather charge until the last moment, when the road to the rider turns out to be slow.
    case = {"requests": [(3, 2, 3, 0)], "homes": (1,), "start": 50, "jams": [(1, 2, 2, 10)]}
    assert solved(spec(**case, fields=pool), window=4)["served"].values.tolist() == [1]
    assert solved(spec(**case, fields=f"{USUAL}\n{pool}"), window=4)["served"].values.tolist() == [0]


@POOLED
@pytest.mark.parametrize(("start", "served", "spent"), [(50, 1, 4), (40, 0, 0)])
def test_a_ride_pays_for_the_jam_that_it_meets_and_sets_out_only_with_enough(pool, start, served, spent):
    # 2 km, and 10 minutes in a jam on the second road at 12 kW. The reserve is 1 kWh.
    fields = f"jam_power = 12 kW, routes = 1, {USUAL}\n{pool}"
    text = spec([(1, 1, 3, 0)], (1,), start=start, jams=[(2, 3, 2, 15)], fields=fields)
    result = solved(text + "report lack = ride.lacking[4] + sum(0.5 * ride.total_drawn[t] for t in T)\n", window=3)
    assert result["served"].values.tolist() == [served]
    assert result.terms["ride.carrying"] == pytest.approx(spent)
    assert float(result["lack"]) == pytest.approx(10 - start / 10 + spent)


def test_a_jam_sends_a_ride_the_longer_way_if_waiting_takes_energy():
    def length(fields):
        text = spec([(1, 1, 3, 0)], (1,), jams=[(1, 2, 1, 20)], fields=fields)
        return solved(text).terms["ride.maintenance"] / 0.5

    assert (length(""), length("jam_power = 12 kW")) == pytest.approx((2, 3))


@pytest.mark.slow
@POOLED
@pytest.mark.parametrize("seed", range(2))
def test_no_surprise_leaves_a_window_without_a_plan_or_beats_foresight(pool, seed):
    draw = random.Random(seed)
    requests = [(draw.randint(1, 7), *draw.sample([1, 2, 3], 2), draw.choice([0, 5])) for _ in range(9)]
    roads = [*ROADS, *(road[::-1] for road in ROADS)]
    jams = [(*road, t, draw.choice([10, 15])) for road in roads for t in draw.sample(range(1, 8), 3)]
    fields = f"road_capacity = 1, jam_power = 12 kW, forecast_error = 40 %, seed = {seed}, {USUAL}\n{pool}"
    text = spec(requests, (1, 1, 3), 7, 70, jams, fields)
    rolled = solved(text + "report taken[r in ride.task.Expected] = ride.served[r]\n", window=3)
    assert set(entries(rolled.reports["taken"]).values()) == {0}
    assert rolled.objective >= solved(text + "solve { over = T }").objective - 1e-6


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ((9, 1, 2, 1), "expected rider 1 asks in the period 9"),
        ((1, 1, 7, 1), "expected rider 1 goes from 1 to 7"),
        ((1, 2, 2, 1), "to the same node"),
        ((1, 1, 2, 80), "`chance` of 80"),
    ],
)
def test_a_bad_forecast_is_named(row, words):
    expect_error(with_forecast(spec([(1, 1, 2, 0)], fields="expected_requests = hoped"), row), None, words)
