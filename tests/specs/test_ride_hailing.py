"""The paper's four cases and the two baselines."""

import runpy
from functools import cache

import pytest
from support import ROOT, entries

import evdsl

SPEC, DATA = ROOT / "specs" / "ride_hailing.ev", ROOT / "specs" / "data" / "ride_hailing"
LIMIT = 12


@cache
def solved(**values):
    # Nothing here hangs on the last digits of a cost, and a policy's plan is the same by any method.
    result = evdsl.load(SPEC, values).solve(gap=0.05, method="direct" if "policy" in values else None, brief=True)
    assert result.has_plan and result.check.passed
    return result


def uncoordinated(peak=False, foresight=True):
    return solved(peak=peak, coordinated=False, foresight=foresight)


def current_to_s7(result):
    return result["grid.ac_current"].sel(tail=15, head=16).max().item()


@pytest.mark.slow
@pytest.mark.parametrize("peak", [False, True])
def test_coordinated_plans_keep_every_limit_in_the_ac_replay(peak):
    # Off-peak on forecasts, and at the peak with the cars pooled.
    result = solved(peak=peak, pooled=peak, foresight=peak)
    assert not result.replay_faults
    assert current_to_s7(result) <= LIMIT * (1 + 1e-4)
    assert 0.9 <= result["grid.ac_voltage"].min() <= result["grid.ac_voltage"].max() <= 1.1
    assert float(result["served_share"]) == 1 or not peak
    # The cones are tight: the model's losses are those of the AC power flow.
    assert result.terms["losses"] == pytest.approx(0.22 * result["grid.ac_losses"].sum().item() / 12, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("peak", [False, True])
def test_uncoordinated_plans_break_the_current_limit(peak):
    result = uncoordinated(peak)
    assert current_to_s7(result) > LIMIT + 1
    assert "line 15-16" in result.replay_faults[0].message


@pytest.mark.slow
def test_only_planning_afresh_copes_with_the_news_and_forecasts_cost_riders():
    knowing, guessing = uncoordinated(), uncoordinated(foresight=False)
    assert float(knowing["served_share"]) == 1 > float(guessing["served_share"])
    assert knowing.objective < guessing.objective
    # Windows that are carried out whole pick up riders who never come.
    text = SPEC.read_text(encoding="utf-8").replace("window = 6, step = 1", "window = 6, step = 6")
    stale = evdsl.loads(text, {"coordinated": False}, SPEC.parent).solve(gap=0.05, brief=True)
    assert stale.status in ("error", "no_solution")


@pytest.mark.slow
def test_heavy_traffic_makes_the_same_riders_take_more_time_and_energy():
    light, heavy = uncoordinated(peak=False), uncoordinated(peak=True)
    assert float(light["served_share"]) == float(heavy["served_share"])
    assert heavy["cost"].sel(kind="carrying") > light["cost"].sel(kind="carrying")
    assert heavy["time_share"].sel(mode="carrying") > light["time_share"].sel(mode="carrying")


@pytest.mark.slow
def test_chargers_draw_reactive_power():
    def current(power_factor):
        return solved(policy="random", power_factor=power_factor)["grid.ac_current"].sel(tail=1, head=2).sum()

    assert current(0.8) > current(1)


@pytest.mark.slow
def test_optimised_serves_more_than_greedy_and_greedy_more_than_random():
    best, greedy, at_random = uncoordinated(foresight=False), solved(policy="greedy"), solved(policy="random")
    assert float(best["served_share"]) > float(greedy["served_share"]) > float(at_random["served_share"])
    assert best.reports.keys() == greedy.reports.keys() == at_random.reports.keys()


@pytest.mark.slow
def test_the_reports_agree_with_the_batteries_and_the_stations():
    result = uncoordinated()
    cost = {key[0]: value for key, value in entries(result.reports["cost"]).items()}
    driven, charged = (cost["carrying"] + cost["rebalancing"]) / 0.22, result["station_load"].sum().item() / 12
    assert result["service.level"].values[:, -1].sum() == pytest.approx(10 * 25 + 0.8 * charged - driven)
    assert cost["charging"] == pytest.approx(0.22 * charged)
    # Whatever the miles don't account for is whole steps in jams.
    jammed = (driven - 0.32 * cost["maintenance"] / 0.16) / 0.96
    assert jammed == pytest.approx(round(jammed), abs=1e-6) and 0 <= round(jammed) <= 17
    standing = result["service.idle"].sum() + result["service.plugged"].sum()
    assert result["time_share"].sel(mode=["charging", "idle"]).sum() == pytest.approx(100 * standing / 240)


def test_the_shipped_data_is_the_generators_and_has_the_papers_mean_times(tmp_path):
    generator = runpy.run_path(str(DATA / "generate.py"))
    generator["main"](tmp_path)
    assert all(path.read_text() == (DATA / path.name).read_text() for path in tmp_path.iterdir())
    for peak in (False, True):
        text = SPEC.read_text(encoding="utf-8").split("feeder grid")[0]
        text += "report mean[r in city.road] = sum(city.road_time[r, t] for t in T) / count(T) / step"
        means = entries(evdsl.loads(text, {"peak": peak}, SPEC.parent).solve().reports["mean"])
        for road, printed in generator["MEAN_STEPS"].items():
            assert means[road] == means[road[::-1]] == pytest.approx(printed[peak], abs=0.0051)
