"""GTFS feeds and plain tables of trips."""

import csv
import io
import zipfile

import pytest
from support import entries, expect_error, shared

import evdsl

# A degree along a meridian, on a sphere of 6371.0088 km.
DEGREE = 111.19508
FEED = {
    "agency": "agency_id,agency_name\nA,Town\nB,Region",
    "routes": "route_id,agency_id,route_short_name,route_type\nr1,A,Red,3\nr2,B,Blue,700\nr3,A,Tram,0",
    "stops": "stop_id,stop_lat,stop_lon\n007,50.0,8\nmid,50.1,8\n9,50.2,8\nlift,,",
    "calendar": "service_id,monday,tuesday,wednesday,thursday,friday,saturday,sunday,start_date,end_date\n"
    "week,1,1,1,1,1,0,0,20250303,20250314",
    "calendar_dates": "service_id,date,exception_type\nweek,20250305,2\nfair,20250305,1",
    "trips": "route_id,service_id,trip_id,shape_id,block_id\n"
    "r1,week,late,bent,b1\nr2,week,often,,b2\nr3,week,tram,,\nr1,fair,extra,bent,",
    "shapes": "shape_id,shape_pt_lat,shape_pt_lon,shape_pt_sequence\nbent,50.2,8,10\nbent,50.0,8,1\nbent,50.3,8,2",
    "stop_times": "trip_id,arrival_time,departure_time,stop_id,stop_sequence\n"
    "late,24:30:00,24:35:00,9,10\nlate,23:40:00,23:45:00,007,1\nlate,,,mid,2\n"
    "often,0:00:00,0:00:00,9,1\noften,0:20:00,0:20:00,007,2\n"
    "tram,08:00:00,08:00:00,9,1\ntram,08:30:00,08:30:00,007,2\n"
    "extra,23:50:00,23:50:00,9,1\nextra,00:10:00,00:10:00,007,2",
    "frequencies": "trip_id,start_time,end_time,headway_secs\noften,06:00:00,07:00:00,1800",
}
REPORTS = "\n".join(f"report {name}[t in s.trip] = s.trip.{name}[t]" for name in ("start", "end", "origin", "length"))


def packed(folder, inside="", **changed):
    with zipfile.ZipFile(folder / "feed.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in (FEED | changed).items():
            if text is not None:
                archive.writestr(f"{inside}{name}.txt", text)
    return folder


def spec(fields='date = "2025-03-04"', file="feed.zip"):
    return f'timetable s {{ file = "{file}", {fields} }}\n{REPORTS}'


def trips(folder, *given):
    result = evdsl.loads(spec(*given), folder=folder).solve()
    columns = [entries(result.series(name)) for name in ("start", "end", "origin", "length")]
    return {key[0]: tuple(column[key] for column in columns) for key in columns[0]}, result.warnings


@pytest.mark.parametrize("inside", ["", "export/"])
def test_a_day_has_its_bus_trips_with_frequencies_spelt_out(tmp_path, inside):
    found, warnings = trips(packed(tmp_path, inside))
    assert found == {
        "late": (23.75, 24.5, "007", pytest.approx(0.4 * DEGREE)),
        "often@06:00": (6, pytest.approx(6 + 1 / 3), 9, pytest.approx(0.2 * DEGREE)),
        "often@06:30": (6.5, pytest.approx(6.5 + 1 / 3), 9, pytest.approx(0.2 * DEGREE)),
    }
    assert [("other modes" in one.message, "without a shape" in one.message) for one in warnings] == [(1, 0), (0, 1)]


def test_a_folder_reads_as_its_zip_does(tmp_path):
    zipfile.ZipFile(packed(tmp_path) / "feed.zip").extractall(tmp_path / "unpacked")
    assert trips(tmp_path, "date = 20250304", "unpacked")[0] == trips(tmp_path)[0]


def test_exceptions_swap_services_and_a_trip_may_wrap_at_midnight(tmp_path):
    found, _ = trips(packed(tmp_path), 'date = "2025-03-05"')
    assert list(found) == ["extra"] and found["extra"][1] == pytest.approx(24 + 1 / 6)


def test_an_exception_for_a_misspelt_service_is_told(tmp_path):
    exceptions = FEED["calendar_dates"].replace("week,20250305", "Week,20250305.0")
    found, warnings = trips(packed(tmp_path, calendar_dates=exceptions), 'date = "2025-03-05"')
    assert "late" in found and any("in no calendar: `Week`" in one.message for one in warnings)


def test_trips_whose_service_is_only_ever_taken_off_are_told(tmp_path):
    found, warnings = trips(packed(tmp_path, calendar=None), 'date = "2025-03-05"')
    assert list(found) == ["extra"] and "in no calendar are left out: 2 trips" in warnings[0].message


@pytest.mark.parametrize(
    ("fields", "first"),
    [
        ('routes = "Red"', "late"),
        ('routes = {"r2"}', "often@06:00"),
        ('agencies = "Region"', "often@06:00"),
        ("route_types = 0", "tram"),
    ],
)
def test_some_routes_can_be_kept(tmp_path, fields, first):
    found, _ = trips(packed(tmp_path), f'date = "2025-03-04", {fields}')
    assert {name.partition("@")[0] for name in found} == {first.partition("@")[0]}


@pytest.mark.parametrize(
    ("fields", "changed", "words"),
    [
        ('date = "2025-03-08"', {}, "no trips on 2025-03-08: the dates with service are 2025-03-03 to 2025-03-07, 2"),
        ('date = "2025-03-05", routes = "Blue"', {}, "2025-03-03 to 2025-03-04, 2025-03-06 to 2025-03-07"),
        ("", {}, "needs a `date`"),
        ('date = "03/04/2025"', {}, "could be two"),
        ('date = "2025-03-04", routes = "Rad"', {}, "did you mean `Red`"),
        (None, {"stops": None}, "no `stops.txt`"),
        (None, {"stops": "stop_id,stop_lat,stop_lon\n9,50,8"}, "`007` is not a stop"),
        (None, {"trips": FEED["trips"] + "\nr1,week,late,,"}, "of an earlier row too"),
        (None, {"stop_times": FEED["stop_times"].replace("23:45:00", "soon")}, "stop_times.txt:3"),
        (None, {"frequencies": FEED["frequencies"].replace("1800", "0")}, "no number of seconds"),
    ],
)
def test_a_fault_is_named(tmp_path, fields, changed, words):
    expect_error(spec() if fields is None else spec(fields), 1, words, folder=packed(tmp_path, **changed))


def test_the_unpacked_size_is_bounded(tmp_path, monkeypatch):
    monkeypatch.setenv("EVDSL_MAX_FILE_BYTES", "20000")
    expect_error(spec(), 1, "unpacked", "too large", folder=packed(tmp_path, shapes=FEED["shapes"] + "\n" * 30_000))


def test_a_plain_table_has_its_own_headings_and_units(tmp_path):
    text = "Trip;Departure;Arrival;From;To;Distance [m];Line\na;6:30;7:00;X;Y;9000;4\nb;23:50;0:20;Y;X;8500;5\n"
    (tmp_path / "day.csv").write_text(text)
    assert trips(tmp_path, "", "day.csv")[0] == {"a": (6.5, 7, "X", 9), "b": pytest.approx((143 / 6, 73 / 3, "Y", 8.5))}
    assert list(trips(tmp_path, "routes = 5", "day.csv")[0]) == ["b"]
    (tmp_path / "day.csv").write_text("start,end,from,to,km\n390,420,X,Y,9\n")
    expect_error(spec("", "day.csv"), 1, "not a time of the service day", "start [min]", folder=tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("row", [0, 1, 3, 4, 5, 6, 8])
def test_published_feeds_have_the_trips_and_the_least_fleet_of_a_separate_calculation(row):
    known = list(csv.DictReader(io.StringIO(shared("data/gtfs/answers.csv").read_text())))[row]
    agency = f', agencies = "{known["agency"]}"' if known["agency"] else ""
    text = f"""
    param layover = 5 min
    timetable s {{ file = "{known["feed"]}", date = "{known["date"]}"{agency} }}
    fleet buses {{ count = 1000 }}
    blocks work {{ timetable = s, fleet = buses, layover = layover, speed = 25 km/h, detour = 1.3 }}
    report figures[k in 1..4] =
      if k == 1 then count(s.trips) else if k == 2 then s.hours / 1 h else if k == 3 then s.distance / 1 km
      else work.fleet_bound
    minimize size: work.vehicles_used
    """
    spec = evdsl.loads(text, folder=shared("data/gtfs"))
    result = spec.solve(brief=True)
    wanted = [known["bus_trips"], known["service_hours"], known["km_shapes"] or known["km_stops"], known["min_fleet"]]
    assert result.series("figures").values == pytest.approx(list(map(float, wanted)), abs=0.006)
    assert (result.status, result.objective) == ("optimal", int(known["min_fleet"]))
    if known["min_fleet_no_layover"] and row < 4:
        assert spec.with_values(layover="0 min").solve(brief=True).objective == int(known["min_fleet_no_layover"])
