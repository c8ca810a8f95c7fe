"""Requests, depots, optional stops, reloads and the clock, on cases that can be worked out by hand."""

import pytest
from support import entries, expect_error, solve
from support.routing import places_of, routes_of

LINE = '''
table place key (name) { x: km, y: km } = """
name,x,y
d,0,0
a,10,0
b,20,0
e,30,0
"""
network town { stops = place, speed = 60 km/h }
'''


def spec(tmp_path, rows, fields='depot = "d"', more="", fleet="count = 1, seats = 5", demand=""):
    (tmp_path / "rows.csv").write_text(rows)
    return f"""{LINE}fleet vans {{ {fleet} }}
demand orders {{ file = "{(tmp_path / "rows.csv").as_posix()}", network = town {demand} }}
routing tours {{ fleet = vans, demand = orders, {fields} }}
minimize length: tours.distance / 1 km
{more}"""


def column(result, name):
    return result.tables["tours.routes"][name].values.tolist()


@pytest.mark.parametrize(("field", "demand"), [(", paired = false", ""), ("", ", paired = false")])
def test_requests_are_totals_per_stop_only_when_asked(tmp_path, field, demand):
    rows = "from,to,trips\nb,a,1\na,b,1\n"
    assert solve(spec(tmp_path, rows)).objective == pytest.approx(40)
    assert column(solve(spec(tmp_path, rows)), "load")[-2:] == pytest.approx([0, 0])
    totals = solve(spec(tmp_path, rows, f'depot = "d"{field}', demand=demand))
    assert sorted(places_of(totals)[0]) == ["a", "b"] and column(totals, "load")[0] == pytest.approx(2)


def test_a_longest_ride_forbids_sharing(tmp_path):
    rows = "name,from,to,latest_pickup,service\nann,a,e,10,5\nbo,b,e,,5\n"
    assert solve(spec(tmp_path, rows)).objective == pytest.approx(60)
    assert solve(spec(tmp_path, rows, 'depot = "d", longest_ride = 22 min')).objective == pytest.approx(80)
    expect_error(spec(tmp_path, rows, 'depot = "d", longest_ride = 19 min'), None, "ann pickup", "`longest_ride`")


@pytest.mark.parametrize(
    ("rows", "optional"),
    [
        ("stop,dropoff,optional\na,1,no\nb,1,yes\n", ""),
        ("stop,dropoff\na,1\nb,1\n", ', optional = "b"'),
        ("stop,dropoff\na,1\nb,1\nb,2\n", ', optional = {"b"}'),
        ("order,stop,dropoff\nx7,a,1\nx8,b,1\n", ', optional = {"x8"}'),
        ("stop,dropoff\na,1\nb,1\n", ", optional = far"),
        ("stop,dropoff\na,1\nb,1\n", ", optional = place.x"),
        ("name,from,to\nann,d,a\nbo,a,b\n", ', optional = {"bo"}'),
    ],
)
def test_each_way_to_make_a_stop_optional(tmp_path, rows, optional):
    text = spec(tmp_path, rows, f'depot = "d"{optional}').replace(
        "fleet vans", "param far[n in place] = place.x[n] > 15 km\nfleet vans"
    )
    assert solve(text).objective == pytest.approx(0 if "place.x" in optional else 20)


def test_one_list_of_orders_gives_the_places_too(tmp_path):
    (tmp_path / "day.csv").write_text("name,x,y,dropoff\nd,0,0,0\na,3,4,4\na,3,4,3\n")
    text = """network town { stops = "day.csv", speed = 60 km/h }  demand orders { file = "day.csv", network = town }
        fleet vans { count = 2, seats = 5 }  routing tours { fleet = vans, demand = orders, depot = "d" }
        minimize length: tours.distance / 1 km"""
    result = solve(text, folder=tmp_path)
    assert (result.objective, result.warnings) == (pytest.approx(20), ())


def test_a_named_request_is_served_under_its_name(tmp_path):
    text = spec(tmp_path, "name,from,to\nann,a,b\nbo,b,e\n", 'depot = "d", optional = orders.Requests')
    text = text.replace("/ 1 km\n", '/ 1 km - 45 * tours.served["ann"] - 15 * tours.served["bo"]\n')
    result = solve(text + "report carried[r in tours.requests] = tours.served[r]")
    assert result.objective == pytest.approx(-5) and entries(result.reports["carried"]) == {("ann",): 1, ("bo",): 0}


def test_a_kind_that_is_tied_to_a_depot_starts_and_ends_there(tmp_path):
    rows, depots = "stop,dropoff\na,1\n", 'depot = {"d", "e"}'
    assert column(solve(spec(tmp_path, rows, depots)), "place") == ["d", "a", "d"]
    assert column(solve(spec(tmp_path, rows, depots, fleet='count = 1, depot = "e"')), "place") == ["e", "a", "e"]
    expect_error(spec(tmp_path, rows, fleet='count = 1, depot = "e"'), None, "not among those of `depot`")


def test_loading_takes_its_time_at_each_trip(tmp_path):
    rows = "stop,dropoff,service,closes\nd,,15,\na,4,0,30\nb,4,0,\n"
    result = solve(spec(tmp_path, rows, 'depot = "d", reloads = true', "report trips = tours.trips"))
    assert column(result, "event") == ["start", "stop", "reload", "stop", "end"]
    assert column(result, "departure") == pytest.approx([15, 25, 50, 70, 90]) and column(result, "load") == [
        4,
        0,
        4,
        0,
        0,
    ]
    assert result.reports["trips"].values.item() == 2


@pytest.mark.parametrize(
    ("more", "start"),
    [
        ('constraint late: tours.start["b"] >= 400 h', 400),
        ('constraint late: tours.start["b"] / 1 day >= 3', 72),
        (
            'constraint first: tours.start["a"] >= 30 h\nconstraint apart: tours.start["b"] >= tours.start["a"] + 50 h',
            80,
        ),
        ('var on: integer in [2, 4]\nconstraint late: tours.start["b"] >= on * 1 day', 48),
        ('then minimize off: abs(tours.start["b"] - 60 h)', 60),
        ('var early: h >= 0\nconstraint soft: early >= 90 h - tours.start["b"]\nthen minimize off: early', 90),
    ],
)
def test_a_tour_waits_as_long_as_the_spec_asks(tmp_path, more, start):
    result = solve(spec(tmp_path, "stop,dropoff\na,1\nb,1\n", more=f'{more}\nreport at: h = tours.start["b"]'))
    assert (result.status, result.warnings) == ("optimal", ())
    assert result.reports["at"].values.item() >= start - 1e-6 and result.terms["length"] == pytest.approx(40)
    assert "var on" in more or result.reports["at"].values.item() == pytest.approx(start)


def test_a_wait_that_has_no_end_is_told(tmp_path):
    (warning,) = solve(spec(tmp_path, "stop,dropoff\na,1\n", more='then maximize late: tours.start["a"]')).warnings
    assert "never closes" in warning.message and "`closes`" in warning.help


def test_a_night_shift_in_the_fields_and_windows_with_dates(tmp_path):
    night = solve(spec(tmp_path, "stop,dropoff,closes\na,1,00:30\n", 'depot = "d", opens = "22:00", closes = "06:00"'))
    assert column(night, "arrives") == ["22:00", "22:10", "22:20"]
    rows = "stop,dropoff,opens,closes\na,1,2025-03-01 23:50,2025-03-02 01:00\nb,1,2025-03-03 08:00,2025-03-03 09:00\n"
    days = ["2025-03-02 00:50", "2025-03-02 01:00", "2025-03-02 01:10", "2025-03-03 08:20"]
    assert column(solve(spec(tmp_path, rows)), "arrives") == days


def test_vehicles_leave_late_and_are_listed_in_order(tmp_path):
    result = solve(spec(tmp_path, "stop,dropoff,opens\na,4,300\nb,4,100\n", fleet="count = 2, seats = 5"))
    assert [(number, round(rows[0]["departure"], 6)) for number, rows in routes_of(result).items()] == [
        (1, 80),
        (2, 290),
    ]


def test_a_stop_is_told_once_with_the_field_that_stops_it(tmp_path):
    text = spec(tmp_path, "stop,dropoff,opens,closes\na,1,08:30,10:00\n", 'depot = "d", closes = 4 h')
    with pytest.raises(Exception, match="back at 08:40, but the field `closes` is 04:00") as caught:
        solve(text)
    assert len(caught.value.diagnostics) == 1
