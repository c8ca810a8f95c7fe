import math

import pandas as pd
import pytest
from support import expect_error, shared
from support.library import folder_with, reports

CITY = 'network city { stops = "stops.csv" }\n'
STOPS = "name,x,y\n1,0,0\n2,3,4\n3,6,0\n"
AMOUNTS = "report pickup[s in d.stops] = d.pickup[s]\nreport dropoff[s in d.stops] = d.dropoff[s]\n"
RECORDS = """pickup_datetime,PULocationID,DOLocationID,passenger_count
2019-01-13 08:00:00,1,2,4
2019-01-13 23:30:00,1,3,1
2019-01-14 12:00:00,2,1,2
2019-01-14 08:00:00,1,2,0
2019-01-14 08:00:00,264,2,1
2019-01-14 08:00:00,1,9,1
never,1,2,1
"""


def demand(tmp_path, data, fields="", rest=""):
    spec = f'{CITY}demand d {{ file = "d.csv", network = city, {fields} }}\n{AMOUNTS}{rest}'
    return reports(spec, folder_with(tmp_path, stops=STOPS, d=data))


def test_per_stop_with_windows(tmp_path):
    rest = """report late[s in d.stops] = min(d.closes[s], 1 day) - d.opens[s] + d.service[s]
        report pairs = count(d.Pairs)"""
    data = "stop,pickup,dropoff,opens,closes,service\n2,4,,08:00,08:30,5\n3,1,2,,,\n"
    found = demand(tmp_path, data, "service_time = 2 min", rest)
    assert (found["pickup"], found["dropoff"], found["pairs"]) == ({2: 4, 3: 1}, {2: 0, 3: 2}, 0)
    assert found["late"] == pytest.approx({2: 35, 3: 1442})


def test_masses(tmp_path):
    found = demand(tmp_path, "stop,pickup,dropoff [kg]\n2,1.5,200\n", "unit = 1 t, scale = 2")
    assert (found["pickup"][2], found["dropoff"][2]) == pytest.approx((3000, 400))


def test_pairs_and_the_busiest_stops(tmp_path):
    data = "from,to,trips\n1,2,5\n2,1,3\n1,3,1\n3,2,0\n"
    found = demand(tmp_path, data, "busiest = 2", "report trips[p in d.Pairs] = d.trips[p]")
    assert (found["pickup"], found["dropoff"]) == ({1: 6, 2: 3}, {1: 3, 2: 5})
    assert found["trips"] == {(1, 2): 5, (2, 1): 3}


@pytest.mark.parametrize(
    ("name", "total"),
    [
        ("SiouxFalls", 360600),
        ("Anaheim", 104694.4),
        ("Barcelona", 184679.561),
        ("Berlin-Friedrichshain", 11205.1),
        ("Eastern-Massachusetts", 65576.375),
    ],
)
def test_tntp_trips_add_up_to_their_stated_total(name, total):
    net, trips = (next(shared(f"data/tntp/{name}").glob(f"*_{part}.tntp")) for part in ("net", "trips"))
    found = reports(f"""network n {{ file = "{net}" }} demand d {{ file = "{trips}", network = n }}
        report trips = sum(d.trips[p] for p in d.Pairs)
        report arriving = sum(d.dropoff[s] for s in d.stops)""")
    assert (found["trips"], found["arriving"], found["warnings"]) == (pytest.approx(total), pytest.approx(total), "")


@pytest.mark.parametrize(
    "records", [RECORDS, RECORDS.replace("2019-01-13", "1/13/2019").replace("2019-01-14", "1/14/2019")]
)
def test_a_day_without_trips_counts_as_zero(tmp_path, records):
    found = demand(tmp_path, records, "hours = [23 h, 9 h]", "report spread = d.pickup_sd[1]")
    assert (found["pickup"], found["dropoff"]) == ({1: 2.5, 2: 0, 3: 0}, {1: 0, 2: 2, 3: 0.5})
    assert found["spread"] == pytest.approx(5 / math.sqrt(2))
    for words in ("4 of 7", "1 with no readable", "1 with no passengers", "1 with an unknown", "not in the network"):
        assert words in found["warnings"]


@pytest.mark.parametrize(("name", "month"), [("taxis_2019-03.csv", 3), ("yellow_tripdata_sample_2019-01.csv", 1)])
def test_taxi_samples_match_pandas(name, month):
    path, centroids = shared(f"data/tlc/{name}"), shared("data/tlc/taxi_zone_centroids_latlon.csv")
    found = reports(f"""network n {{ stops = "{centroids}" }}
        demand d {{ file = "{path}", network = n, hours = [7 h, 10 h], busiest = 8, scale = 10 }}
        uncertainty u {{ demand = d, risk = 5 % }} {AMOUNTS}
        report net[s in d.stops] = u.net_sd[s]""")
    every = pd.read_csv(path).iloc[:, [1, 3, 7, 8]].set_axis(["at", "riders", "origin", "destination"], axis=1)
    every["at"] = pd.to_datetime(every["at"])
    zones = set(pd.read_csv(centroids).LocationID)
    kept = every[(every["at"].dt.month == month) & (every.riders > 0)]
    kept = kept[kept.origin.isin(zones) & kept.destination.isin(zones)]
    morning = kept[kept["at"].dt.hour.between(7, 9)].assign(day=lambda rows: rows["at"].dt.day)
    up, down = (
        10
        * morning.groupby(["day", end])
        .riders.sum()
        .unstack()
        .reindex(index=range(1, 32), columns=sorted(zones))
        .fillna(0)
        for end in ("origin", "destination")
    )
    busiest = (up + down).sum().nlargest(8).index
    assert found["pickup"] == pytest.approx(up.mean()[busiest].to_dict())
    assert found["dropoff"] == pytest.approx(down.mean()[busiest].to_dict())
    assert found["net"] == pytest.approx((up - down).std()[busiest].to_dict())
    assert f"dropped {len(every) - len(kept)} of {len(every):,} records" in found["warnings"]


@pytest.mark.parametrize(
    ("data", "fields", "words"),
    [
        ("stop,pickup\n2,1\n7,1\n", "", ["d.csv:3", "not in the network"]),
        ("stop,pickup\n2,-1\n", "", ["d.csv:2", "negative"]),
        ("stop,pickup,opens,closes\n2,1,30,20\n", "", ["d.csv:2", "closes"]),
        ("stop,pickup\n2,5 kg\n", "", ["d.csv:2", "mass"]),
        ("origin,destination,trips\n1,7,1\n", "", ["d.csv:2", "7 is not in the network"]),
        ("origin,destination,trips\n1,2,\n", "", ["d.csv:2", "empty"]),
        ("a,b\n1,2\n", "", ["not those of any demand"]),
        ("stop,pickup\n2,1\n", "hours = [7 h, 9 h]", ["only to taxi"]),
        (RECORDS, "hours = [7, 9]", ["7 h"]),
        (RECORDS, "hours = [1 h, 2 h]", ["no record"]),
        (RECORDS, "busiest = 0", ["whole number"]),
    ],
)
def test_bad_input_is_told_at_the_users_line(tmp_path, data, fields, words):
    spec = f'{CITY}demand d {{ file = "d.csv", network = city, {fields} }}'
    expect_error(spec, 2, *words, folder=folder_with(tmp_path, stops=STOPS, d=data))


WINDOWS = "report opens[s in d.stops] = d.opens[s] / 1 h\nreport closes[s in d.stops] = d.closes[s] / 1 h\n"


def test_orders_at_one_place_are_numbered(tmp_path):
    rest = "report node[s in d.stops] = d.node[s]\nreport maybe = d.Optional"
    found = demand(tmp_path, "stop,dropoff,optional\n2,3,no\n3,1,\n2,4,Yes\n", rest=rest)
    assert (found["dropoff"], found["node"]) == ({"2 #1": 3, 3: 1, "2 #2": 4}, {"2 #1": 2, 3: 3, "2 #2": 2})
    assert (list(found["maybe"]), found["warnings"]) == (["2 #2"], "")
    assert "repeats line 2, and both count" in demand(tmp_path, "stop,dropoff\n2,3\n2,3\n")["warnings"]


@pytest.mark.parametrize(
    ("rows", "opens", "closes"),
    [
        ("2,1,23:00,01:00\n3,1,08:00,33:00\n", {2: 23, 3: 8}, {2: 25, 3: 33}),
        (
            "2,1,2025-03-02 06:00,2025-03-02 07:30\n3,1,2025-03-01 22:00,2025-03-03 01:00\n",
            {2: 30, 3: 22},
            {2: 31.5, 3: 49},
        ),
        ("2,1,2025-03-02T00:30+01:00,2025-03-02T06:00Z\n", {2: 0.5}, {2: 7}),
    ],
)
def test_windows_cross_midnight_and_take_dates(tmp_path, rows, opens, closes):
    found = demand(tmp_path, f"stop,dropoff,opens,closes\n{rows}", rest=WINDOWS)
    assert (found["opens"], found["closes"]) == (opens, closes)


def test_requests_add_up_by_pair(tmp_path):
    data = "name,from,to,latest_pickup\nann,1,2,08:00\nbo,1,2,09:00\ncy,2,3,\n"
    found = demand(tmp_path, data, rest="report trips[p in d.Pairs] = d.trips[p]\nreport asked = d.Requests")
    assert (found["trips"], list(found["asked"])) == ({(1, 2): 2, (2, 3): 1}, ["ann", "bo", "cy"])


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ("stop,dropoff,opens,closes\n2,1,100,50\n", "not after it closes"),
        ("stop,dropoff,opens,closes\n2,1,08:00,2025-03-02 07:30\n", "`closes` has dates, but `opens` has none"),
        ("stop,dropoff,optional\n2,1,perhaps\n", "neither yes nor no"),
        ("stop,dropoff\n,1\n", "is empty"),
        ("from,to\n1,2\n", "no column `trips`"),
        ("from,to,trips,dropoff_opens,dropoff_closes\n1,2,1,9,8\n", "not after they close"),
    ],
)
def test_faults_in_orders_and_requests(tmp_path, data, words):
    spec = f'{CITY}demand d {{ file = "d.csv", network = city }}'
    expect_error(spec, None, words, folder=folder_with(tmp_path, stops=STOPS, d=data))
