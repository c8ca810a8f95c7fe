"""A solver takes 1e-7 for 0, which a bound of 1e8 would turn into a flow of 10."""

import pytest
from support import entries, solve

SWITCHES = {
    "implies": "open[s] == 0 implies flow[s] <= 0",
    "product": "flow[s] <= open[s] * spare[s]",
    "or": "flow[s] <= 0 or open[s] >= 1",
}


@pytest.mark.parametrize("backend", ["highs", "linopy", "cvxpy", "scip"])
@pytest.mark.parametrize("bound", ["1e8", "1e9"])
@pytest.mark.parametrize("switch", SWITCHES)
def test_nothing_flows_through_a_closed_switch(switch, bound, backend):
    result = solve(
        f"""
        set S = 1..3
        param fee[S] = {{1: 100, 2: 40, 3: 70}}
        param price[S] = {{1: 1, 2: 9, 3: 2}}
        var open[S]: binary
        var flow[S] in [0, {bound}]
        var spare[S] in [0, {bound}]
        constraint switch[s in S]: {SWITCHES[switch]}
        constraint demand: sum(flow[s] for s in S) >= 5
        minimize cost: sum(fee[s] * open[s] + price[s] * flow[s] for s in S)
        """,
        backend,
    )
    assert result.objective == pytest.approx(min(100 + 5, 40 + 45, 70 + 10))
    assert entries(result.series("flow")) == pytest.approx({(1,): 0, (2,): 0, (3,): 5}, abs=1e-6)


@pytest.mark.parametrize("backend", ["highs", "linopy", "cvxpy", "scip"])
@pytest.mark.parametrize("bound", ["1e8", "1e9"])
def test_jobs_with_a_distant_horizon_do_not_overlap(bound, backend):
    result = solve(
        f"""
        set J = 1..4
        var start[J] in [0, {bound}]
        constraint apart[i in J, j in J if i < j]: start[i] + i <= start[j] or start[j] + j <= start[i]
        minimize waiting: sum(start[j] for j in J)
        """,
        backend,
    )
    assert result.objective == pytest.approx(0 + 1 + 3 + 6)  # shortest first
