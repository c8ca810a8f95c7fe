"""Depots: published sessions against their answers, and small cases that were worked out by hand."""

import csv
from datetime import datetime

import numpy as np
import pytest
from support import entries, expect_error, shared, solve

import evdsl
from evdsl.methods import split

NIGHT = """
calendar days { from = "2025-01-06 18:00", until = "2025-01-07 06:00", zone = "Europe/Berlin" }
tariff bill { calendar = days, price[t in days.periods] = (if days.hour[t] < 2 then 0.1 else 0.3) * 1 EUR/kWh %s }
"""
VAN = "name,arrives,leaves,need\nvan,18:00,06:00,30"


def spec(visits=VAN, fields="", more="", tariff="", calendar=NIGHT):
    depot = f'depot yard {{ calendar = days, tariff = bill, power = 10 kW, visits = """\n{visits}\n""" {fields} }}\n'
    return calendar % tariff + depot + more + ("" if "minimize" in more else "\nminimize cost: bill.total")


def column(result, table, name):
    return {key[0]: value for key, value in entries(result.tables[f"yard.{table}"][name]).items()}


def rows_of(name):
    return list(csv.DictReader(shared(f"data/sessions/{name}.csv").read_text().splitlines()))


@pytest.mark.parametrize("number", range(3))
def test_published_sessions(number):
    row = rows_of("answers")[number]
    station = "stationID" if row["file"].endswith(".json") else "Station_Name"
    result = solve(
        f"""
        calendar c {{ from = "{row["first_start_utc"]}", until = "{row["last_end_utc"]}", step = 1 day }}
        depot yard {{ calendar = c, visits = "{row["file"]}", power = 1 MW, columns = {{"{station}": "name"}} }}
        set Distinct = {{(yard.visit.vehicle[v], yard.visit.arrives[v], yard.visit.leaves[v]) for v in yard.visit}}
        report stations = count({{yard.visit.vehicle[v] for v in yard.visit}})
        report duplicate_rows = count(yard.visit) - count(Distinct)
        report rows_without_end = {row["rows"]} - count(v for v in yard.visit if yard.visit.leaves[v] >= c.start[1])
        report first_start_utc = min(yard.visit.arrives[v] for v in yard.visit)
        report last_end_utc = max(yard.visit.leaves[v] for v in yard.visit)
        report rows = count(yard.visit)
        report total_kwh = sum(yard.visit.need[v] for v in yard.visit)
        report zero_kwh_rows = count(v for v in yard.visit if yard.visit.need[v] == 0)
        report plugged_hours = sum(yard.visit.leaves[v] - yard.visit.arrives[v] for v in yard.visit)
        report end_not_after_start = count(v for v in yard.visit if yard.visit.leaves[v] <= yard.visit.arrives[v])
        report peak_plugged = max(
          count(w for w in yard.visit if yard.visit.arrives[w] <= yard.visit.arrives[v] < yard.visit.leaves[w])
          for v in yard.visit
        )
        report last_start_utc = max(yard.visit.arrives[v] for v in yard.visit)
        """,
        folder=shared("data/sessions"),
    )
    for name in row.keys() - {"file", "reading"}:
        found = result.reports[name].values.item()
        if name.endswith("_utc"):
            assert found.moment == datetime.fromisoformat(row[name]), name
        else:
            assert found == pytest.approx(float(row[name]), abs=6e-4), name
    assert not [one for one in result.warnings if "ignored" in one.message or "both count" in one.message]


def test_a_repeated_session_is_warned_of_and_one_without_an_end_is_refused():
    result = solve(spec(f"{VAN}\nvan,18:00,06:00,30"))
    assert result.objective == pytest.approx(2 * (0.1 * 20 + 0.3 * 10))
    assert ["1 visit has the name and times of an earlier one" in one.message for one in result.warnings] == [True]
    expect_error(spec(f"{VAN}\nother,19:00,,5"), None, "has no `leaves`")


def test_a_vehicle_that_arrives_below_its_reserve_feeds_back_only_above_it():
    # It can hold 50 kWh by 22:00. Energy fetches 1 EUR/kWh in the next two hours, when it may sell down to 45.
    visits = "name,arrives,leaves,arrival_soc,target_soc\nvan,18:00,06:00,20,100"
    prices = "param p[t in days.periods] = (if t in 5..6 then 1 else 0.1) * 1 EUR/kWh\n"
    calendar = (
        NIGHT.partition("tariff")[0] + prices + "tariff bill { calendar = days, price = p, export_price = p %s }\n"
    )
    result = solve(spec(visits, ", battery = 50 kWh, discharge = 10 kW, reserve = 90 %", calendar=calendar))
    assert result.objective == pytest.approx(0.1 * 45 - 5)


@pytest.mark.parametrize("number", range(2))
def test_published_sessions_have_their_least_bills(number):
    row = rows_of("depot")[number]
    result = solve(
        f"""
        calendar c {{ from = "{row["from"]}", until = "{row["until"]}", step = 15 min, zone = "{row["zone"]}" }}
        tariff bill {{ calendar = c, file = "tariffs/{row["tariff"]}" }}
        depot yard {{ calendar = c, tariff = bill, visits = "sessions/{row["visits"]}", power = {row["power_kw"]} kW }}
        minimize cost: bill.energy_cost + bill.demand_cost
        """,
        folder=shared("data"),
    )
    assert result.objective == pytest.approx(float(row["energy_and_demand_usd"]), abs=0.005)
    assert sum(column(result, "sessions", "energy").values()) == pytest.approx(float(row["delivered_kwh"]))


@pytest.mark.parametrize(
    ("visits", "fields"),
    [
        (VAN, ""),
        ("Vehicle;Arrival Time;Departure;Energy (Wh)\nvan;6:00 PM;6:00 AM;30000", ""),
        ("id,start,end,kWh\nvan,2025-01-06T17:00Z,2025-01-07 06:00,30", ""),
        ("van,date,plug in,plug out,energy_kwh\nvan,2025-01-06,18:00,06:00,30", ""),
        ("name,arrives,leaves,arrival_soc,target_soc,battery\nvan,18:00,06:00,20,80,50", ""),
        ("name,arrives,leaves,soc\nvan,18:00,06:00,0.4", "battery = 50 kWh"),
        ("name,arrives,leaves,soc\nvan,18:00,06:00,30 %", "battery = 60 kWh, target = 80 %"),
        ("name,arrives,leaves,need,days\nvan,18:00,06:00,30,mon\ncar,18:00,06:00,9,weekends", ""),
    ],
)
def test_one_visit_in_many_spellings(visits, fields):
    result = solve(spec(visits, fields))
    assert (result.objective, column(result, "sessions", "energy")) == (pytest.approx(5), {"van": pytest.approx(30)})
    assert column(result, "comparison", "cost")["unmanaged"] == pytest.approx(9)


def test_a_part_of_a_period_allows_its_part_of_the_energy():
    result = solve(spec("name,arrives,leaves,need\nvan,00:45,01:30,30"))
    assert [column(result, "shortfalls", name)["van"] for name in ("delivered", "cut")] == pytest.approx([7.5, 22.5])
    assert [column(result, "sessions", name)["van"][11:] for name in ("start", "end")] == [
        "00:45:00+01:00",
        "01:30:00+01:00",
    ]
    assert "gets 7.5 of 30 kWh" in result.warnings[0].message


def test_a_daily_visit_that_the_calendar_cuts_goes_on_at_its_start():
    result = solve(spec(calendar=NIGHT.replace("06 18:00", "06").replace("07 06:00", "09")))
    assert result.objective == pytest.approx(15)
    energy = column(result, "sessions", "energy")
    assert energy["van 2025-01-05"] + energy.get("van 2025-01-08", 0) == pytest.approx(30)
    assert column(result, "comparison", "energy") == pytest.approx({"planned": 90, "unmanaged": 90})


def test_a_dated_visit_that_the_calendar_cuts_needs_its_share():
    result = solve(spec("name,arrives,leaves,need\na,2025-01-07 04:00,2025-01-07 12:00,40\nb,2025-02-01,2025-02-02,1"))
    assert column(result, "sessions", "energy") == pytest.approx({"a": 10})
    assert [one.message.split()[2] for one in result.warnings] == ["lies", "reaches"]


def test_two_visits_share_a_plug_within_a_period():
    visits = "name,arrives,leaves,need\na,18:00,18:20,3\nb,18:30,19:00,5"
    assert column(solve(spec(visits, "plugs = 1")), "sessions", "plug") == {"a": 1, "b": 1}
    assert evdsl.loads(spec(visits.replace("18:30", "18:10"), "plugs = 1")).solve().status == "infeasible"


@pytest.mark.slow
@pytest.mark.parametrize("method", ["split", "direct", "search"])
@pytest.mark.parametrize(("cost", "plugs", "total"), [(1, 3, 6 + 3), (5, 1, 14 + 5)])
def test_the_plugs_are_a_decision(method, cost, plugs, total):
    more = f"minimize cost: bill.total + {cost} EUR * n"
    text = "var n: integer in [0, 9]\n" + spec(
        "name,count,arrives,leaves,need\nvan,3,18:00,06:00,20", "plugs = n", more
    )
    result = evdsl.loads(text).solve(method=method)
    assert (result.objective, result.variables["n"].values.item()) == pytest.approx((total, plugs))


def test_the_connection_binds_with_the_base_load_and_may_be_a_decision():
    assert solve(spec(fields="connection = 8 kW, base_load = 3 kW")).objective == pytest.approx(7 + 9.6)
    meter = 'base_load = """\ntime,kWh\n2025-01-06 12:00,36\n2025-01-07 00:00,36\n"""'
    text = "var size: kW\n" + spec(fields=f"connection = size, {meter}", more="minimize least: size")
    assert solve(text).objective == pytest.approx(5.5)


def test_a_shortfall_at_a_cost_takes_the_place_of_no_plan():
    assert evdsl.loads(spec(fields="connection = 2 kW")).solve().status == "infeasible"
    result = solve(spec(fields="connection = 2 kW, shortfall_cost = 1 EUR/kWh"))
    assert (result.terms["yard.shortfall"], column(result, "shortfalls", "unmet")["van"]) == pytest.approx((6, 6))


def test_the_curve_slows_the_last_of_the_charge():
    # From 70 %, an hour at 10 kW brings 5 kWh in 30 min and 2.5 kWh in the rest. The second hour brings 5 kWh.
    visits = "name,arrives,leaves,soc\nvan,00:00,%s,70"
    fields = "battery = 50 kWh, curve = [(0 %, 100 %), (80 %, 50 %)]"
    result = solve(spec(visits % "06:00", fields))
    assert result.objective == pytest.approx(12.5 * 0.1 + 2.5 * 0.3)
    assert column(result, "comparison", "peak")["unmanaged"] == pytest.approx(7.5)
    assert column(solve(spec(visits % "02:00", fields)), "shortfalls", "cut")["van"] == pytest.approx(2.5)


@pytest.mark.slow
def test_many_days_with_a_curve_and_few_plugs_get_a_plan_from_the_guides(monkeypatch):
    monkeypatch.setattr(split, "_PROVABLE", 0)
    visits = "name,count,arrives,leaves,soc\nvan,3,18:00,06:00,60\ncar,2,20:30,08:00,75"
    fields = "battery = 50 kWh, plugs = 2, curve = [(80 %, 50 %), (90 %, 25 %)]"
    result = evdsl.loads(spec(visits, fields, calendar=NIGHT.replace("07 06:00", "12 12:00"))).solve()
    assert result.objective < column(result, "comparison", "cost")["unmanaged"]
    # The last tenth comes at 2.5 kW, and the one before at 5 kW.
    charge, stored = (result.variables[f"yard.{name}"].values for name in ("charge", "stored"))
    assert [charge[stored - charge >= level - 1e-6].max() for level in (40, 45)] == pytest.approx([5, 2.5])


def test_a_vehicle_feeds_back_down_to_its_reserve():
    visits = "name,arrives,leaves,soc,target_soc,battery\nvan,18:00,02:00,50,50,40"
    fields = "discharge = 10 kW, reserve = 25 %, efficiency = 80 %"
    selling = "export_price[t in days.periods] = (if days.hour[t] < 2 then 0 else 0.3) * 1 EUR/kWh"
    result = solve(spec(visits, fields, tariff=selling))
    assert result.objective == pytest.approx(10 / 0.8 * 0.1 - 10 * 0.8 * 0.3)


def test_nothing_charges_and_discharges_at_once_even_where_that_would_pay():
    more = "storage store { depot = yard, size = 5 kWh, power = 20 kW, efficiency = 64 % }"
    text = spec(fields="discharge = 10 kW, efficiency = 80 %", more=more, tariff="surcharge = -1 EUR/kWh")
    result = solve(text.replace("06 18:00", "07 02:00"))
    for one, other in (("yard.charge", "yard.feedback"), ("store.charge", "store.discharge")):
        both = np.array([result.variables[name].values for name in (one, other)])
        assert both.min(axis=0).max() < 1e-6
    assert result.variables["store.discharge"].values.max() > 1


def test_storage_moves_cheap_energy_and_its_size_is_a_decision():
    more = "storage store { depot = yard, size = 9 kWh, efficiency = 81 % }"
    result = solve(spec(more=more))
    assert result.objective == pytest.approx(5 + 10 * 0.1 - 8.1 * 0.3)
    assert column(result, "comparison", "cost")["unmanaged"] == pytest.approx(9)
    more = "var kwh: kWh in [0, 50]\nstorage store { depot = yard, size = kwh, efficiency = 100 % }\n"
    result = solve(spec(more=more + "minimize cost: bill.total + 0.05 EUR/kWh * kwh"))
    assert (result.objective, result.variables["kwh"].values.item()) == pytest.approx((3.5, 10))


def test_solar_is_used_sold_or_curtailed_and_its_size_is_a_decision():
    sun = "profile[t in days.periods] = if days.hour[t] == 5 then 0.5 else 0"
    more = f"solar roof {{ depot = yard, size = 40 kW, {sun} }}\nreport lost = roof.curtailed"
    result = solve(spec(fields="export_limit = 4 kW", more=more, tariff="export_price = 0.05 EUR/kWh"))
    assert (result.objective, result.reports["lost"].values.item()) == pytest.approx((2 - 0.2, 6))
    assert column(result, "comparison", "cost")["unmanaged"] == pytest.approx(9 - 0.2)
    more = f"var kwp: kW >= 0\nsolar roof {{ depot = yard, size = kwp, {sun} }}\n"
    result = solve(spec(more=more + "minimize cost: bill.total + 0.1 EUR/kW * kwp"))
    assert (result.objective, result.variables["kwp"].values.item()) == pytest.approx((4, 20))


@pytest.mark.parametrize(
    ("heading", "noon", "size"), [("share", "50 %", ""), ("output [kW]", 2, "profile_size = 4 kW")]
)
def test_a_solar_profile_may_be_a_time_series(heading, noon, size):
    rows = f"start,end,{heading}\n2025-01-06 00:00,2025-01-07 05:00,0\n2025-01-07 05:00,2025-01-07 12:00,{noon}"
    more = f'solar roof {{ depot = yard, size = 10 kW, profile = """\n{rows}\n""" {size} }}'
    assert solve(spec(more=more)).objective == pytest.approx(2 + 5 * 0.3)


def test_the_curve_holds_for_a_vehicle_that_also_feeds_back():
    # In the two cheap hours it gains 5 kWh at 10 kW and then 7.5 kWh at 5 kW, and it sells that later.
    visits = "name,arrives,leaves,soc,target_soc,battery\nvan,00:00,06:00,70,70,50"
    fields = "discharge = 10 kW, curve = [(80 %, 50 %)]"
    selling = "export_price[t in days.periods] = (if days.hour[t] < 2 then 0 else 0.3) * 1 EUR/kWh"
    assert solve(spec(visits, fields, tariff=selling)).objective == pytest.approx(12.5 * (0.1 - 0.3))


def test_a_feeder_carries_the_depots_load():
    grid = 'feeder grid { file = "ieee33", periods = days.periods, supply_limit = 3720 kW }\n'
    result = solve(
        spec(fields="feeder = grid, bus = 2", calendar=NIGHT + grid.replace(" }", ', flow = "lindistflow" }'))
    )
    assert result.objective == pytest.approx(7)
    assert result.reports["grid.ac_voltage"].starts()[0] == "2025-01-06T18:00:00+01:00"
    assert any(figure.time for figure in result.figures if figure.topic == "Feeder")


def test_visits_may_be_a_table_of_the_spec():
    stays = """
        param back[k in 1..2] = days.start[k]
        table stays key (name) { arrives: datetime, leaves: datetime, need: kWh } =
          rows(1..2, back, "2025-01-07 02:00", 20 kWh)
        depot yard { calendar = days, tariff = bill, visits = stays, power = 10 kW }
        minimize cost: bill.total
    """
    assert solve(NIGHT % "" + stays).objective == pytest.approx(4)


@pytest.mark.parametrize(
    ("visits", "fields", "words"),
    [
        ("name,arrives,need\nvan,18:00,3", "", ("no column `leaves`",)),
        ("name,arrives,leaves\nvan,18:00,06:00", "", ("has no `need`",)),
        ("name,arrives,leaves,soc\nvan,18:00,06:00,40", "", ("has no `battery`",)),
        ("name,arrives,leaves,need\nvan,18:00,,3", "", ("has no `leaves`",)),
        ("name,arrives,leaves,need\nvan,18:00,06:00,-3", "", ("is negative",)),
        ("name,arrives,leaves,need\nvan,1800,600,3", "", ("not a time of day",)),
        ("name,arrives,leaves,need\nvan,2025-01-07 01:00,2025-01-06 23:00,3", "", ("before the visit arrives",)),
        ("name,arrives,leaves,need\nvan,2024-10-27 02:30,2025-01-06 23:00,3", "", ("occurs twice",)),
        ("name,arrives,leaves,need\nvan,2024-01-06 01:00,2024-01-06 23:00,3", "", ("no visit lies within",)),
        (VAN, "plugs = 1.5", ("whole number",)),
        (VAN, "curve = [(80 %, 50 %)]", ("needs a `battery`",)),
        (VAN, "base_load = 5", ("a power",)),
        (VAN, "bus = 3", ("go together",)),
    ],
)
def test_faults_are_named(visits, fields, words):
    expect_error(spec(visits, fields), None, *words)
