"""Calendars, and time series that are laid onto them."""

import json

import pytest
from support import expect_error, solve
from support.library import reports

from evdsl.output.documents import dumps, result_document
from evdsl.output.folder import write_folder


def calendar(first="2025-01-01", last="2025-01-01 02:00", step="1 h", zone="Europe/Berlin"):
    return f'calendar days {{ from = "{first}", until = "{last}", step = {step}, zone = "{zone}" }}\n'


def laid(rows, column="load: kW", more="", **fields):
    text = f'table meter key (t) {{ {column} }} = resample("""\n{rows}\n""", days{more})\n'
    return calendar(**fields) + text + f"report r[t in meter] = meter.{column.partition(':')[0]}[t]"


@pytest.mark.parametrize(
    ("first", "last", "count", "hours"),
    [("2024-10-27", "2024-10-28", 100, [0, 1, 2, 2, 3]), ("2024-03-31", "2024-04-01", 92, [0, 1, 3, 4, 5])],
)
def test_a_day_on_which_the_clocks_change(first, last, count, hours):
    found = reports(calendar(first, last, "15 min") + "report hour[t in days.periods] = days.hour[t]")["hour"]
    assert (len(found), list(found.values())[:20:4]) == (count, hours)


def test_a_step_of_a_day_is_a_local_day():
    names = ("duration", "weekday", "day", "month", "date", "end")
    text = "".join(f"report {name}[t in days.periods] = days.{name}[t]\n" for name in names)
    found = reports(calendar("2024-03-30", "2024-04-01 12:00", "1 day") + text)
    assert [list(found[name].values()) for name in names] == [
        [24, 23, 12],
        [6, 7, 1],
        [30, 31, 1],
        [3, 3, 4],
        ["2024-03-30", "2024-03-31", "2024-04-01"],
        ["2024-03-31T00:00:00+01:00", "2024-04-01T00:00:00+02:00", "2024-04-01T12:00:00+02:00"],
    ]


def test_a_table_that_was_read_before_the_calendar_takes_its_zone():
    text = 'table log key (at) { n } = """\nat,n\n2025-01-01 01:00,7\n"""\nwhen count(log) > 0 { }\n' + calendar()
    assert reports(text + "report n[t in days.periods] = log.n[days.start[t]] ?? 0")["n"] == {1: 0, 2: 7}


def test_a_calendar_without_a_zone_takes_the_specs():
    text = 'solve { zone = "Asia/Tokyo" }\ncalendar d { from = "2025-01-01", until = "2025-01-02" }\n'
    assert reports(text + "report at = d.start[1]")["at"] == "2025-01-01T00:00:00+09:00"


def test_results_over_the_periods_have_their_times(tmp_path):
    result = solve(calendar() + "var x[days.periods] in [1, 1]")
    stamps = ["2025-01-01T00:00:00+01:00", "2025-01-01T01:00:00+01:00"]
    assert json.loads(dumps(result_document(result)))["variables"]["x"]["times"] == stamps
    assert write_folder(result, tmp_path) == ()
    assert (tmp_path / "x.csv").read_text().split() == ["periods,time,x", f"1,{stamps[0]},1.0", f"2,{stamps[1]},1.0"]
    assert ">00:30<" in (tmp_path / "report.html").read_text()


HALVES = "2025-01-01 00:00,2\n2025-01-01 00:30,4\n2025-01-01 01:00,6\n2025-01-01 01:30,10"
ENDS = "2025-01-01 00:30,2\n2025-01-01 01:00,4\n2025-01-01 01:30,6\n2025-01-01 02:00,10"


@pytest.mark.parametrize(
    ("text", "values"),
    [
        (laid(f"time,load\n{HALVES}"), [3, 8]),
        (laid(HALVES), [3, 8]),
        (laid("time,load\n" + "\n".join(HALVES.split("\n")[::-1])), [3, 8]),
        (laid(f"time,load\n{HALVES}", step="40 min"), [2.5, 5, 9]),
        (laid(f"time,load [MW]\n{HALVES}"), [3000, 8000]),
        (laid(f"time,kWh\n{HALVES}"), [6, 16]),
        (laid(f"time,use\n{HALVES}", "use: kWh"), [6, 16]),
        (laid(f"time,use\n{HALVES}", "use: kWh", step="20 min"), [4 / 3, 2, 8 / 3, 4, 16 / 3, 20 / 3]),
        (laid(f"time,kw\n{HALVES}", "use: kWh"), [3, 8]),
        (laid(f"time,riders\n{HALVES}", "riders", ', "total"'), [6, 16]),
        (laid(f"period_end,load\n{ENDS}"), [3, 8]),
        (laid("date,time,load\n" + HALVES.replace(" ", ",")), [3, 8]),
        (laid("date,hour ending,load\n2025-01-01,1,3\n2025-01-01,2,8"), [3, 8]),
        (laid("start,end,load\n2024-12-01 00:00,2025-01-01 00:30,2\n2025-01-01 00:30,2026-01-01 00:00,4"), [3, 4]),
        (laid("time (UTC),load\n2024-12-31 23:00,3\n2025-01-01 00:00,8"), [3, 8]),
        (laid("time,load\n2024-12-31 18:00,3\n2024-12-31 19:00,8", more=', "mean", "America/New_York"'), [3, 8]),
        (laid("month,use\n2024-12-01,1\n2025-01-01,744", "use: kWh"), [1, 1]),
    ],
)
def test_a_series_keeps_its_mean_or_its_total(text, values):
    assert list(reports(text)["r"].values()) == pytest.approx(values)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (laid(HALVES.replace("2025-01-01 01:00,6\n", "")), ("gap", "from 2025-01-01 01:00 until 2025-01-01 01:30")),
        (laid(HALVES.replace(",6", ",")), ("gap", "from 2025-01-01 01:00 until 2025-01-01 01:30")),
        (laid(HALVES, last="2025-01-01 03:00"), ("gap", "from 2025-01-01 02:00 until 2025-01-01 03:00")),
        (laid(HALVES + "\n2025-01-01 01:30,9"), ("repeats the time",)),
        (laid(HALVES.replace(",6", ",six")), ("`six`", "not a number")),
        (laid("date,hour,load\n2025-01-01,1,3\n2025-01-01,2,8"), ("beginning or its end",)),
        (laid("n,load\n1,2"), ("no column of times",)),
        (laid("time,a,b\n2025-01-01,1,2"), ("one column `load`",)),
        (calendar(last="2024-01-01"), ("`until` must be after",)),
        (calendar(first="2024-03-31 02:30"), ("does not exist",)),
        (calendar(zone="Mars"), ("unknown time zone",)),
        (calendar(step="1 s", last="2500-01-01"), ("too large",)),
    ],
)
def test_faults_are_named(text, words):
    expect_error(text, None, *words)
