"""Blocks on a line of stops, small enough to work out by hand, and the depot that follows from them."""

from random import Random

import networkx as nx
import pytest
from support import entries, expect_error
from support.buses import random_town, spec_of

import evdsl

# B is 10 km from A, and the depot D 5 km on the other side. At 30 km/h, a km takes two minutes.
TOWN = '''
table map key (name) { x: km, y: km } = """
name,x,y
D,-5,0
A,0,0
B,10,0
"""
table day key (name) { start: h, end: h, origin: text, destination: text, length: km, block: text } = """
name,start,end,origin,destination,length,block
1,06:00,07:00,A,B,40,long
2,07:30,08:30,B,A,40,long
3,12:00,13:00,A,B,40,long
4,13:30,14:30,B,A,40,short
"""
timetable service { file = day, stops = map }
'''
ELECTRIC = "count = 4, battery = 100 kWh, consumption = 1 kWh/km"
FEWEST = "minimize size: work.vehicles_used\nthen minimize empty: work.empty_distance\n"
DEPOT = """
calendar night { from = "2025-03-04", until = "2025-03-05", step = 30 min }
tariff bill { calendar = night, price[t in night.periods] = if night.hour[t] < 5 then 0.1 USD/kWh else 0.3 USD/kWh }
depot yard { calendar = night, visits = work.stays, tariff = bill, power = 50 kW }
"""


def town(fields="", fleet=ELECTRIC, before="", after=FEWEST, depot='depot = "D",', runs="speed = 30 km/h"):
    blocks = f"blocks work {{ timetable = service, fleet = buses, {depot} {runs}, {fields} }}"
    return f"{TOWN}{before}\nfleet buses {{ {fleet} }}\n{blocks}\n{after}"


def solved(*given, status="optimal", **more):
    result = evdsl.loads(town(*given, **more)).solve(backend="highs")
    assert result.status == status and (result.check is None or result.check.passed)
    return result


def stations(plugs=1, fields=""):
    table = 'table sites key (name) { plugs, power: kW } = rows({"B"}, ' + f"{plugs}, 120 kW)"
    return f"{table}\nstations posts {{ file = sites, {fields} }}"


def test_a_top_up_saves_a_bus_and_takes_only_what_is_needed():
    rows = (result := solved()).frame("work.blocks")
    assert result.terms == pytest.approx({"size": 1, "empty": 20})
    assert list(rows.event) == ["pull_out", "trip", "trip", "empty", "charge", "empty", "trip", "trip", "pull_in"]
    assert list(rows.charge) == pytest.approx([95, 55, 15, 10, 90, 85, 45, 5, 0], abs=1e-6)
    assert list(rows.start)[:2] == pytest.approx([350, 360]) and list(rows.trip[rows.event == "trip"]) == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("fields", "fleet", "buses"),
    [
        ("top_up = false", ELECTRIC, 2),
        ("power = 20 kW", ELECTRIC, 2),
        ("", f"{ELECTRIC}, max_power = 30 kW, efficiency = 80 %", 2),
        ("power = 30 kW", f"{ELECTRIC}, curve = [(0 %, 100 %), (50 %, 50 %)]", 2),
        ("power = 30 kW", ELECTRIC, 1),
        ("top_up = false", f"{ELECTRIC}, reserve = 15 %", 4),
        ("layover = 30 min", "count = 4", 1),
        ("layover = 31 min", "count = 4", 2),
    ],
)
def test_each_setting_bears_on_the_fleet(fields, fleet, buses):
    assert solved(fields, fleet).terms["size"] == buses


def test_a_bus_must_be_full_again_by_its_next_pull_out():
    # All four trips take 170 kWh, and leave a night of 15 h 10 min.
    large = "count = 4, battery = 200 kWh, consumption = 1 kWh/km"
    assert [solved(f"top_up = false, power = {kw} kW", large).terms["size"] for kw in (11.3, 11.1)] == [1, 2]


@pytest.mark.slow
def test_a_terminal_station_is_opened_only_if_it_is_cheaper_than_a_bus():
    for price, buses in ((0.5, 1), (1.5, 2)):
        goal = f'minimize cost: work.vehicles_used + {price} * work.open["B"]'
        result = solved(
            "top_up = false, stations = posts, siting = true", ELECTRIC.replace("100", "125"), stations(), goal
        )
        assert result.objective == min(1 + price, 2) and result.series("work.vehicles_used").values[0] == buses


def test_a_mixed_fleet_keeps_to_its_counts_and_to_the_specs_own_rules():
    kinds = 'table models key (kind) { count, battery: kWh } = """\nkind,count,battery\nnew,1,100\nold,3,\n"""'
    goal = 'constraint quiet: work.serves[1, "old"] == 0\nminimize diesel: work.distance_of["old"]'
    for fields in ("top_up = false", "top_up = false, neighbours = 1"):
        result = evdsl.loads(town(fields, "file = models, consumption = 1 kWh/km", kinds, goal)).solve()
        rows = result.frame("work.blocks")
        assert result.objective == pytest.approx(90) and list(rows.kind[rows.trip == 1]) == ["new"]


def test_empty_runs_may_follow_a_network():
    roads = 'table roads key (tail, head) { length: km } = """\ntail,head,length\nD,B,3\nA,B,12\n"""\n'
    roads += "network town { file = roads, two_way = true, speed = 30 km/h }"
    assert solved("", "count = 4", roads, runs="network = town").terms == pytest.approx({"size": 1, "empty": 30})


@pytest.mark.parametrize("depot", ["(49.9, 8.0)", "[(49.0, 8.0), (49.9, 8.0)]", "yards"])
def test_a_depot_may_be_at_coordinates(depot):
    text = town("", "count = 1", depot=f"depot = {depot},").replace("stops = map", "stops = globe")
    tables = 'table globe key (name) { lat, lon } = """\nname,lat,lon\nA,50,8\nB,50.05,8\n"""\n'
    tables += 'table yards key (name) { lat, lon } = """\nname,lat,lon\nsouth,49.9,8\n"""\n'
    assert evdsl.loads(tables + text).solve().terms["empty"] == pytest.approx(2 * 11.119508)


def test_the_agencys_blocks_are_screened_and_can_be_kept():
    result = solved("top_up = false, agency_blocks = true")
    rows = result.frame("work.agency_blocks")
    assert list(rows.electric) == [False, True] and list(rows.lacks) == pytest.approx([40, 0])
    assert "leaves out 3 trips" in result.warnings[0].message and result.terms["size"] == 1
    kept = solved("agency_blocks = true")
    assert all(kept.frame("work.agency_blocks").electric) and kept.terms["size"] == 2


def test_the_agencys_blocks_are_the_baseline_of_a_free_plan():
    large = ELECTRIC.replace("100", "200")
    free, kept = solved(fleet=large), solved("agency_blocks = true", large)
    (baseline,) = free.baselines
    driven = [pytest.approx(one.frame("work.blocks").distance.sum()) for one in (free, kept)]
    assert baseline.measures == {"blocks": (1, 2, ""), "distance": (*driven, "km")} and not kept.baselines


def test_it_tells_where_one_bus_could_drive_two_of_the_agencys_blocks():
    text = town("agency_blocks = true").replace("40,long\n4", "40,short\n4")
    assert (
        "each of the 2 blocks has a bus of its own, though at most 1" in evdsl.loads(text).solve().warnings[0].message
    )


def test_a_trip_out_of_reach_is_named_even_where_trips_are_shorter_than_empty_runs():
    # From the depot to B is 15 km empty, or 5 km and then the first trip, which is now 4 km.
    text = town(fleet=ELECTRIC.replace("100", "53")).replace("07:00,A,B,40", "07:00,A,B,4")
    expect_error(text, None, "the trip 2 at 07:30: it takes 54 kWh")


def test_the_figures_show_the_charge_in_percent_and_count_the_buses():
    figures = {one.title: one for one in solved(fleet=ELECTRIC.replace("100", "200")).figures}
    assert figures["Charge over the day (work)"].lines[0].y[[0, -1]] == pytest.approx([100, 15])
    driving = figures["Buses over the day (work)"].lines[0]
    assert (driving.x[1:] - driving.x[:-1]) @ driving.y[:-1] == pytest.approx(4)


@pytest.mark.parametrize("fields", ["top_up = false", "top_up = false, neighbours = 0"])
def test_too_few_buses_are_infeasible(fields):
    solved(fields, ELECTRIC.replace("4", "1"), status="infeasible")


@pytest.mark.parametrize(
    ("changed", "words"),
    [
        ({"depot": 'depot = "DD",'}, 'the depot "DD" is not a stop'),
        ({"depot": ""}, "need a `depot`"),
        ({"depot": "depot = (49.9, 8.5),"}, "the stops have none"),
        ({"runs": "layover = 0 min"}, "need a speed"),
        ({"fleet": ELECTRIC.replace("100", "55")}, "no bus can drive the trip 1 at 06:00: it takes 60 kWh"),
    ],
)
def test_a_fault_is_named(changed, words):
    expect_error(town(**changed), None, words)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_the_least_fleet_is_that_of_a_maximum_matching(seed):
    place = random_town(Random(seed), 150)
    pairs = nx.Graph(
        (("end", one.name), ("start", other.name))
        for one in place.trips
        for other in place.trips
        if one.end + place.layover + place.drive(one.destination, other.origin)[0] <= other.start
    )
    matched = len(nx.bipartite.maximum_matching(pairs, [node for node in pairs if node[0] == "end"])) // 2
    place.kinds, place.stations = [type(place.kinds[0])("diesel", 150)], {}
    text = spec_of(place).rpartition("minimize")[0] + "minimize size: work.vehicles_used"
    result = evdsl.loads(text).solve(brief=True)
    assert (result.status, result.objective) == ("optimal", 150 - matched)


def test_the_stays_become_a_depots_visits():
    goal = DEPOT + "minimize cost: 100 USD * work.vehicles_used + bill.total\nreport need = yard.energy"
    result = solved("power = 50 kW", after=goal, status="feasible")
    # The top-up of 80 kWh is dear, and the night's 100 kWh are cheap.
    assert result.objective == pytest.approx(100 + 24 + 10) and result.series("need").values[0] == pytest.approx(180)
    assert result.bound is None and not result.replay_faults
    assert "first `work`, for cost = 100 USD (optimal); then, with that plan held, `yard`" in result.notes[0].message


def test_a_depot_that_is_too_slow_for_the_blocks_is_a_fault():
    result = solved(after=DEPOT.replace("50 kW", "10 kW") + FEWEST)
    assert "less than their blocks count on" in result.replay_faults[0].message


def test_each_of_several_depots_has_its_own_stays():
    both = {"depot": 'depot = {"D", "B"},', "fields": "top_up = false"}
    own = 'stays west { blocks = work, depot = "D" }\n' + DEPOT.replace("work.stays", "west.visits")
    result = solved(after=f"{own}{FEWEST}report need = yard.energy", **both)
    # The bus of the trips 2 and 3 is based at B.
    assert result.series("need").values[0] == pytest.approx(90)
    with pytest.raises(evdsl.SpecError, match="several depots"):
        solved(after=DEPOT + FEWEST, **both)


def test_the_stations_draw_what_the_buses_gain():
    before = 'calendar day2 { from = "2025-03-04", until = "2025-03-05" }\n' + stations(1, "periods = day2.periods")
    after = FEWEST + 'report drawn[t in day2.periods] = posts.load["B", t]'
    result = solved("top_up = false, stations = posts, calendar = day2", ELECTRIC.replace("100", "125"), before, after)
    drawn = {hour - 1: kw for (hour,), kw in entries(result.series("drawn")).items() if kw}
    assert drawn.keys() <= {7, 13} and sum(drawn.values()) == pytest.approx(170 - 125)


def test_a_bus_is_saved_however_far_it_must_run_empty():
    text = town("neighbours = 0", "count = 4", depot="", runs="speed = 300 km/h").replace("B,10,0", "B,100,0")
    result = evdsl.loads(text.replace("08:30,B,A", "08:30,A,B")).solve()
    assert result.terms == pytest.approx({"size": 1, "empty": 200})


@pytest.mark.parametrize("method", ["search", "direct"])
def test_a_shortlist_is_not_advised_to_try_another_method(method):
    after = "constraint spare: work.vehicles_used >= 3\nminimize size: work.vehicles_used"
    result = evdsl.loads(town("neighbours = 1", after=after)).solve(method=method)
    advice = " ".join(note.help for note in result.notes)
    assert result.status == "feasible" and "--time-limit" in advice and "--method" not in advice
