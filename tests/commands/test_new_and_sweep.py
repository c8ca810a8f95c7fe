import pytest

import evdsl as api
from evdsl.commands.examples import copy_example, summaries
from evdsl.sweeps.runs import Request, files_needed


@pytest.mark.parametrize("name", summaries())
def test_a_copy_has_every_file_that_it_needs(name, tmp_path):
    copied = copy_example(name, tmp_path / "job")
    assert copied[0] == tmp_path / "job" / f"{name}.ev"
    for spec in (path for path in copied if path.suffix == ".ev"):
        assert set(files_needed(Request(str(spec), {}, {}))) <= set(map(str, copied))


def test_nothing_is_overwritten_and_nothing_half_copied(tmp_path):
    mine = tmp_path / "data/depot_charging/periods.csv"
    mine.parent.mkdir(parents=True)
    mine.write_text("mine")
    with pytest.raises(api.SpecError, match=r"periods\.csv` already exists"):
        copy_example("depot_charging", tmp_path)
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == [mine] and mine.read_text() == "mine"


def test_new_lists_copies_and_refuses_a_second_time(evdsl):
    assert "shuttle_routing" in evdsl("new")[1]
    assert "did you mean `depot_charging`" in evdsl("new", "depot_chargin")[2]
    assert evdsl("new", "depot_charging", "job")[0] == 0
    assert evdsl("new", "depot_charging", "job")[0] == 2


@pytest.mark.slow
def test_a_sweep_runs_on_local_workers_and_resumes(evdsl):
    evdsl("new", "depot_charging")
    words = ("sweep", "depot_charging.ev", "--vary", "connection=200 kW,0.5 MW", "--backend", "highs", "-o", "out")
    code, first = evdsl.json(*words, "--workers", "2")
    assert (code, [run["status"] for run in first["runs"]]) == (0, ["infeasible", "optimal"])
    alone = api.load(evdsl.folder / "depot_charging.ev", {"connection": 500}).solve(backend="highs")
    assert first["runs"][1]["terms"] == pytest.approx(alone.terms)
    assert evdsl.json(*words) == (0, {**first, "resumed": 2})
