"""A `clock` gives numbered periods their times of day, in all that people read."""

import csv

import fastexcel
import pytest
from support import ROOT, expect_error

import evdsl
from evdsl.ir.times import TimeAxis
from evdsl.output.documents import result_document
from evdsl.output.folder import write_folder
from evdsl.output.render import render
from evdsl.output.report.series import figure_of
from evdsl.output.report.time_ticks import round_times
from evdsl.output.result_workbook import write_result
from evdsl.output.terminal import result_view

NIGHT = """
set T = 5..8
set Vans = 5..6
clock night { periods = T, from = "23:00", step = 40 min }
report load[t in T]: kW = t * 1 kW
report late[t in T if t > 6] = night.start[t]
report size[v in Vans] = v
"""
TIMES = ["23:00", "23:40", "00:20", "01:00"]


@pytest.fixture(scope="module")
def night():
    return evdsl.loads(NIGHT).solve(backend="highs")


def test_only_results_over_the_periods_have_times(night):
    reports = result_document(night)["reports"]
    assert (reports["load"]["times"], reports["late"]["times"]) == (TIMES, TIMES[2:])
    assert "times" not in reports["size"]
    assert night.reports["late"].values == pytest.approx([24 + 1 / 3, 25])


@pytest.mark.parametrize("period", ["min(t for t in T if x[t] > 0.5)", "first({t for t in T if x[t] > 0.5})"])
def test_a_report_may_look_up_the_period_that_the_plan_chooses(period):
    model = "var x[T] >= 0\nconstraint some[t in T if t >= 7]: x[t] >= 1\nminimize all: sum(x[t] for t in T)\n"
    result = evdsl.loads(f"{NIGHT}{model}report begins = night.label[{period}]").solve(backend="highs")
    assert result.reports["begins"].values.item() == "00:20" and not result.warnings


def test_the_terminal_shows_the_times(night):
    assert ["7", "00:20", "7"] in [line.split() for line in render(result_view(night)).splitlines()]


def test_a_chart_runs_on_through_midnight(night):
    chart = figure_of("load", night.reports["load"])
    assert chart.time == TimeAxis(dated=False) and chart.lines[0].x == pytest.approx([23, 23 + 2 / 3, 24 + 1 / 3, 25])
    assert round_times(18, 32, chart.time)[1] == ["18:00\nday 1", "21:00", "00:00\nday 2", "03:00", "06:00"]
    assert round_times(6, 18, chart.time)[1] == ["06:00", "08:00", "10:00", "12:00", "14:00", "16:00", "18:00"]


def test_the_workbook_has_the_times_and_the_csv_files_keep_their_columns(night, tmp_path):
    write_folder(night, tmp_path)
    with (tmp_path / "load.csv").open(encoding="utf-8-sig") as file:
        assert next(csv.reader(file)) == ["t", "load [kW]"]
    write_result(night, tmp_path / "plan.xlsx")
    sheet = fastexcel.read_excel(tmp_path / "plan.xlsx").load_sheet("load").to_polars()
    assert sheet.columns == ["t", "time", "load [kW]"]
    assert [one.seconds // 60 for one in sheet["time"]] == [23 * 60, 23 * 60 + 40, 20, 60]


def test_a_fleets_schedule_and_charge_are_drawn_on_the_clock():
    result = evdsl.load(ROOT / "specs/taxi_day_plan.ev", {"taxis": 8, "first_step": 29}).solve(brief=True)
    schedule, charge = result.figures
    assert schedule.time == charge.time == TimeAxis(dated=False)
    assert {one.start for one in schedule.activities} <= {20, 20.5, 21, 21.5}
    assert max(one.end for one in schedule.activities) == 22
    assert charge.lines[0].x == pytest.approx([20, 20.5, 21, 21.5, 22])


@pytest.mark.parametrize("fields", ["from = -1 h", "from = 6 h, step = 0 min", "from = 6 h, step = 1e9 h"])
def test_a_start_or_step_that_is_no_time_is_refused(fields):
    expect_error(f"set T = 1..2\nclock day {{ periods = T, {fields} }}", 2, "must")
