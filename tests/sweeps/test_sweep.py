import csv
import json
from pathlib import PureWindowsPath

import pytest
from support import ROOT

import evdsl
from evdsl.commands.sweep import _varied
from evdsl.sweeps.output import write_sweep
from evdsl.sweeps.runs import Request, files_needed, solve_one

SPEC = """
param need: kWh = 10
param plug: kW = 20
param tariff = "tariff.csv"
table hour key (t) { price: USD/kWh } = tariff
require need >= 0: "the need is negative"
var power[hour]: kW in [0, plug]
constraint filled: sum(power[t] * 1 h for t in hour) >= need
minimize energy: sum(hour.price[t] * power[t] * 1 h for t in hour)
report peak: kW = max(power[t] for t in hour)
report each[t in hour] = power[t]
"""


@pytest.fixture
def spec(tmp_path):
    (tmp_path / "tariff.csv").write_text("t,price\n1,0.1\n2,0.3\n")
    (tmp_path / "van.ev").write_text(SPEC)
    return tmp_path / "van.ev"


def sweep(spec, vary, **more):
    return evdsl.sweep(spec, vary, backend="highs", **more)


def test_every_combination_has_a_row_and_a_failure_stops_nothing(spec):
    done = sweep(spec, {"plug": ["10 kW", "20 kW"], "need": [-1, 15, 30]})
    table = done.to_frame()
    assert list(table.columns) == ["plug", "need", "status", "objective [USD]", "energy [USD]", "peak [kW]", "gap"]
    assert list(table["status"]) == ["error", "optimal", "infeasible", "error", "optimal", "optimal"]
    assert list(table["energy [USD]"].dropna()) == pytest.approx([1 + 1.5, 1.5, 2 + 3])
    assert "the need is negative" in done.rows[0].messages[0]["message"]
    assert not done.complete


@pytest.mark.parametrize(
    ("vary", "values", "words"),
    [
        ({"nead": [1, 2]}, {}, "did you mean `need`"),
        ({"need": [1]}, {"need": 2}, "both"),
        ({}, {}, "something to vary"),
    ],
)
def test_a_fault_of_the_whole_sweep_is_bad_input(spec, vary, values, words):
    with pytest.raises(evdsl.SpecError, match=words):
        sweep(spec, vary, values=values)


def test_an_interrupted_sweep_has_saved_its_runs_and_resumes(spec, tmp_path):
    monitor = evdsl.Monitor(lambda message: "2 of 3" in message and monitor.stop.set())
    vary, folder = {"need": [5, 10, 15]}, tmp_path / "out"
    first = sweep(spec, vary, folder=folder, monitor=monitor)
    assert [row.status for row in first.rows] == ["optimal", "optimal", "not_run"]
    second = sweep(spec, vary, folder=folder)
    assert second.resumed == 2 and second.rows[:2] == first.rows[:2]
    assert [row.objective for row in second.rows] == pytest.approx([0.5, 1, 1.5])


@pytest.mark.parametrize(("file", "old", "new"), [("tariff.csv", "0.1", "0.2"), ("van.ev", ">= need", ">= 2 * need")])
def test_nothing_is_resumed_once_the_spec_or_its_data_has_changed(spec, tmp_path, file, old, new):
    sweep(spec, {"need": [5, 10]}, folder=tmp_path / "out")
    (tmp_path / file).write_text((tmp_path / file).read_text().replace(old, new))
    again = sweep(spec, {"need": [5, 10]}, folder=tmp_path / "out")
    assert again.resumed == 0 and "changed" in again.notes[0].message
    assert [row.objective for row in again.rows] == pytest.approx([1, 2])


def test_other_values_flags_and_damaged_files_are_not_resumed(spec, tmp_path):
    folder = tmp_path / "out"
    sweep(spec, {"need": [5]}, folder=folder)
    assert sweep(spec, {"need": [5]}, folder=folder, values={"plug": 4}).resumed == 0
    assert sweep(spec, {"need": [5]}, folder=folder, gap=0.5).resumed == 0
    for saved in (folder / "runs").iterdir():
        saved.write_text(saved.read_text()[:50])
    assert sweep(spec, {"need": [5]}, folder=folder).resumed == 0


def test_a_worker_needs_only_what_it_is_sent(spec, tmp_path):
    request = Request(str(spec), {}, {"backend": "highs"})
    files = files_needed(request)
    assert solve_one(request, {str(spec): spec.read_bytes()}).lacking == [str(tmp_path / "tariff.csv")]
    for path in list(tmp_path.iterdir()):
        path.unlink()
    assert solve_one(request, files).objective == pytest.approx(1)


@pytest.mark.parametrize("folder", ["", "specs\\", "C:\\My specs\\", "\\\\server\\share\\"])
@pytest.mark.parametrize(
    "tariff",
    ["tariff.csv", "data/tariff.csv", "..\\data\\tariff.csv", "D:\\tariff.csv", "D:/tariff.csv", "\\\\nas\\a\\t.csv"],
)
def test_a_worker_finds_the_files_that_windows_sent(folder, tariff):
    """The spec imports one in another folder, whose paths are relative to that."""
    main, parts = PureWindowsPath(folder + "main.ev"), PureWindowsPath(folder + "parts")
    sent = {
        str(main): b'import "parts\\\\van.ev"',
        str(parts / "van.ev"): SPEC.replace('"tariff.csv"', json.dumps(tariff)).encode(),
        str(parts / tariff): b"t,price\n1,0.1\n2,0.3\n",
    }
    decoy = {str(main.with_name("tariff.csv")): b"t,price\n1,7\n"}
    row = solve_one(Request(str(main), {}, {"backend": "highs"}), sent | decoy)
    assert row.objective == pytest.approx(1), row.messages
    # A saved run is found again by the sender's own names.
    assert set(row.files) == set(sent)


def test_a_worker_asks_for_the_specs_that_a_simulation_calls(tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    request = Request("specs/taxi_day.ev", {}, {})
    files = files_needed(request)
    monkeypatch.chdir(tmp_path)
    lacking = solve_one(request, files).lacking
    assert lacking and all(path.endswith(".ev") and (ROOT / path).is_file() for path in lacking)


def test_the_folder_has_the_table_and_a_chart_with_text_kept_as_text(spec, tmp_path):
    done = sweep(spec, {"need": ["-5", "5", "10", "=<b>"]})
    write_sweep(done, tmp_path / "out", "van.ev")
    rows = list(csv.reader((tmp_path / "out/sweep.csv").read_text().splitlines()))
    assert [row[0] for row in rows] == ["need", "-5", "5", "10", "'=<b>"]
    assert json.loads((tmp_path / "out/sweep.json").read_text())["runs"][2]["reports"] == {"peak": 10}
    page = (tmp_path / "out/report.html").read_text()
    assert "<svg" in page and "=<b>" not in page


def test_commas_inside_brackets_and_quotes_do_not_split():
    assert _varied(['v=[0.9, 1.1], "a,b",60 kWh']) == {"v": ["[0.9, 1.1]", '"a,b"', "60 kWh"]}
    with pytest.raises(evdsl.SpecError, match="NAME=a,b,c"):
        _varied(["v=1,,2"])
