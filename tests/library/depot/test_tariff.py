"""Tariffs: published prices and records against their answers, and bills that were worked out by hand."""

import csv
import json
from datetime import datetime, timedelta

import numpy as np
import pytest
from support import expect_error, shared, solve
from support.library import reports

from evdsl.data.readers import Argument
from evdsl.diagnostics import Source, Span
from evdsl.library.depot.grids import cells_in
from evdsl.library.depot.layouts import with_header

WINTER = 'calendar days { from = "2025-01-01", until = "2025-03-01", step = 1 h, zone = "Europe/Berlin" }\n'
# 100 kW all January, but 200 kW on its Fridays at 17:00, and 50 kW all February: 74,900 and 33,600 kWh.
LOAD = """
bill.load[t] += (if days.month[t] == 2 then 50 kW else if days.weekday[t] == 5 and days.hour[t] == 17 then 200 kW
  else 100 kW) for t in days.periods
report energy = bill.energy_cost
report demand = bill.demand_cost
report fixed = bill.fixed_cost
report total = bill.total
"""
ENERGY = 74_900 + 33_600


def answers(folder):
    return list(csv.DictReader(shared(f"data/{folder}/answers.csv").read_text().splitlines()))


def billed(fields, folder=".", load=LOAD):
    found = reports(f"{WINTER}tariff bill {{ calendar = days, {fields} }}{load}", folder)
    assert found["total"] == pytest.approx(found["energy"] + found["demand"] + found["fixed"])
    return found


@pytest.mark.parametrize("number", [*range(5), *(pytest.param(k, marks=pytest.mark.slow) for k in (5, 6)), 7])
def test_published_prices(number):
    rows = answers("prices")
    row = rows[number] if number < 7 else rows[5] | {"file": "ercot_dam_2025_HB_WEST.csv"}
    step = timedelta(minutes=int(row["step_min"]))
    until = (datetime.fromisoformat(row["last_start_utc"]) + step).isoformat()
    area = f', area = "{row["series"]}"' * (number in (0, 2, 3, 5, 6))
    unit = row["unit"].replace("p/", "GBP/")
    result = solve(
        f"""
        calendar c {{
          from = "{row["first_start_utc"]}", until = "{until}", step = {row["step_min"]} min, zone = "{row["zone"]}"
        }}
        tariff bill {{ calendar = c, prices = "{row["file"]}"{area} }}
        report price[t in c.periods]: {unit} = bill.price[t]
        """,
        folder=shared("data/prices"),
    )
    prices = result.reports["price"].values * (100 if unit != row["unit"] else 1)
    starts = result.reports["price"].starts()
    assert (len(prices), (prices < 0).sum()) == (int(row["priced_intervals"]), int(row["negative_intervals"]))
    assert not [one for one in result.warnings if "ignored" in one.message]
    # The calendar runs from the first start to the last, and a gap in it would have been an error.
    assert starts[-1].moment == datetime.fromisoformat(row["last_start_utc"]) and row["gaps_inside"] == "0"
    assert prices.mean() == pytest.approx(float(row["mean"]), abs=6e-5)
    for name, place in (("min", prices.argmin()), ("max", prices.argmax())):
        assert prices[place] == pytest.approx(float(row[name]))
        assert starts[place].moment == datetime.fromisoformat(row[f"{name}_start_utc"])
    for change in ("spring", "autumn"):
        day = prices[[start.startswith(row[f"{change}_day"]) for start in starts]]
        assert len(day) * step == timedelta(hours=float(row[f"{change}_hours"]))
        assert not len(day) or day.mean() == pytest.approx(float(row[f"{change}_mean"]), abs=6e-5)


@pytest.mark.parametrize("number", [0, 1, 2, 4, pytest.param(5, marks=pytest.mark.slow)])
def test_every_row_of_published_prices_is_seen(number):
    row = answers("prices")[number]
    path = shared(f"data/prices/{row['file']}")
    grid = with_header(cells_in(Argument(Span(Source("spec"), 1, 1, 1, 1), str(path))))
    assert grid.size == int(row["data_rows"])


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ('prices = "entsoe_DE-LU_2024_part.csv"', ("gap", "from 2024-10-04 00:00 until 2024-10-05 00:00")),
        ('prices = "entsoe_DE-LU_2024_part.csv", area = "FR"', ("no series `FR`",)),
        ('prices = "nordpool_elspot_2018.csv"', ("several columns", "`DK1`")),
    ],
)
def test_published_prices_that_dont_fit(fields, words):
    text = 'calendar c { from = "2024-10-03", until = "2024-10-05", zone = "Europe/Paris" }\n'
    expect_error(f"{text}tariff bill {{ calendar = c, {fields} }}", 2, *words, folder=shared("data/prices"))


def test_a_markets_own_zone_holds_under_a_calendar_in_another():
    text = 'calendar c { from = "2018-03-01 09:00", until = "2018-03-01 10:00", zone = "Europe/Helsinki" }\n'
    text += 'tariff b { calendar = c, prices = "nordpool_elspot_2018.csv", area = "SYS" }\nreport p = b.price[1]'
    assert reports(text, shared("data/prices"))["p"] == pytest.approx(0.19829)


@pytest.mark.parametrize("name", ["sce_tou8_d.json", "smud_ci_tod3.json", "ladwp_a3.json"])
def test_published_tariffs_bill_to_the_cent(name):
    result = solve(
        f"""
        calendar c {{ from = "2018-01-01", until = "2019-01-01" }}
        tariff bill {{ calendar = c, file = "{name}" }}
        table meter key (t) {{ kw: kW }} = resample("load_2018.csv", c)
        bill.load[t] += meter.kw[t] for t in c.periods
        report total = bill.total
        set Peaks[m in bill.months] = {{k for k in bill.OnDemand if bill.charge.month[k] == m}}
        report flat_demand[m in bill.months] = sum(bill.peak_cost[k] for k in Peaks[m] if bill.charge.kind[k] == "peak")
        report tou_demand[m in bill.months] = sum(bill.peak_cost[k] for k in Peaks[m] if bill.charge.kind[k] != "peak")
        """,
        folder=shared("data/tariffs"),
    )
    *months, year = [row for row in answers("tariffs") if row["file"] == name]
    bills = result.tables["bill.bills"]
    found = {f"{name}_usd": result.reports[name] for name in ("flat_demand", "tou_demand")}
    found |= {"kwh": bills["energy"], "energy_usd": bills["energy_cost"], "fixed_usd": bills["fixed_cost"]}
    found |= dict.fromkeys(("bill_usd", "bill_usd_recomputed"), bills["total"])
    assert found.keys() == year.keys() - {"file", "month"}
    for column, series in found.items():
        wanted = [float(row[column]) for row in (*months, year)]
        assert [*series.values, series.values.sum()] == pytest.approx(wanted, abs=0.00501), column
    assert result.reports["total"].values.item() == pytest.approx(float(year["bill_usd"]), abs=0.00501)
    assert ["demandreactivepowercharge" in one.message for one in result.warnings] == [True] * name.startswith("sce")


RATES = '''rates = """
name,from,until,days,price [EUR/kWh],demand_charge
,,,,0.10,
peak,16:30,18:00,mon-fri,0.30,2
"""'''


@pytest.mark.parametrize(
    ("fields", "costs"),
    [
        ("price = 0.1 EUR/kWh, surcharge = 20 EUR/MWh", (0.12 * ENERGY, 0, 0)),
        ("price[t in days.periods] = days.month[t] * 1 EUR/kWh", (74_900 + 2 * 33_600, 0, 0)),
        ("demand_charge = 12 EUR/kW, fixed_charge = 30 EUR", (0, 12 * 250, 60)),
        ("demand_charge = 12 EUR/kW/month, fixed_charge = 2 EUR/day", (0, 12 * 250, 118)),
        ("fixed_charge = 120 EUR/year", (0, 0, 20)),
        ("demand_charge = 1 EUR/kW, ratchet = 80 %", (0, 200 + 160, 0)),
        ("demand_charge = 1 EUR/kW, ratchet = 50 %, ratchet_months = 1, earlier_peak = 1 MW", (0, 500 + 100, 0)),
        ("tiers = [(40 MWh, 0.02 EUR/kWh), (150 kW, 3 EUR/kW)]", (0.02 * 34_900, 150, 0)),
        ("price = 0.1 EUR/kWh, minimum_charge = 5000 EUR", (0.1 * ENERGY, 0, 5000 - 3360)),
        # 23 and 20 working days have an hour and a half at the peak rate.
        (RATES, (0.1 * ENERGY + 0.2 * (23 * 150 + 500 + 20 * 75), 2 * 250, 0)),
        ('rates = """\nfrom,price\n22:00,10 ct/kWh\n06:00,30 ct/kWh\n"""', (0.3 * ENERGY - 1.6 * (3100 + 1400), 0, 0)),
    ],
)
def test_charges_in_the_spec(fields, costs):
    found = billed(fields)
    assert (found["energy"], found["demand"], found["fixed"]) == pytest.approx(costs)


def test_exports_earn_only_their_own_price():
    load = LOAD.replace("then 50 kW", "then -50 kW")
    assert billed("price = 0.3 EUR/kWh, demand_charge = 1 EUR/kW", load=load)["total"] == pytest.approx(22_470 + 200)
    assert billed("price = 0.3 EUR/kWh, export_price = 0.1 EUR/kWh", load=load)["total"] == pytest.approx(22_470 - 3360)


def test_a_part_of_a_month_pays_in_full_unless_it_is_prorated():
    text = WINTER.replace("2025-03-01", "2025-01-04") + "tariff bill { calendar = days, demand_charge = 31 EUR/kW, %s }"
    assert [reports(text % flag + LOAD)["total"] for flag in ("", "prorate = true")] == pytest.approx([6200, 600])


def record(folder, **fields):
    flat = np.zeros((12, 24), int).tolist()
    usual = {"energyratestructure": [[{"rate": 0.1}]], "energyweekdayschedule": flat, "energyweekendschedule": flat}
    (folder / "rate.json").write_text(json.dumps({"items": [usual | {"flatdemandmonths": [0] * 12} | fields]}))
    return folder


@pytest.mark.parametrize(
    ("fields", "extra", "warning"),
    [
        ({"energyratestructure": [[{"rate": 0.1, "max": 40_000}, {"rate": 0.05, "adj": 0.01}]]}, -0.04 * 34_900, ""),
        ({"energyratestructure": [[{"rate": 0.1, "max": 2000, "unit": "kWh daily"}, {"rate": 0.2}]]}, 1290, ""),
        ({"energyratestructure": [[{"rate": 0.1, "max": 200, "unit": "kWh/kW"}, {"rate": 0.2}]]}, 0, "kWh/kW"),
        ({"flatdemandstructure": [[{"rate": 0, "max": 60}, {"rate": 5}]]}, 700, ""),
        ({"flatdemandstructure": [[{"rate": 1}]], "lookbackpercent": 0.5, "lookbackrange": 3}, 300, ""),
        ({"flatdemandstructure": [[{"rate": 1}]], "demandratchetpercentage": [0.9] * 12}, 380, ""),
        ({"flatdemandstructure": [[{"rate": 1}]], "flatdemandunit": "hp"}, 0, "hp"),
        ({"fixedchargefirstmeter": 2, "fixedchargeunits": "$/day"}, 118, ""),
        ({"fixedchargefirstmeter": 2, "fixedchargeunits": " $/Day"}, 118, ""),
        ({"mincharge": 4000, "minchargeunits": "$/month"}, 640, ""),
        ({"fueladjustmentsmonthly": [0, 0.01] + [0] * 10}, 336, ""),
        ({"coincidentratestructure": [[{"rate": 9}]]}, 0, "coincidentratestructure"),
    ],
)
def test_the_terms_of_a_record(tmp_path, fields, extra, warning):
    found = billed('file = "rate.json"', record(tmp_path, **fields))
    assert found["total"] == pytest.approx(0.1 * ENERGY + extra)
    assert warning in found["warnings"] and bool(warning) == bool(found["warnings"])


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ('file = "rate.json", demand_charge = 12 EUR/kW', ("one currency", "`file` is in USD")),
        ('file = "rate.json", price = 1 USD/kWh', ("`surcharge`",)),
        ("demand_charge = 12", ("`1 EUR/kW`",)),
        ("tiers = [(5 kWh, 1 EUR/kW)]", ("list of pairs",)),
        ("prorate = true", ("no charges",)),
        ('rates = """\nfrom,until,price [EUR/kWh]\n06:00,22:00,0.3\n"""', ("gap", "Wednesday 2025-01-01 00:00")),
        ('rates = """\ndays,price [EUR/kWh]\nsomeday,0.3\n"""', ("`someday` names no days",)),
        ('prices = """\ntime,price\n2025-01-01,3\n2025-02-01,4\n"""', ("`price_unit",)),
    ],
)
def test_faults_are_named(tmp_path, fields, words):
    text = f"{WINTER}tariff bill {{ calendar = days, {fields} }}"
    expect_error(text, 2, *words, folder=record(tmp_path))
