import pytest
from support import ROOT, shared

import evdsl
from evdsl.output.folder import write_folder

SPEC = ROOT / "specs/station_planning.ev"


@pytest.mark.slow
@pytest.mark.parametrize("city", ["shipped", "Sioux Falls"])
def test_benders_agrees_with_the_extensive_form(city):
    files = {}
    if city != "shipped":
        folder = shared("data/tntp/SiouxFalls")
        files = {"roads": str(folder / "SiouxFalls_net.tntp"), "trips": str(folder / "SiouxFalls_trips.tntp")}
    spec = evdsl.load(SPEC, {"days": 4, "flow": "lindistflow", **files})
    split, whole = spec.solve(brief=True), spec.solve(method="direct", backend="highs", brief=True)
    assert (split.method, split.status, whole.status, split.notes) == ("benders", "optimal", "optimal", ())
    assert split.objective == pytest.approx(whole.objective, rel=1e-3)
    assert max(split.bound, whole.bound) <= min(split.objective, whole.objective) + 1


@pytest.mark.slow
def test_stations_planned_without_the_feeder_cost_more_once_it_must_carry_them(tmp_path):
    spec = evdsl.load(SPEC, {"days": 2, "flow": "lindistflow"})
    together, blind = spec.solve(gap=1e-3), spec.with_values(connected=False).solve(gap=1e-6)
    write_folder(blind, tmp_path)
    after = spec.with_values(promised=str(tmp_path / "served.csv")).solve(gap=1e-6)
    assert together.status == blind.status == after.status == "optimal"
    assert after.objective - after.terms["feeder"] == pytest.approx(blind.objective, rel=1e-5)
    assert blind.objective < together.objective < after.objective


@pytest.mark.slow
def test_the_default_flow_holds_where_the_papers_does_not():
    spec = evdsl.load(SPEC, {"days": 3})
    true, lossless = (spec.with_values(flow=flow).solve(time_limit=900, brief=True) for flow in ("ac", "lindistflow"))
    assert true.status == "optimal" and not true.replay_faults and lossless.replay_faults
    assert lossless.objective < true.objective


@pytest.mark.slow
def test_dearer_lines_are_traded_for_other_stations_and_less_satisfaction():
    spec = evdsl.load(SPEC, {"days": 3, "flow": "lindistflow"})
    cheap, dear = (spec.with_values(beta=beta).solve(brief=True) for beta in (0.25, 4))
    assert float(dear["added_lines"]) < float(cheap["added_lines"])
    assert float(dear["score"]) < float(cheap["score"])
    assert float(dear["open_sites"]) != float(cheap["open_sites"])


@pytest.mark.slow
def test_autonomous_cars_make_better_use_of_the_two_networks():
    spec = evdsl.load(SPEC, {"days": 3, "flow": "lindistflow"})
    human, autonomous = (spec.with_values(drivers=who).solve(brief=True) for who in ("human", "autonomous"))
    assert autonomous.objective < human.bound


def test_commercial_zones_have_their_own_day_and_drives_take_random_times():
    text = SPEC.read_text().replace('"data/', f'"{SPEC.parent.as_posix()}/data/')
    text = (
        text[: text.index("driver_choice choice")]
        + """
    report noon = busy[10, 13] / busy[20, 13]
    report evening = busy[10, 19] / busy[20, 19]
    report spread[d in Days] = drive[24, 1, d] / city.time_at[24, 1, d]
    """
    )
    result = evdsl.loads(text, {"days": 24, "connected": False, "flow": "lindistflow"}).solve(brief=True)
    assert float(result["evening"]) < 1 < float(result["noon"])
    assert 0.1 < result["spread"].values.std() < 0.3
