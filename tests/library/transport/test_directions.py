"""Parallel, one-way and closed roads, and TNTP nodes without a header."""

import pytest
from support import expect_error
from support.library import folder_with, reports

SPEC = 'network n {{ file = "{file}" {fields} }}\nreport time[(a, b) in n.road] = n.road.time[a, b]\n'


def times(folder, content, fields=""):
    return reports(SPEC.format(file="roads.csv", fields=fields), folder_with(folder, roads=content))["time"]


def test_of_parallel_roads_the_quickest_counts_with_its_own_length(tmp_path):
    folder_with(tmp_path, roads="from,to,time,length\na,b,5,1\na,b,3,9\na,b,3,8\n")
    found = reports(SPEC.format(file="roads.csv", fields="") + 'report km = n.distance["a", "b"]', tmp_path)
    assert (found["time"], found["km"]) == (pytest.approx({("a", "b"): 3}), 8)
    assert "2 links left out" in found["warnings"]


@pytest.mark.parametrize("fields", ["", ", two_way = true"])
def test_oneway_as_openstreetmap_has_it(tmp_path, fields):
    content = "from,to,time,oneway\n1,2,1,yes\n2,3,2,no\n3,4,3,-1\n4,5,4,\n3,2,9,True\n"
    expected = {(1, 2): 1, (2, 3): 2, (3, 2): 2, (4, 3): 3, (4, 5): 4, (5, 4): 4}
    assert times(tmp_path, content, fields) == pytest.approx(expected)


def test_a_listed_way_back_stands_even_if_it_is_slower_or_closed(tmp_path):
    content = "from,to,time\n1,2,1\n2,1,5\n2,3,2\n3,2,inf\n"
    assert times(tmp_path, content, ", two_way = true") == pytest.approx({(1, 2): 1, (2, 1): 5, (2, 3): 2})


def test_another_word_in_oneway_is_refused(tmp_path):
    folder_with(tmp_path, roads="from,to,time,oneway\n1,2,1,yes\n2,3,1,F\n")
    expect_error(SPEC.format(file="roads.csv", fields=""), 1, "roads.csv:3", "neither yes nor no", folder=tmp_path)


def test_tntp_with_a_closed_link_and_nodes_without_a_header(tmp_path):
    (tmp_path / "net.tntp").write_text("<NUMBER OF LINKS> 3\n1 2 9 1 2 ;\n2 3 inf 1 2 ;\n3 1 9 0 inf ;\n")
    (tmp_path / "node.tntp").write_text("1 0 5\n2 30 40\n3 60 0\n")
    text = SPEC.format(file="net.tntp", fields=', stops = "node.tntp", coordinate_unit = 1 km') + "report y = n.y[1]"
    assert reports(text, tmp_path) == {"time": pytest.approx({(1, 2): 2, (2, 3): 2}), "y": 5, "warnings": ""}
