import pytest
from support import ROOT, shared

import evdsl
from evdsl.output.folder import write_folder

SPEC = ROOT / "specs/station_planning.ev"


@pytest.mark.slow
def test_benders_agrees_with_the_extensive_form_on_twelve_scenarios_of_sioux_falls():
    folder = shared("data/tntp/SiouxFalls")
    files = {"roads": str(folder / "SiouxFalls_net.tntp"), "trips": str(folder / "SiouxFalls_trips.tntp")}
    spec = evdsl.load(SPEC, {"days": 12, "flow": "lindistflow", **files})
    split, whole = spec.solve(gap=1e-3), spec.solve(method="direct", backend="highs", gap=1e-3)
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
    spec = evdsl.load(SPEC, {"days": 2})
    true, lossless = spec.solve(brief=True), spec.with_values(flow="lindistflow").solve(brief=True)
    assert true.has_plan and not true.replay_faults and lossless.replay_faults
