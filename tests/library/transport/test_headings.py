"""The headings that exports have are read, and those that could mean two things are warned of."""

import pytest
import xlsxwriter
from support import expect_error
from support.library import folder_with, reports

PLACES = "name,x,y\na,0,0\nb,1,0\n"
DEMAND = 'network n { stops = "places.csv" }\ndemand d { file = "own.csv", network = n }\n'
STOP = DEMAND + 'report row = "{d.dropoff[first(d.stops)]} {d.opens[first(d.stops)]} {d.closes[first(d.stops)]}"'


@pytest.mark.parametrize(
    "content",
    [
        "CUST NO.,XCOORD.,YCOORD.,DEMAND,READY TIME,DUE DATE,SERVICE TIME\na,0,0,3,480,720,5",
        "name,demand,tw_early,tw_late\na,3,480,720",
        "Order No.,Customer ID,Delivery Qty,Time Window Start,Deadline\n17,a,3,08:00,12:00",
        "demand,ready,due,customer_id\n3,480,720,a",
        "order_id,deliveries,earliest_time_h,latest_time_h\na,3,8,12",
        "stop,dropoff,Time Window\na,3,08:00-12:00",
        "stop,dropoff,Time Window\na,3,8 AM \u2013 12 PM",
        "stop,dropoff,window\na,3,2025-03-01 08:00 - 2025-03-01 12:00",
    ],
)
def test_orders(tmp_path, content):
    found = reports(STOP, folder_with(tmp_path, places=PLACES, own=content))
    assert found == {"row": "3 480 min 720 min", "warnings": ""}


def test_a_window_that_could_be_hours_or_minutes_is_refused(tmp_path):
    folder_with(tmp_path, places=PLACES, own="stop,dropoff,window\na,3,8-12")
    expect_error(DEMAND, 2, "own.csv:2", "not a time window", folder=tmp_path)


def test_of_two_headings_for_one_thing_the_second_is_warned_of(tmp_path):
    found = reports(STOP, folder_with(tmp_path, places=PLACES, own="stop,demand,deadline,latest\na,3,9,720"))
    assert found == {"row": "3 0 min 720 min", "warnings": "own.csv:1: the column `deadline` is ignored"}


def test_requests(tmp_path):
    content = (
        "Pickup Location,Delivery Location,qty,Pickup Window,delivery_tw_start,Due Date\na,b,2,1:00-2:00,3:00,4:00"
    )
    ends = " ".join(f"{{d.request.{end}_{side}[1]}}" for end in ("pickup", "dropoff") for side in ("opens", "closes"))
    found = reports(f'{DEMAND}report row = "{{d.amount[1]}} {ends}"', folder_with(tmp_path, places=PLACES, own=content))
    assert found == {"row": "2 60 min 120 min 180 min 240 min", "warnings": ""}


@pytest.mark.parametrize(
    ("headings", "cells", "fields", "expected"),
    [
        ("capacity", "12", "", (12, 0, 0)),
        ("capacity,battery_capacity_kwh,kWh/100km", "12,75,20", "", (12, 75, 0.2)),
        ("Capacity (t),Capacity (kWh),Efficiency (Wh/km)", "1.2,75,200", "", (1200, 75, 0.2)),
        ("capacity_kg,consumption_kwh_100km", "900,20", "battery = 75 kWh", (900, 75, 0.2)),
        ("capacity", "75", "consumption = 0.2 kWh/km", "capacity"),
        ("capacity", "75", "seats = 14", "capacity"),
        ("capacity [m3]", "9", "", "capacity [m3]"),
        ("range_km", "200", "", "range_km"),
    ],
)
def test_fleets(tmp_path, headings, cells, fields, expected):
    text = f"""fleet f {{ file = "own.csv", {fields} }}
    report load = f.capacity["van"] ?? 0
    report battery = f.full["van"] ?? 0
    report use = f.per_distance["van"]"""
    found = reports(text, folder_with(tmp_path, own=f"type,{headings}\nvan,{cells}\n"))
    if isinstance(expected, str):
        assert found["warnings"] == f"own.csv:1: the column `{expected}` is ignored"
    else:
        assert tuple(found.values()) == pytest.approx(("", *expected))


def test_headings_that_are_mapped_for_one_sheet_do_not_draw_the_reader_of_another(tmp_path):
    sheets = {
        "Trips": [["Journey", "Service", "From", "To", "Dep", "Arr"], [7, "A", "mill", "quay", "06:30", "07:20"]],
        "Stops": [["Halt", "Latitude", "Longitude"], ["mill", 53.8, -1.5], ["quay", 53.9, -1.6]],
    }
    with xlsxwriter.Workbook(tmp_path / "day.xlsx") as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for position, row in enumerate(rows):
                sheet.write_row(position, 0, row)
    spec = """timetable service {
      file = "day.xlsx", stops = "day.xlsx"
      columns = {"Journey": "name", "Service": "route", "Dep": "start", "Arr": "end", "Halt": "name"}
    }
    report north = service.stop.latitude["quay"]
    report driven: min = service.hours"""
    assert reports(spec, tmp_path) == {"north": 53.9, "driven": pytest.approx(50), "warnings": ""}


def test_a_lines_rating_is_a_current_or_a_power_by_its_unit(tmp_path):
    lines = "from,to,r,x,load,Rating (A),Rating (MVA)\n1,2,0.1,0.1,50,200,3"
    spec = """feeder grid { file = "lines.csv", nominal_voltage = 11 kV }
    report limits = "{grid.ampacity[1, 2]} {grid.line.rating[1, 2]}\""""
    assert reports(spec, folder_with(tmp_path, lines=lines))["limits"] == "200 A 3000 kVA"
