"""Scenario sets against brute force, and draws against their laws."""

from itertools import combinations

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from support import entries, solve

import evdsl

CHANCE, NORTH, SOUTH = np.array([[0.3, 0.25, 0.2, 0.15, 0.1], [10, 14, 11, 22, 25], [12, 9, 19, 10, 24]])
ROWS = "\n".join(
    f"{day}, {chance}, {north}, {south}" for day, (chance, north, south) in enumerate(zip(CHANCE, NORTH, SOUTH))
)
DAYS = f'table day key (id) {{ chance, north, south }} = """\nid, chance, north, south\n{ROWS}\n"""\n'
WEIGHTS = [("scenarios day weight day.chance\n", CHANCE), ("scenarios day\n", np.full(5, 0.2))]
weighted = pytest.mark.parametrize(("declared", "weights"), WEIGHTS, ids=["weighted", "equal"])


def tail_mean(level, values, weights):
    """Each outcome is repeated once per twentieth of weight."""
    return np.sort(np.repeat(values, np.rint(20 * weights).astype(int)))[round(20 * level) :].mean()


@weighted
@pytest.mark.parametrize("level", [0, 0.35, 0.8, 0.95])
def test_expect_and_cvar_match_brute_force(declared, weights, level):
    result = solve(f"""{DAYS}{declared} var contract in [0, 30]  var spot[day] >= 0
        constraint met[d in day]: contract + spot[d] >= day.north[d]
        minimize {{ fixed: 2 * contract  usual: expect(2 * spot[d] for d in day)
                    tail: cvar({level}, spot[d] + day.south[d] for d in day) }}
        report known = cvar({level}, day.north[d] for d in day)""")
    spots = {contract: np.maximum(NORTH - contract, 0) for contract in range(31)}
    costs = [2 * size + 2 * weights @ spot + tail_mean(level, spot + SOUTH, weights) for size, spot in spots.items()]
    assert result.objective == approx(min(costs))
    assert result.reports["known"].values == approx([tail_mean(level, NORTH, weights)])


@weighted
@pytest.mark.parametrize("level", [0, 0.3, 0.55, 0.6, 0.76, 1])
@pytest.mark.parametrize(
    "form", ["prob({event} for d in day) >= {level}", "prob(not ({event}) for d in day) <= 1 - {level}"]
)
def test_a_scenario_chance_constraint_matches_enumeration(declared, weights, level, form):
    event = "north >= day.north[d] and south >= day.south[d]"
    result = solve(f"""{DAYS}{declared} var north in [0, 40]  var south in [0, 40]
        constraint copes: {form.format(event=event, level=level)}
        minimize plugs: 3 * north + 2 * south
        report reached = prob({event} for d in day)""")
    subsets = [list(days) for size in range(6) for days in combinations(range(5), size)]
    enough = [days for days in subsets if weights[days].sum() >= level - 1e-12]
    assert result.objective == approx(min(3 * NORTH[s].max(initial=0) + 2 * SOUTH[s].max(initial=0) for s in enough))
    north, south = (result.variables[name].values.item() + 1e-6 for name in ("north", "south"))
    assert result.reports["reached"].values == approx([weights[(north >= NORTH) & (south >= SOUTH)].sum()])


@pytest.mark.parametrize(("reward", "cost"), [(5, 0), (50, -36)])
def test_a_scenario_promise_under_a_condition(reward, cost):
    assert solve(f"""{DAYS}{WEIGHTS[0][0]} var on: binary  var north in [0, 40]
        constraint copes: on == 1 implies prob(north >= day.north[d] for d in day) >= 0.7
        minimize cost: north - {reward} * on""").objective == approx(cost)


def test_the_check_weighs_the_scenarios():
    spec = evdsl.loads(f"""{DAYS}{WEIGHTS[0][0]} var north in [0, 40]
        constraint copes: prob(north >= day.north[d] for d in day) >= 0.75""")
    assert [spec.verify({"north": [north]}).passed for north in (14, 13.9)] == [True, False]


def test_an_expected_objective_uses_the_means():
    assert solve("""random price[k in 1..2] ~ uniform(k, 7 - 2 * k)  var buy[1..2] in [0, 4]
        constraint need: buy[1] + buy[2] == 5
        minimize cost: expect(sum(price[k] * buy[k] for k in 1..2))""").objective == approx(4 * 2.5 + 3)


def draws(law, days=4000, members='"p", "q", "r"', seed=None):
    result = evdsl.loads(f"""set N = {{{members}}}  set Days = 1..{days}
        param size[N] = {{"p": 1, "q": 2, "r": 3}}
        param spread[i in N, j in N] = size[i] * size[j] * (if i == j then 1 else 0.6)
        random riders[i in N] ~ {law}
        param drawn[s in Days, i in N] = sample(riders[i], s)
        report d[s in Days, i in N] = drawn[s, i]
        report again[s in Days] = sample(riders["q"], s)""").solve(backend="highs", seed=seed)
    values = entries(result.reports["d"])
    table = np.array([[values[day, member] for member in "pqr"] for day in range(1, days + 1)])
    assert result.reports["again"].values == approx(table[:, 1])
    return table


@pytest.mark.parametrize(
    ("law", "reference"),
    [
        ("normal(10, 3)", stats.norm(10, 3)),
        ("uniform(2, 8)", stats.uniform(2, 6)),
        ("lognormal(4, 3)", stats.lognorm(np.log(25 / 16) ** 0.5, scale=16 / 5)),
        ("poisson(6)", stats.poisson(6)),
    ],
)
def test_draws_follow_their_law_independently(law, reference):
    table = draws(law)
    points = reference.ppf(np.linspace(0.01, 0.99, 50))
    assert (table.reshape(-1, 1) <= points).mean(axis=0) == approx(reference.cdf(points), abs=0.02)
    assert (table.mean(), table.std()) == approx((reference.mean(), reference.std()), rel=0.05)
    assert np.corrcoef(np.hstack([table[1:], table[:-1]]).T) == approx(np.eye(6), abs=0.06)


def test_joint_draws_have_their_covariance():
    table = draws("mvnormal(10 * size[i], spread)")
    assert table.mean(axis=0) == approx([10, 20, 30], rel=0.01)
    assert table.std(axis=0) == approx([1, 2, 3], rel=0.05)
    assert np.corrcoef(table.T) == approx(0.6 + 0.4 * np.eye(3), abs=0.04)


@pytest.mark.parametrize("law", ["normal(10, size[i])", "mvnormal(10, spread)"])
def test_draws_depend_on_the_seed_and_not_on_order_or_number(law):
    first = draws(law, 5)
    assert draws(law, 9, '"r", "p", "q"')[:5] == approx(first)
    assert (draws(law, 5, seed=1) != first).all()


def test_a_sampled_newsvendor_orders_the_sample_quantile():
    result = solve("""random load: MW ~ normal(2, 0.3)  set Days = 1..101  scenarios Days
        param drawn[s in Days]: kW = sample(load, s)
        var contract: kW >= 0  var spot[Days]: kW >= 0
        constraint met[s in Days]: contract + spot[s] >= drawn[s]
        minimize cost: contract + expect(2 * spot[s] for s in Days)
        report d[s in Days]: kW = drawn[s]""")
    assert result.variables["contract"].values == approx([np.median(result.reports["d"].values)])
    assert result.variables["contract"].values == approx([2000], abs=150)
