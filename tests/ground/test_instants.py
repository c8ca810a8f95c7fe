"""Dates with a time of day: their arithmetic, their spellings, and the two clock changes."""

import json
import pickle
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import entries, expect_error, solve
from support.library import reports

import evdsl
from evdsl.ir import times
from evdsl.output.documents import dumps, result_document

BERLIN = 'solve { zone = "Europe/Berlin" }\n'


def table(*stamps, key="time: datetime"):
    rows = "\n".join(f'"{stamp}",{number}' for number, stamp in enumerate(stamps, 1))
    return f'table log key ({key}) {{ n }} = """\ntime,n\n{rows}\n"""\n'


@pytest.mark.parametrize(
    "stamp",
    [
        "2025-03-01T17:00:00+01:00",
        "2025-03-01T16:00Z",
        "2025/03/01 16:00:00+00",
        "Sat, 01 Mar 2025 16:00:00 GMT",
        "01.03.2025 17:00 (CET)",
        "1 Mar 2025 5:00 PM",
        "2025-03-01 11:00:00.000 -0500",
        "2025-03-01 21:30 UTC+5:30",
        "20250301T160000Z",
    ],
)
@pytest.mark.parametrize("key", ["time", "time: datetime"])
def test_one_instant_is_one_key(stamp, key):
    found = reports(BERLIN + table(stamp, key=key) + 'report n = log.n["2025-03-01 17:00"]\nreport at = first(log)')
    assert (found["n"], found["at"]) == (1, "2025-03-01T17:00:00+01:00")


def test_arithmetic_counts_the_time_that_passes():
    found = reports(
        BERLIN
        + """
        param eve: datetime = "2024-03-30 18:00"
        param opens: h = "06:30"
        param due: datetime = {"a": "2024-03-31 06:00", "b": "2024-10-27"}
        report night = due["a"] - eve
        report later = eve + 1 day - opens
        report latest = max(eve, due["a"], "2024-01-01 00:00")
        report earliest = min(due[k] for k in {"a", "b"})
        report fallback = due["c"] ?? "2024-07-01 12:00"
        report before = eve < "2024-03-31"
        """
    )
    assert found == {
        "night": 11,
        "later": "2024-03-31T12:30:00+02:00",
        "latest": "2024-03-31T06:00:00+02:00",
        "earliest": "2024-03-31T06:00:00+02:00",
        "fallback": "2024-07-01T12:00:00+02:00",
        "before": True,
        "warnings": "",
    }


def test_clock_times_compare_as_times():
    found = reports("""
        set Opens = {"9:30", "10:00", "8:15 PM"}
        report early = count(t for t in Opens if t < "12:00")
        report same = count((a, b) for a in Opens, b in {"09:30", "20:15"} if a == b)
        report long = 10 h > "9:30"
    """)
    assert (found["early"], found["same"], found["long"]) == (2, 2, True)


@pytest.mark.parametrize("order", [1, -1])
def test_the_order_of_the_rows_settles_the_repeated_hour(order):
    clocks = ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"][::order]
    text = table(*(f"2024-10-27 {clock}" for clock in clocks)) + "report since[t in log]: h = t - min(log)"
    assert list(reports(BERLIN + text)["since"].values()) == [0, 0.5, 1, 1.5, 2, 2.5][::order]


def test_each_series_of_a_long_table_has_its_own_repeated_hour():
    rows = "\n".join(f"2024-10-27 0{hour}:00,{site}" for hour in (1, 2, 2, 3) for site in "ab")
    text = f'table log key (time, site) = """\ntime,site\n{rows}\n"""\nreport hours = count({{t for (t, _) in log}})'
    assert reports(BERLIN + text)["hours"] == 4


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (BERLIN + table("2024-10-27 01:00", "2024-10-27 02:30"), ("2024-10-27 02:30", "occurs twice", "+02:00")),
        (BERLIN + table("2024-03-31 02:30"), ("2024-03-31 02:30", "does not exist")),
        (BERLIN + 'param p: datetime = "2024-10-27 02:30"', ("occurs twice",)),
        (table("2024-03-01 02:30", "2024-03-01T03:00Z"), ("has no offset",)),
        (table("2024-03-01T03:00Z", "2024-03-01T04:00+01:00"), ("is repeated",)),
        (table("01/02/2024 10:00"), ("could mean 2024-02-01 or 2024-01-02",)),
        (table("2024-03-01 10:00 IST"), ("IST",)),
        (table("soon"), ("not a date and time",)),
        (table("2024-03-01 10:00") + 'report r = log.n["2024-03-01T10:00Z"] ?? 0', ("has no offset",)),
        (table("2024-03-01 10:00") + "report r = first(log) + 3", ("only a duration",)),
        (table("2024-03-01 10:00") + "report r = 2 * first(log)", ("is a date and time",)),
        (table("2024-03-01 10:00") + "report r = first(log) + first(log)", ("is a date and time",)),
        (table("2024-03-01 10:00") + "report r = first(log) + 1e9 h", ("outside the years",)),
        (table("2024-03-01T10:00Z", key="time") + 'report r = first(log) > "17:00"', ("has no date",)),
        (table("2024-03-01T10:00Z", key="time") + "report r = last(log) - first(log)", ("`datetime`",)),
        (table("2024-03-01 10:00") + "var x: h\nconstraint c: first(log) + x <= last(log)", ("data only",)),
        ('solve { zone = "Berlin" }', ("unknown time zone", "Europe/Berlin")),
    ],
)
def test_a_doubtful_time_is_an_error(text, words):
    expect_error(text, None, *words)


def test_without_a_zone_dates_stay_the_text_that_they_were():
    text = table("2024-03-15 08:30", "2024-04-01 09:00", key="time")
    found = reports(text + 'report n[t in log if t < "2024-04"] = log.n[t]\nreport at = log.n["2024-04-01 09:00"]')
    assert (found["n"], found["at"]) == ({"2024-03-15 08:30": 1}, 2)
    found = reports(table("2025-06-01T02:00:00+02:00", key="time") + "report n[t in log] = log.n[t]")
    assert found["n"] == {"2025-06-01T02:00:00+02:00": 1}


def test_a_result_keeps_its_offsets_in_json_in_a_pickle_and_as_a_plan():
    spec = evdsl.loads(BERLIN + table("2024-10-27T00:30Z", "2024-10-27T01:30Z") + "var x[log] in [1, 1]")
    result = pickle.loads(pickle.dumps(spec.solve(backend="highs")))
    rows = json.loads(dumps(result_document(result)))["variables"]["x"]["rows"]
    assert rows == [["2024-10-27T02:30:00+02:00", 1], ["2024-10-27T02:30:00+01:00", 1]]
    assert spec.verify({"x": result["x"]}).passed


def test_times_from_python_and_parquet_keep_their_zone(tmp_path):
    moment = datetime(2024, 7, 1, 9, tzinfo=ZoneInfo("America/Chicago"))
    frame = pl.DataFrame({"time": [moment], "n": [1]})
    frame.write_parquet(tmp_path / "log.parquet")
    text = 'param p: datetime = "2000-01-01"\ntable log key (time) { n } = "log.parquet"\n'
    text += "report at = {t for t in log if t == p}"
    for values in ({}, {"log": frame}, {"log": {"time": [moment], "n": [1]}}):
        result = solve(BERLIN + text, folder=tmp_path, values={"p": moment, **values})
        assert entries(result.reports["at"]) == {("2024-07-01T16:00:00+02:00",): 1}


@settings(max_examples=60, deadline=None)
@given(
    st.sampled_from(["Europe/Dublin", "America/Santiago", "Australia/Lord_Howe", "Asia/Kathmandu", "America/Havana"]),
    st.datetimes(datetime(2020, 1, 1), datetime(2026, 1, 1)),
)
def test_wall_times_are_read_as_the_standard_library_reads_them(name, start):
    zone = ZoneInfo(name)
    walls = [start + timedelta(minutes=1433 * k) for k in range(370)]
    found = times.readings_of(np.array([times.count_of(wall) for wall in walls]), zone)
    for fold in (0, 1):
        wanted = [times.count_of(wall.replace(tzinfo=zone, fold=fold).astimezone(UTC)) for wall in walls]
        assert found[fold].tolist() == wanted


def test_a_text_report_holds_values():
    found = reports("""
        var power[t in 1..2]: kW in [0, t * 11 kW]
        maximize total: sum(power[t] for t in 1..2)
        report said[t in 1..2] = if power[t] > 15 kW then "{power[t]} in period {t}" else "{unknown} {}"
    """)
    assert found["said"] == {1: "{unknown} {}", 2: "22 kW in period 2"}


def test_a_component_can_ask_whether_an_input_is_a_decision_and_name_a_unit():
    found = reports('var x in [0, 1]\nreport a = varies(2 * x)\nreport b = varies(2)\nreport c: EUR = 3 * unit("kEUR")')
    assert (found["a"], found["b"], found["c"]) == (True, False, 3000)
