"""A network's nodes may come from two files."""

import pytest
from support import expect_error

import evdsl

ZONES = "District,Lat,Lon,Cars\nOld Town,48.20,16.37,12\nHarbour,48.24,16.42,8\n"
SITES = "Lot,Latitude,Longitude,Plugs,Owner\nMarket,48.21,16.30,4,city\nHarbour,48.24,16.42,2,port\n"
BOTH = "name,lat,lon\nOld Town,48.20,16.37\nHarbour,48.24,16.42\nMarket,48.21,16.30\n"
CITY = 'network city { stops = "zones.csv", more_stops = "sites.csv", ignore = {"Cars"} }\n'


@pytest.fixture
def folder(tmp_path):
    for name, text in (("zones", ZONES), ("sites", SITES), ("both", BOTH)):
        (tmp_path / f"{name}.csv").write_text(text)
    return tmp_path


def test_two_files_give_the_network_of_one_that_has_all_their_rows(folder):
    reports = """
    report apart[i in city.nodes, j in city.nodes] = city.distance[i, j]
    report east[n in city.nodes] = city.x[n]
    """
    two, one = (
        evdsl.loads(network + reports, folder=folder).solve(backend="highs")
        for network in (CITY, 'network city { stops = "both.csv" }')
    )
    assert two.frame("apart").equals(one.frame("apart")) and two.frame("east").equals(one.frame("east"))


def test_stations_stand_at_their_own_coordinates_and_only_unread_columns_are_warned_of(folder):
    stations = 'stations posts { file = "sites.csv", network = city, power = 50 kW }\n'
    spec = evdsl.loads(CITY + stations + 'report node = posts.node["Market"]', folder=folder)
    (warning,) = spec.check()
    assert "Owner" in warning.message and "Latitude" not in warning.message
    assert spec.solve(backend="highs").reports["node"].values.item() == "Market"


@pytest.mark.parametrize(
    ("sites", "words"),
    [
        ("name,lat,lon\nHarbour,48.25,16.42\n", '"Harbour" is in both'),
        ("name,x,y\nMarket,1,2\n", "has latitudes and longitudes"),
        ("name,lat,lon\nMarket,148,16\n", "sites.csv:2"),
    ],
)
def test_a_second_file_that_does_not_fit_is_refused(folder, sites, words):
    (folder / "sites.csv").write_text(sites)
    expect_error(CITY, 1, words, folder=folder)


def test_it_needs_a_first_file(folder):
    expect_error('network city { matrix = "both.csv", more_stops = "sites.csv" }', 1, "give that too", folder=folder)
