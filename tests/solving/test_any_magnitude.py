"""Restating a model at other magnitudes, or in other units, changes nothing.

For a long run, set EVDSL_TEST_CASES to the number of cases of each kind.
"""

import os

import pytest
from hypothesis import example, given, note, settings
from hypothesis.strategies import integers
from support.magnitudes import KINDS, written

import evdsl

CASES = int(os.environ.get("EVDSL_TEST_CASES", 25))
GAP = 1e-7
# Near a smooth optimum, a plan that is within a gap g of the best may differ from it by about the root of g.
SMOOTH = ("norm", "squares", "mixed_cone", "product", "chance")


def assert_alike(kind, model, writing):
    plain, restated = written(kind, model), written(kind, model, writing)
    backend = None if kind in SMOOTH else "highs"
    expected, result = (
        evdsl.loads(one.text).solve(backend, gap=GAP * 10 ** (kind in SMOOTH)) for one in (plain, restated)
    )
    assert result.status == expected.status
    assert result.status in ("optimal", "infeasible", "unbounded")
    assert len(result.warnings) == len(expected.warnings)
    if not expected.has_plan:
        assert bool(result.conflict or result.runaway)
        return
    near = {"rel": 1e-2, "abs": 1e-2} if kind in SMOOTH else {"rel": 1e-6, "abs": 1e-6}
    assert result.objective / restated.worth == pytest.approx(expected.objective, rel=1e-5)
    for name, series in expected.variables.items():
        assert result.variables[name].values / restated.sizes.get(name, 1) == pytest.approx(series.values, **near)
    for name, series in expected.reports.items():
        assert result.reports[name].values.tolist() == pytest.approx(series.values.tolist(), **near)
    assert result.prices.keys() == expected.prices.keys()
    # A row that holds its variables at their own bounds of 0 shares its price with those bounds, in any ratio.
    shared = {"switch", "steps"} | ({"mix"} if "x0" in expected.variables and expected["x0"] < 1e-6 else set())
    for name in (expected.prices.keys() & restated.rows.keys()) - shared:
        prices = result.prices[name].values * restated.rows[name] / restated.worth
        assert prices == pytest.approx(expected.prices[name].values, **near)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=CASES)
@given(model=integers(0, 2**32), writing=integers(0, 2**32))
@example(model=16462993, writing=140)
@example(model=193758, writing=0)
@example(model=2_087_271_891, writing=0)
def test_status_plan_reports_and_prices_stay_the_same(kind, model, writing):
    note(written(kind, model, writing).text)
    assert_alike(kind, model, writing)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "model", "writing"),
    [
        *((kind, seed, seed) for kind in KINDS for seed in range(max(CASES // 8, 1))),
        ("squares", 1174, 3),  # SCIP, the second solver, breaks down.
        ("squares", 1174, 1102),  # A square is 1e21 in the spec's units.
    ],
)
def test_validate_raises_no_false_alarm(kind, model, writing):
    text = written(kind, model, writing).text
    assert evdsl.loads(text).validate().failures == ()
