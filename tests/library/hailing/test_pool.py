"""Cars that are counted by their charge, against brute force and against cars that are planned one by one."""

import random

import pytest
from support import entries
from support.hailing import cheapest, solved, spec

import evdsl

POOL = "charge_step = 1 kWh"


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_the_optimum_is_that_of_brute_force_where_all_energies_are_whole_steps(seed):
    draw = random.Random(seed)
    requests = [(draw.randint(1, 4), *draw.sample([1, 2, 3], 2), draw.choice([0, 0, 5, 12])) for _ in range(4)]
    jams = [(*road, t, 9) for road in ((1, 2), (2, 3), (2, 1)) for t in draw.sample(range(1, 5), 2)]
    case = requests, (1, draw.randint(1, 3)), 4, draw.choice([20, 40, 90]), jams
    capacity = draw.choice([1, 1, 2])
    result = solved(spec(*case, f"road_capacity = {capacity}, {POOL}"))
    assert result.objective == pytest.approx(cheapest(*case, capacity))


def test_the_size_does_not_grow_with_the_fleet():
    few, many = (solved(spec([(1, 1, 2, 0)], (1, 2) * pairs, fields=POOL)) for pairs in (1, 50))
    assert few.size.nonzeros == many.size.nonzeros
    assert "ride.carry" not in many.variables


@pytest.mark.parametrize("window", [None, 2])
def test_a_spec_may_still_speak_of_single_cars(window):
    text = spec([(1, 1, 3, 0)], start=50, fields=POOL)
    text += "constraint spared[t in T]: ride.carrying_energy[1, t] == 0\n"
    text += "report first[v in ride.cars] = ride.level[v, 1]\n"
    result = solved(text, window)
    assert result["first"].values.tolist() == pytest.approx([6, 3])


def test_energy_is_rounded_up_and_a_curve_is_kept():
    assert solved(spec([(1, 1, 2, 0)], (1,), fields="charge_step = 0.75 kWh")).terms["ride.carrying"] == pytest.approx(
        1.5
    )
    curve = "curve = [(0 %, 100 %), (80 %, 50 %)]"
    text = spec([(4, 2, 3, 0)], (1,), 4, 65, fleet=curve, fields="charge_step = 0.25 kWh")
    text = text.replace("penalty = 50 EUR", "penalty = 0.1 EUR") + "report lack[t in T] = ride.lacking[t]"
    assert solved(text)["lack"].values.tolist() == pytest.approx([2.5, 1.75, 1.25, 0.75])


@pytest.mark.parametrize("battery", ["battery [kWh],consumption [kWh/km]\nsmall,1,3,1\nnone,0,9,1\nlarge,2,12,2", None])
def test_kinds_may_differ_or_have_no_battery(battery, tmp_path):
    (tmp_path / "cars.csv").write_text(f"kind,count,{battery}\n" if battery else "kind,count\nsmall,1\nlarge,2\n")

    def objective(fields):
        text = spec([(1, 1, 3, 0), (1, 1, 2, 0), (3, 3, 1, 0), (3, 2, 1, 5)], (1, 1, 2), fields=fields)
        head, rest = text.split("fleet cabs {")
        text = head + 'fleet cabs { file = "cars.csv" }' + rest.split("}", 1)[1]
        return evdsl.loads(text, folder=tmp_path).solve(backend="highs", gap=0, brief=True).objective

    assert objective(POOL) == pytest.approx(objective(""))


def test_the_dispatch_is_a_plan_for_single_cars_at_the_same_cost():
    requests = [(1, 1, 3, 0), (2, 2, 1, 0), (3, 1, 2, 0), (4, 3, 1, 5), (5, 2, 3, 0)]
    case = requests, (1, 1, 3, 3), 6, 40
    pooled = evdsl.loads(spec(*case, fields=POOL)).solve(backend="highs", gap=0)
    table = {name: entries(series) for name, series in pooled.tables["ride.dispatch"].items()}
    assert set(table["action"].values()) == {"carry", "rebalance", "charge"}
    assert [figure.title for figure in pooled.figures if "(ride)" in figure.title] == [
        f"{name} (ride)" for name in ("Map", "Schedule", "Charge over time")
    ]
    orders = []
    for (v, t), action in table["action"].items():
        node, target, route, gain = (table[name][v, t] for name in ("node", "target", "route", "gain"))
        order = {
            "carry": f"ride.carry[{v}, {target}, {route:g}, {t}] == 1",
            "rebalance": f"ride.rebalance[{v}, {node}, {target}, {t}] == 1",
            "charge": f"0.5 * ride.drawn[{v}, {t}] == {gain} kWh",
        }[action]
        orders.append(f"constraint order_{v}_{t}: {order}\n")
    assert solved(spec(*case) + "".join(orders)).objective == pytest.approx(pooled.objective)
