"""No column of a user's file or table is dropped in silence, and the user can say what a heading means."""

import json

import pytest
from support import ROOT, expect_error, shared
from support.library import folder_with, reports

import evdsl

ROADS = 'network town { file = "roads.csv", periods = 1..2 }\n'
DAY = 'calendar day { from = "2025-03-03 00:00", until = "2025-03-03 02:00", step = 1 h, zone = "UTC" }\n'
FILES = {
    "roads": "from,to,time,length\na,b,5,2\nb,a,5,2\n",
    "sites": "name,node,plugs,power\ns,a,1,50\n",
    "visits": "name,arrives,leaves,need\nv,00:00,02:00,5\n",
    "trips": "origin,destination,trips\na,b,3\n",
}
FLEET = "fleet cars { count = 1, seats = 4, battery = 50 kWh, consumption = 0.2 kWh/km }\n"
HAILING = 'hailing city { network = town, fleet = cars, home = "a", penalty = 1, requests = "own.csv" FIELDS }'
TAXIS = 'stations plugs { file = "sites.csv", network = town }\ndemand trips { file = "trips.csv", network = town }\n'
TAXIS += "taxi_simulation city { fleet = cars, stations = plugs, demand = trips, requests = 9, "
TAXIS += 'policy = "lazy", profile = "own.csv" FIELDS }'
STAMPED = "time,{}\n2025-03-03 00:00,1\n2025-03-03 01:00,1\n"
# Each spec reads `own.csv`, whose last column is one that it knows.
READERS = {
    "roads": ('network n { file = "own.csv" FIELDS }', "from,to,time\na,b,1\n"),
    "stops": ('network n { stops = "own.csv" FIELDS }', "name,x,y\na,0,0\n"),
    "matrix": ('network n { matrix = "own.csv" FIELDS }', "from,to,length\na,b,1\n"),
    "traffic": ('network n { file = "roads.csv", traffic = "own.csv" FIELDS }', "from,to,period,time\na,b,1,9\n"),
    "fleet": ('fleet f { file = "own.csv" FIELDS }', "kind,count,seats\nvan,1,4\n"),
    "demand": (ROADS + 'demand d { file = "own.csv", network = town FIELDS }', "stop,pickup,closes\na,1,60\n"),
    "stations": (ROADS + 'stations s { file = "own.csv", network = town FIELDS }', FILES["sites"]),
    "lines": ('feeder g { file = "own.csv", nominal_voltage = 11 kV FIELDS }', "from,to,r,x,load\n1,2,1,1,50\n"),
    "visits": (DAY + 'depot d { calendar = day, power = 7 kW, visits = "own.csv" FIELDS }', FILES["visits"]),
    "rates": (
        DAY + 'tariff t { calendar = day, price_unit = 1 EUR/kWh, rates = "own.csv" FIELDS }',
        "from,price\n0,1\n",
    ),
    "prices": (
        DAY + 'tariff t { calendar = day, price_unit = 1 EUR/kWh, prices = "own.csv" FIELDS }',
        STAMPED.format("price"),
    ),
    "base load": (
        DAY + 'depot d { calendar = day, power = 7 kW, visits = "visits.csv", base_load = "own.csv" FIELDS }',
        STAMPED.format("load"),
    ),
    "requests": (ROADS + FLEET + HAILING, "period,origin,destination,wait\n1,a,b,5\n"),
    "profile": (ROADS + FLEET + TAXIS, "step,weight,price\n1,1,1\n"),
}


def warnings_of(text, folder, **files):
    return list(evdsl.loads(text, folder=folder_with(folder, **(FILES | files))).check())


def with_column(content, heading):
    header, *rows = content.splitlines()
    return "\n".join([f"{header},{heading}", *(f"{row},{k}" for k, row in enumerate(rows, 7))])


@pytest.mark.parametrize("reader", READERS)
def test_every_reader_warns_once_and_can_be_told_to_ignore(tmp_path, reader):
    text, content = READERS[reader]
    assert warnings_of(text.replace("FIELDS", ""), tmp_path, own=content) == []
    content = with_column(content, "Rule 9")
    (warning,) = warnings_of(text.replace("FIELDS", ""), tmp_path, own=content)
    assert warning.message == "own.csv:1: the column `Rule 9` is ignored"
    assert (warning.span.line, warning.span.text) == (text.count("\n") + 1, '"own.csv"')
    assert 'ignore = {"Rule 9"}' in warning.help
    for said in ('{"Rule 9"}', '["rule_9", "absent"]', '"Rule 9"', "true"):
        assert warnings_of(text.replace("FIELDS", f", ignore = {said}"), tmp_path, own=content) == []


@pytest.mark.parametrize("reader", READERS)
def test_every_reader_takes_the_users_headings(tmp_path, reader):
    text, content = READERS[reader]
    ours = content.splitlines()[0].rpartition(",")[2]
    content = with_column(content.replace(f",{ours}\n", ",Eigene\n"), "other")
    mapped = text.replace("FIELDS", f', columns = {{"Eigene": "{ours}"}}')
    assert [w.message for w in warnings_of(mapped, tmp_path, own=content)] == [
        "own.csv:1: the column `other` is ignored"
    ]


def test_a_mapped_heading_keeps_its_unit_or_takes_one_and_displaces_ours(tmp_path):
    folder_with(tmp_path, own="kind,count,Akku [Wh],Last,battery\nvan,1,60000,2,1\n")
    text = """fleet f { file = "own.csv", consumption = 1 kWh/km, columns = {"Akku": "battery", "Last": "payload [t]"} }
    report battery = f.full["van"]
    report payload = f.capacity["van"]"""
    expected = {"battery": 60, "payload": 2000, "warnings": "own.csv:1: the column `battery` is ignored"}
    assert reports(text, tmp_path) == pytest.approx(expected)


def test_an_ignored_column_is_not_read_though_it_is_known(tmp_path):
    folder_with(tmp_path, own="kind,count,start\nvan,3,Monday\n")
    text = 'fleet f { file = "own.csv", ignore = {"start"} }\nreport n = count(f.vehicles)'
    assert reports(text, tmp_path) == {"n": 3, "warnings": ""}


def test_the_fields_can_be_set_from_outside(tmp_path):
    folder_with(tmp_path, own="kind,Anzahl,Notiz\nvan,3,x\n")
    spec = evdsl.loads('fleet f { file = "own.csv" }\nreport n = count(f.vehicles)', folder=tmp_path)
    result = spec.with_values(**{"f.columns": {"Anzahl": "count"}, "f.ignore": ["Notiz"]}).solve()
    assert (result.reports["n"].values.item(), result.warnings) == (3, ())


def test_a_mapping_the_wrong_way_round_is_told(tmp_path):
    text = 'fleet f { file = "own.csv", columns = {"count": "Anzahl"} }'
    unread, unmatched = warnings_of(text, tmp_path, own="kind,Anzahl\nvan,3\n")
    assert "`Anzahl` is ignored" in unread.message
    assert "`columns` names `count`" in unmatched.message and "comes first" in unmatched.help


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ('columns = {"a", "b"}', "maps headings to names"),
        ('columns = {"a": 1.5}', "maps headings to names"),
        ('ignore = {"a": "b"}', "lists headings"),
        ("ignore = 5 kW", "lists headings"),
        ('columns = {"a": "count", "b": "count"}', "to two columns"),
    ],
)
def test_bad_fields(tmp_path, fields, words):
    folder_with(tmp_path, own="kind,a,b\nvan,1,2\n")
    expect_error(f'fleet f {{ file = "own.csv", {fields} }}', 1, words, folder=tmp_path)


def test_a_component_may_have_its_own_names_columns_and_ignore():
    text = "component c { input columns\nparam ignore = 2 }\nc one { columns = 3 }\nreport n = one.columns * one.ignore"
    assert reports(text) == {"n": 6, "warnings": ""}


@pytest.mark.parametrize("roads", ["", 'file = "roads.csv",'])
def test_what_another_component_or_a_table_reads_is_no_loss(tmp_path, roads):
    text = f'network n {{ {roads} stops = "own.csv" }}\ndemand d {{ file = "./own.csv", network = n }}\n'
    content = "name,x,y,pickup,prize,colour,empty\na,0,0,1,5,red,\n"
    (warning,) = warnings_of(text, tmp_path, own=content)
    assert warning.message == "own.csv:1: the columns `prize` and `colour` are ignored"
    (warning,) = warnings_of(text + 'table t key (name) { prize } = "own.csv"', tmp_path, own=content)
    assert warning.message == "own.csv:1: the column `colour` is ignored"


def test_a_column_of_a_table_counts_as_read_if_the_spec_uses_it(tmp_path):
    text = 'table t key (kind) { count, wage: EUR } = "own.csv"\nfleet f { file = t }\n'
    (warning,) = warnings_of(text, tmp_path, own="kind,count,wage,undeclared\nvan,1,20,3\n")
    assert warning.message == "the column `wage` of the table `t` is ignored"
    assert warnings_of(text + "report wages = sum(t.wage[k] for k in t)", tmp_path) == []


def test_the_properties_of_points_are_columns(tmp_path):
    def point(name, longitude):
        place = {"type": "Point", "coordinates": [longitude, 52.5, 0]}
        return {"geometry": place, "properties": {"id": None, "Name": name, "demand": 2, "floor": 3}}

    (tmp_path / "p.geojson").write_text(json.dumps({"features": [point("A", 13.4), point("B", 13.5)]}))
    text = """network n { stops = "p.geojson" }
    demand d { file = "p.geojson", network = n }
    report apart = n.distance["A", "B"]
    report amount = d.dropoff["B"]"""
    found = reports(text, tmp_path)
    # A tenth of a degree is 11.12 km on the equator.
    assert (found["apart"], found["amount"]) == pytest.approx((11.1195 * 0.60876, 2), rel=1e-4)
    assert found["warnings"].startswith("the column `floor` of ")


def test_only_what_was_added_to_a_published_format_is_warned_of(tmp_path):
    zones, trips = (shared(f"data/tlc/{name}.csv") for name in ("taxi_zone_centroids_latlon", "taxis_2019-03"))
    text = f'network n {{ stops = "{zones}" }}\ndemand d {{ file = "own.csv", network = n }}'
    content = with_column("\n".join(trips.read_text().splitlines()[:200]), "wheelchair")
    found = [one.message for one in warnings_of(text, tmp_path, own=content) if "ignored" in one.message]
    assert found == ["own.csv:1: the column `wheelchair` is ignored"]


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted((ROOT / "specs").glob("*.ev")), ids=lambda path: path.stem)
def test_no_shipped_spec_leaves_a_column_unread_or_a_default_unmatched(path):
    found = [one.message for one in evdsl.load(path).check()]
    assert [message for message in found if "ignored" in message or "`??`" in message] == []
