import pytest
from scipy.stats import norm
from support import entries, solve


def test_each_promise_in_force_stands_beside_what_the_plan_reaches():
    text = """
    set I = 1..3
    random need[I] ~ normal(10, 2)
    var open[I]: binary
    var size[i in I] in [if i == 1 then 16 else 0, 20]
    constraint wanted[i in I]: open[i] == (if i < 3 then 1 else 0)
    constraint enough[i in I]: open[i] == 1 implies prob(need[i] >= size[i]) <= 5 %
    minimize cost: sum(size[i] for i in I)
    """
    (risk,) = solve(text).risks
    assert entries(risk.promised) == pytest.approx({(1,): 0.95, (2,): 0.95})
    assert entries(risk.reached) == pytest.approx({(1,): norm.cdf(3), (2,): 0.95})


def test_a_promise_over_scenarios_counts_their_weights():
    text = "set S = 1..4\nscenarios S\nvar x in [0, 9]\nconstraint c: prob(x >= s for s in S) >= 0.6\nminimize g: x"
    (risk,) = solve(text).risks
    assert (risk.promised.values.item(), risk.reached.values.item()) == pytest.approx((0.6, 0.75))
