"""Generated block models, against `direct`; and generated flows, against enumeration and the MILP pricer."""

import itertools

import numpy as np
import pytest
from hypothesis import assume, event, given, settings
from hypothesis import strategies as st

import evdsl
from evdsl.ir.backend import Limits
from evdsl.methods import columns
from evdsl.methods.columns.pricing import PathPricer, ProgramPricer

small = st.integers(-4, 6)
# What a member may do, as `x[v, t]`, and any cost of its own.
BLOCKS = {
    "knapsack": ("var x[V, T]: binary\nconstraint own[v in V]: sum(t * x[v, t] for t in T) <= size[v]", "0"),
    "integers": ("var x[V, T]: integer in [-1, 2]\nconstraint own[v in V]: sum(x[v, t] for t in T) <= size[v]", "0"),
    "continuous": ("var x[V, T] in [0, 2]\nconstraint own[v in V]: sum(x[v, t] for t in T) >= size[v] / 2", "0"),
    "switched": (
        "var x[V, T] in [0, 3]\nvar on[V, T]: binary\n"
        "constraint own[v in V, t in T]: x[v, t] <= size[v] * on[v, t] and x[v, t] >= on[v, t] / 2",
        "sum(on[v, t] for v in V, t in T)",
    ),
    "logic": (
        "var x[V, T]: integer in [0, 3]\nconstraint own[v in V]: x[v, 1] >= size[v] or x[v, 2] * x[v, 3] >= 2",
        "sum(abs(x[v, 1] - x[v, 2]) for v in V)",
    ),
    "path": (
        "set S = 0..1\nvar go[V, T, S, S]: binary\nlet x[v in V, t in T] = sum(go[v, t, a, 1] for a in S)\n"
        "constraint flow[v in V, t in T, a in S]: sum(go[v, t, a, b] for b in S)"
        " == (if t == 1 then (if a == size[v] mod 2 then 1 else 0) else sum(go[v, t - 1, b, a] for b in S))\n"
        "constraint switches[v in V]: sum(go[v, t, 0, 1] for t in T) <= 1",
        "sum(go[v, t, 0, 1] for v in V, t in T)",
    ),
}
# How members meet, and any cost of that.
LINKS = {
    "at most": ("constraint link[t in T]: load[t] <= side[t]", "0"),
    "at least": ("constraint link[t in T]: load[t] >= side[t]", "0"),
    "equal": ("constraint link: load[1] == side[1]", "0"),
    "strict": ("constraint link: load[1] + load[2] < side[1]", "0"),
    "shortfall": (
        "var short[T] >= 0\nconstraint link[t in T]: load[t] + short[t] >= side[t]",
        "3 * sum(short[t] for t in T)",
    ),
    "bought": ("var n: integer in [0, 9]\nconstraint link[t in T]: load[t] <= 2 * n", "3 * n"),
    "peak": ("", "2 * max(load[t] for t in T)"),
    "curve": ("", "piecewise(load[1], [(-5, 0), (1, 6), (4, 7)])"),
    "either": ("constraint link: load[1] == side[1] or load[2] >= side[2] + 3", "0"),
    "each": ("var top in [0, 3]\nconstraint link[v in V]: x[v, 1] <= top", "4 * top"),
}


def as_map(values):
    return "{" + ", ".join(f"{key}: {value}" for key, value in enumerate(values, 1)) + "}"


@st.composite
def block_specs(draw):
    (own, own_cost), (link, link_cost) = (draw(st.sampled_from(list(kind.values()))) for kind in (BLOCKS, LINKS))
    assume("<" not in link.split() or "var x[V, T] in" not in own)  # `<` needs integers.
    sizes = draw(st.lists(st.integers(1, 3), min_size=1, max_size=5))
    maximize, threes = draw(st.booleans()), st.lists(small, min_size=3, max_size=3)
    text = f"""
        set V = 1..{len(sizes)}
        set T = 1..3
        param size[V] = {as_map(sizes)}
        param price[T] = {as_map(draw(threes))}
        param side[T] = {as_map(draw(st.lists(st.integers(0, 5), min_size=3, max_size=3)))}
        {own}
        let load[t in T] = sum(x[v, t] for v in V)
        {link}
        let cost = sum(price[t] * load[t] for t in T) + {own_cost} + {link_cost} + {draw(small)}
        {"maximize gain: -cost" if maximize else "minimize loss: cost"}
        report busy = count(v for v in V if x[v, 1] > 0)
        solve {{ over = V }}
    """
    return text, -1 if maximize else 1


@pytest.mark.slow
@settings(max_examples=120)
@given(block_specs(), st.booleans())
def test_the_bound_and_the_plan_enclose_the_direct_optimum(case, listed):
    text, sign = case
    spec = evdsl.loads(text)
    direct = spec.solve(backend="highs", gap=0, brief=True)
    with pytest.MonkeyPatch.context() as patch:
        if not listed:
            # As for a large fleet: each plan is checked once, and there is no whole model to fall back on.
            patch.setattr(columns, "_SMALL", 0)
        result = spec.solve(method="columns", brief=True)
    event(f"listed {listed}: {direct.status} by direct, {result.status} by columns")
    if not direct.has_plan:
        assert result.status == "infeasible" or (result.status == "no_solution" and not listed)
        return
    assert sign * result.bound <= sign * direct.objective + 1e-5
    assert not any("not trusted" in note.message for note in result.notes)
    if result.status == "no_solution" and not listed:
        return
    assert result.has_plan and result.check.passed
    event("the best plan" if result.objective == pytest.approx(direct.objective, abs=1e-5) else "a worse plan")
    assert sign * result.objective >= sign * direct.objective - 1e-5
    if result.status == "optimal":
        assert result.objective == pytest.approx(direct.objective, rel=2e-4, abs=1e-5)
    if "columns.members" in result.tables:
        follows = dict(result.frame("columns.members").values.tolist())
        plan = {}
        for name in result.variables:
            frame = result.frame(name)
            if result.variables[name].labels.names[:1] in (("V",), ("v",)):
                own = frame.iloc[:, 0]
                plan[name] = np.concatenate([frame.value[own == leader] for leader in follows.values()])
            else:
                plan[name] = frame.value.to_numpy()
        assert spec.verify(plan).passed


@st.composite
def flows(draw):
    """A graph whose arcs lead upwards, with a cost and a use of the budget for each."""
    nodes = draw(st.integers(2, 6))
    pairs = list(itertools.combinations(range(1, nodes + 1), 2))
    arcs = draw(
        st.dictionaries(st.sampled_from(pairs), st.tuples(small, st.integers(0, 2)), min_size=len(pairs) // 2 + 1)
    )
    budget = draw(st.none() | st.integers(0, 4))
    return nodes, {(1, 2): (1, 1), (nodes - 1, nodes): (1, 1), **arcs}, budget, draw(st.booleans())


@pytest.mark.slow
@settings(max_examples=100)
@given(flows())
def test_both_pricers_find_the_cheapest_path(case):
    nodes, arcs, budget, turned = case
    rows = "\n".join(f"{tail},{head},{cost},{use}" for (tail, head), (cost, use) in arcs.items())
    sides = ["sum(go[n, j] for (n, j) in arc)", "sum(go[i, n] for (i, n) in arc) + (if n == 1 then 1 else 0)"]
    text = f"""
        table arc key (tail, head) {{ cost, use }} = \"\"\"tail,head,cost,use\n{rows}\n\"\"\"
        var go[arc]: binary
        var extra: integer in [-1, 2]
        constraint flow[n in 1..{nodes - 1}]: {" == ".join(sides[:: -1 if turned else 1])}
        {"" if budget is None else f"constraint budget: sum(arc.use[a] * go[a] for a in arc) <= {budget}"}
        minimize length: sum(arc.cost[a] * go[a] for a in arc) + {"-" if turned else ""}extra
    """
    program = evdsl.loads(text).compile(backend="highs").program
    lengths = []
    for count in range(nodes - 1):
        for between in itertools.combinations(range(2, nodes), count):
            path = [arcs.get(arc) for arc in itertools.pairwise((1, *between, nodes))]
            if None not in path and (budget is None or sum(use for _, use in path) <= budget):
                lengths.append(sum(cost for cost, _ in path) - (2 if turned else 1))
    for pricer in (PathPricer.of(program), ProgramPricer(program)):
        priced = pricer.price(program.cost, 5, Limits())
        if not lengths:
            assert priced.ending == "infeasible"
            continue
        points = [np.bincount(used, values, len(program.cost)) for used, values in priced.plans]
        assert all(program.violation(point) == 0 for point in points)
        assert priced.bound == pytest.approx(min(lengths)) == program.value(points[0])
