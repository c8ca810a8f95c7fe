import csv
import math

import networkx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import expect_error, shared
from support.library import folder_with, reports

TIMES = "report time[r in n.Reachable] = n.time[r]\n"
DISTANCES = "report distance[r in n.Reachable] = n.distance[r]\n"
LINKS = """<NUMBER OF ZONES> 2
<NUMBER OF NODES> 5
<FIRST THRU NODE> 3
<NUMBER OF LINKS> 5
<END OF METADATA>
~ init term capacity length time ;
1 2 10 1 1 ;
2 4 10 1 1 ;
1 3 20 2 0 ;
3 4 30 3 5 ;
3 4 30 1 9 ;
"""


def network_file(name):
    return next(shared(f"data/tntp/{name}").glob("*_net.tntp"))


@pytest.mark.parametrize("name", ["SiouxFalls", "Anaheim", "Chicago-Sketch"])
def test_zone_times_match_the_shared_answers(name):
    with shared("data/tntp/shortest_paths.csv").open() as file:
        row = next(row for row in csv.DictReader(file) if row["network"] == name)
    found = reports(f"""network n {{ file = "{network_file(name)}" }}
        report zones = count(n.zones)
        report total = sum(n.time[i, j] for i in n.zones, j in n.zones)""")
    assert found["zones"] == int(row["zones"])
    assert found["total"] == pytest.approx(float(row["sum_of_zone_to_zone_minutes"]), abs=1e-3)


@pytest.mark.parametrize(
    ("name", "first_through"), [("Barcelona", 111), ("Berlin-Friedrichshain", 24), ("Eastern-Massachusetts", 1)]
)
def test_other_networks_match_networkx(name, first_through):
    rows = [line.split() for line in network_file(name).read_text().splitlines()]
    links = [(int(r[0]), int(r[1]), float(r[4])) for r in rows if r and r[0].isdigit()]
    graph = networkx.DiGraph()
    graph.add_weighted_edges_from(link for link in links if link[0] == 2 or link[0] >= first_through)
    found = reports(f"""network n {{ file = "{network_file(name)}" }}
        report time[j in n.nodes if (2, j) in n.Reachable] = n.time[2, j]""")
    assert found["time"] == pytest.approx(networkx.single_source_dijkstra_path_length(graph, 2))


@settings(max_examples=25, deadline=None)
@given(st.dictionaries(st.tuples(*[st.integers(1, 7)] * 2), st.tuples(*[st.integers(0, 9)] * 2), min_size=1))
def test_random_roads_match_networkx_and_paths_add_up(roads):
    rows = "\n".join(f"{a},{b},{time},{length}" for (a, b), (time, length) in roads.items())
    found = reports(f'''table t key (tail, head) {{ time: min, length: km }} = """\ntail,head,time,length\n{rows}\n"""
        network n {{ file = t }} {TIMES} {DISTANCES}
        report along[(i, j) in n.Reachable] = sum(n.road.length[a, b] for (i, j, a, b) in n.path)
        report taken[(i, j) in n.Reachable] = sum(n.road.time[a, b] for (i, j, a, b) in n.path)''')
    graph = networkx.DiGraph([(a, b, {"weight": time}) for (a, b), (time, _) in roads.items()])
    best = {(i, j): time for i, row in networkx.all_pairs_dijkstra_path_length(graph) for j, time in row.items()}
    assert found["time"] == pytest.approx(best)
    assert found["taken"] == pytest.approx(best)
    assert found["along"] == pytest.approx(found["distance"])


def test_tntp_paths_avoid_zones_and_keep_the_quickest_parallel_link(tmp_path):
    found = reports(
        'network n { file = "links.csv", length_unit = 100 m, time_unit = 1 h, among = 1..5 }\n'
        + TIMES
        + DISTANCES
        + """
        report order[(1, 4, a, b) in n.path] = n.path.position[1, 4, a, b]""",
        folder_with(tmp_path, links=LINKS),
    )
    assert (found["time"][1, 4], found["distance"][1, 4], found["time"][5, 5]) == pytest.approx((300, 0.5, 0))
    assert (4, 1) not in found["time"]
    assert list(found["order"].items()) == [((1, 3), 1), ((3, 4), 2)]
    assert "parallel" in found["warnings"]


def test_a_tntp_header_gives_the_unit_of_length():
    found = reports(f'network n {{ file = "{network_file("Anaheim")}" }} report mile = n.road.length[1, 117]')
    assert found["mile"] == pytest.approx(1.609344)


def test_planar_stops(tmp_path):
    spec = 'network n { stops = "stops.csv", speed = 18 km/h, detour = 1.2 }' + TIMES + DISTANCES
    found = reports(spec, folder_with(tmp_path, stops="Stop,X [m],Y [m]\na,0,0\nb,3000,4000\n"))
    assert found["distance"] == pytest.approx({("a", "a"): 0, ("a", "b"): 6, ("b", "a"): 6, ("b", "b"): 0})
    assert found["time"]["a", "b"] == pytest.approx(20)


def test_a_quarter_of_the_equator_and_of_a_meridian(tmp_path):
    folder = folder_with(tmp_path, stops="id,lat,lon\n1,0,0\n2,0,90\n3,90,0\n")
    found = reports('network n { stops = "stops.csv" }' + DISTANCES, folder)["distance"]
    assert [found[1, 2], found[1, 3], found[2, 3]] == pytest.approx([6371.0088 * math.pi / 2] * 3)


@pytest.mark.parametrize(
    ("name", "nodes", "field", "low", "high"),
    [
        ("SiouxFalls", "SiouxFalls_node.tntp", "degrees = true", 4.7, 4.9),
        ("Chicago-Sketch", "ChicagoSketch_node.tntp", "coordinate_unit = 1 ft", 2.22, 2.23),
        ("Anaheim", "anaheim_nodes.geojson", "", 6.3, 6.6),
    ],
)
def test_node_files_give_coordinates(name, nodes, field, low, high):
    roads = network_file(name)
    found = reports(f"""network n {{ file = "{roads}", stops = "{roads.parent / nodes}" {field} }}
        report apart = norm(n.x[1] - n.x[2], n.y[1] - n.y[2])""")
    assert low < found["apart"] < high


@pytest.mark.parametrize(
    "matrix",
    [
        "time [s],a,b,c\na,0,60,\nb,120,,600\nc,,,\n",
        "from,to,time\na,b,1\nb,a,2\nb,c,10\n",
        "C,B,Stop,A,Remarks\n,0.5,a,0,checked\n5,,b,1,\n,,c,,\n",
    ],
)
def test_a_matrix_is_taken_as_it_stands(tmp_path, matrix):
    spec = 'network n { matrix = "m.csv", speed = 30 km/h, two_way = true }' + TIMES + DISTANCES
    found = reports(spec, folder_with(tmp_path, m=matrix))
    apart = {pair: time for pair, time in found["time"].items() if time}
    assert apart == pytest.approx({("a", "b"): 1, ("b", "a"): 2, ("b", "c"): 10, ("c", "b"): 10})
    assert found["distance"]["c", "b"] == pytest.approx(5)


def test_traffic_changes_the_quickest_path(tmp_path):
    folder_with(tmp_path, roads="from,to,time\na,b,4\na,c,3\nc,b,3\n", jam="from,to,period,time\na,b,2,30\n")
    spec = """network n { file = "roads.csv", traffic = "jam.csv", periods = 1..3, congestion[t in 1..3] = t }
        report trip[t in 1..3] = n.time_at["a", "b", t]"""
    assert reports(spec, tmp_path)["trip"] == pytest.approx({1: 4, 2: 12, 3: 12})


def test_a_spec_filters_its_stops(tmp_path):
    spec = """table every key (name) { x: m, y: m } = "stops.csv"
        table near key (name) { x: km, y: km } = rows({s for s in every if every.x[s] < 1 km}, every.x, every.y)
        network n { stops = near, among = {"a"} }"""
    found = reports(spec + DISTANCES, folder_with(tmp_path, stops="name,x,y\na,0,0\nb,300,400\nc,5000,0\n"))
    assert found["distance"] == pytest.approx({("a", "a"): 0, ("a", "b"): 0.5})


@pytest.mark.parametrize(
    ("fields", "data", "words"),
    [
        ("", "", ["`file`", "`stops`"]),
        ('stop = "d.csv"', "", ["`stops`"]),
        ('stops = "d.csv", speed = 18', "name,x,y\na,0,0\n", ["speed", "km/h"]),
        ('stops = "d.csv", speed = 0 km/h', "name,x,y\na,0,0\n", ["above 0"]),
        ('stops = "absent.csv"', "", ["not found"]),
        ("stops = 5 km", "", ["a file or a table"]),
        ('stops = "d.csv"', "name,x,y\n", ["no rows"]),
        ('stops = "d.csv"', "name,x,y\na,0,0\nb,1,\n", ["d.csv:3", "`y` is empty"]),
        ('stops = "d.csv"', "name,x,y\na,0,0\na,1,1\n", ["d.csv:3", "repeated"]),
        ('stops = "d.csv"', "name,lat,lon\na,191376,5\n", ["d.csv:2", "90"]),
        ('stops = "d.csv"', "name,east,north\na,1,5\n", ["`x` and `y`"]),
        ('stops = "d.csv"', "Node X Y ;\n1 5 5 ;\n", ["coordinate_unit"]),
        ('file = "d.csv"', "tail,head,time\n1,2,3\n2,1,-3\n", ["d.csv:3", "negative"]),
        ('file = "d.csv"', "tail,head,time\n1,2,3\n2,1,\n", ["d.csv:3", "no time"]),
        ('file = "d.csv"', "tail,head,time\n1,2,soon\n", ["d.csv:2", "soon"]),
        ('file = "d.csv"', LINKS.replace("3 4 30 1 9 ;\n", ""), ["d.csv:4", "5 links"]),
        ('file = "d.csv"', LINKS.replace("2 4 10", "2 9 10"), ["d.csv:8", "1 to 5"]),
        ('matrix = "d.csv"', ",a,b\na,0,1\nc,1,0\n", ["row and a column"]),
    ],
)
def test_bad_input_is_told_at_the_users_line(tmp_path, fields, data, words):
    expect_error(f"\nnetwork n {{ {fields} }}", 2, *words, folder=folder_with(tmp_path, d=data))


@pytest.mark.parametrize(
    ("fields", "use", "word"), [('file = "links.csv"', "distance", "length_unit"), ('stops = "s.csv"', "time", "speed")]
)
def test_no_unit_or_speed_is_made_up(tmp_path, fields, use, word):
    folder_with(tmp_path, links=LINKS, s="name,x,y\n1,0,0\n2,1,1\n")
    expect_error(f"network n {{ {fields} }}\nreport r = n.{use}[1, 2]", 2, word, folder=tmp_path)


def test_a_matrix_of_two_stops_may_have_an_empty_corner_and_stand_in_the_spec():
    found = reports('network n { matrix = """\n,a,b\na,0,3\nb,4,0\n""" }' + DISTANCES, ".")
    assert (found["distance"]["a", "b"], found["distance"]["b", "a"]) == (3, 4)
