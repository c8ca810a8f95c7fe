"""Simulating through the API and the command: editing the policy's specs, stopping, and bad input."""

import json
import subprocess
import sys

import pytest
from support import ROOT, assert_said, shared
from support.taxi_days import STEPS, generated_town

import evdsl

QUICK = {"policy": "smart", "decide_every": "30 min", "plan_every": "4 h"}


@pytest.fixture
def town(tmp_path):
    return generated_town(tmp_path, 1)


def test_the_charts_are_on_the_clock_if_the_day_has_a_start(town):
    counted, timed = (town.spec(policy="lazy", **more).simulate().figures[0] for more in ({}, {"from": "6 h"}))
    assert counted.time is None and not timed.time.dated
    assert timed.lines[0].x == pytest.approx(counted.lines[0].x + 6)


def edited(town, name, more):
    """A copy of a shipped spec, with further statements, beside the town's own spec."""
    text = (ROOT / "specs" / name).read_text(encoding="utf-8").replace('"data/', f'"{ROOT.as_posix()}/specs/data/')
    (town.folder / name).write_text(f"{text}\n{more}\n", encoding="utf-8")
    town.text = town.text.replace(f"{ROOT.as_posix()}/specs/{name}", name)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "ban"),
    [
        ("taxi_day_plan.ev", 'constraint ban[t in T]: charging_at[t, "fast"] <= 0'),
        ("taxi_zone_flows.ev", 'constraint ban[(i, n) in access if station.kind[n] == "fast"]: send[i, n, 1] == 0'),
        ("taxi_assignment.ev", 'constraint ban[(v, n) in visit if station.kind[n] == "fast"]: send[v, n] ?? 0 == 0'),
        (None, None),
    ],
)
def test_a_ban_on_fast_charging_in_any_of_the_three_specs_takes_effect(town, name, ban):
    if name:
        edited(town, name, ban)
    result = town.spec(**QUICK).simulate()
    assert result.check.passed and result["slow_charging_time"] > 0
    assert (result["fast_charging_time"] > 0) == (name is None)


def test_a_spec_without_a_plan_names_its_level_and_the_time(town):
    edited(town, "taxi_zone_flows.ev", "constraint impossible: all_served[1] <= -1")
    with pytest.raises(evdsl.SpecError) as caught:
        town.spec(**QUICK).simulate()
    assert_said(caught.value, None, "`zone_flows` at 0:00 h has no plan", "infeasible")


def test_an_order_that_was_not_on_offer_is_refused(town):
    edited(town, "taxi_assignment.ev", "report sent = {(1, 99)}")
    path = town.folder / "taxi_assignment.ev"
    path.write_text(path.read_text(encoding="utf-8").replace("report sent = {(v", "report old = {(v"), encoding="utf-8")
    with pytest.raises(evdsl.SpecError) as caught:
        town.spec(**QUICK).simulate()
    assert_said(caught.value, None, "`sent` gives taxi 1")


def stopping_at(words):
    monitor = evdsl.Monitor(progress=lambda message: words in message and monitor.stop.set())
    return monitor


def test_a_stopped_day_reports_what_happened_so_far(town):
    result = town.spec().simulate(monitor=stopping_at("simulating: 1:00 h"))
    assert result.check.passed and "first 1:00 h of 3:00 h" in result.notes[0].message
    assert result["requested_in"].values.tolist() == town.spec().simulate()["requested_in"].values[:2].tolist()
    assert result["accepted"] + result["rejected"] == result["requests"] == result["requested_in"].sum()


def test_a_stop_while_calibrating_gives_no_day(town):
    result = town.spec(**QUICK).simulate(monitor=stopping_at("day 2 of 2"))
    assert result.status == "no_solution" and "before the day began" in result.notes[0].message


@pytest.mark.parametrize("fields", [{}, QUICK])
def test_a_day_without_requests(town, fields):
    result = town.spec(requests=0, **fields).simulate()
    assert result.check.passed and result["requests"] == 0


def test_a_spec_keeps_its_own_reports(town):
    result = town.spec("report taxis = count(cabs.vehicles)\nreport stranded = 9").simulate()
    assert (result["taxis"], result["stranded"]) == (town.taxis, 0)
    assert "`stranded`" in result.warnings[0].message


@pytest.mark.parametrize(
    ("more", "values", "words"),
    [
        ("", {"day.policy": "clever"}, "`policy` is"),
        ("", {"day.demand_error": "-120 %"}, "`demand_error`"),
        ("", {"day.policy": "smart", "day.assignment": "absent.ev"}, "no such file"),
        ("", {"day.policy": "smart", "day.day_plan": None}, "needs the fields"),
        ("", {"day.profile": "gap.csv"}, "without a gap"),
        ("", {"cabs.start": "6 %"}, "can't reach a station"),
        ("", {"city.congestion": 2}, "`congestion`"),
        ("", {"street": "one_way.csv"}, "no path leads"),
        ("var x >= 0", {}, "would ignore"),
        ('require false: "my own test"', {}, "my own test"),
        ('solve { method = "columns" }', {}, "takes no `method`"),
    ],
)
def test_bad_input_is_refused(town, monkeypatch, more, values, words):
    monkeypatch.chdir(town.folder)
    (town.folder / "gap.csv").write_text("step,weight,price\n1,1,1\n3,1,1\n")
    (town.folder / "one_way.csv").write_text(
        "tail,head,time,length\n" + "".join(f"{n},{n + 1},1,1\n" for n in range(12))
    )
    with pytest.raises(evdsl.SpecError) as caught:
        evdsl.loads(town.text + more, values, town.folder).simulate()
    assert assert_said(caught.value, None, words).span


def test_solve_and_simulate_each_point_to_the_other(town):
    with pytest.raises(evdsl.SpecError, match="evdsl simulate"):
        town.spec().solve()
    with pytest.raises(evdsl.SpecError, match="evdsl solve"):
        evdsl.loads("var x >= 0").simulate()


def test_the_command_writes_its_folder(town):
    (town.folder / "day.ev").write_text(town.text, encoding="utf-8")
    words = [sys.executable, ROOT / "cli.py", "simulate", "day.ev", "--seed", "4", "--json", "-o", "out"]
    reports = json.loads(subprocess.run(words, cwd=town.folder, capture_output=True, check=True).stdout)["reports"]
    assert reports["accepted_share"]["rows"] == [[town.spec().simulate(seed=4)["accepted_share"].item()]]
    assert (reports["mean_charge"]["index"], len(reports["mean_charge"]["rows"])) == (["step"], STEPS)
    assert "State of charge" in (town.folder / "out/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("city", ["synthetic", "Barcelona"])
def test_the_shipped_spec_runs_on_either_city(city):
    values = {"policy": "lazy", "requests": 300, "taxis": 5}
    if city != "synthetic":
        values |= {
            name: shared(f"data/tntp/{city}/{city}_{part}.tntp")
            for name, part in [("roads", "net"), ("trips", "trips")]
        }
    result = evdsl.load(ROOT / "specs/taxi_day.ev", values).simulate()
    assert result.check.passed and 0 < result["accepted_share"] < 1 and result["charger_trips"] > 0
