"""The library's readers under a user's own declarations, and in a user's copy of a component."""

import re
from itertools import permutations

import pytest
from support import ROOT, expect_error

import evdsl
from evdsl.library.transport import paths

COMPONENTS = {path.stem: path.read_text(encoding="utf-8") for path in (ROOT / "evdsl/library").glob("*/*.ev")}
FILES = {
    "roads.csv": "tail,head,time,length\n1,2,5,1\n2,3,4,1\n",
    "matrix.csv": "stop,1,2\n1,0,4\n2,4,0\n",
    "places.csv": "name,x,y\n1,0,0\n2,3,4\n",
    "jams.csv": "tail,head,period,time\n1,2,1,9\n",
    "stops.csv": "stop,pickup\n2,1\n3,2\n",
    "pairs.csv": "origin,destination,trips\n1,2,3\n",
    "records.csv": "pickup_datetime,PULocationID,DOLocationID,passenger_count\n2019-03-01 08:30:00,1,2,1\n",
    "kinds.csv": "kind,seats\nvan,4\n",
    "sites.csv": "name,node,plugs\ns,2,1\n",
    "calls.csv": "period,origin,destination\n1,1,3\n",
    "lines.csv": "from,to,r,x,load,rating\n1,2,0.1,0.1,50,900\n",
}
# One instance to a line, with the components that its tables are declared in.
INSTANCES = {
    "town": ('network town { file = "roads.csv", two_way = true, periods = 1..3, traffic = "jams.csv" }', "network"),
    "listed": ('network listed { matrix = "matrix.csv", speed = 30 km/h }', "network"),
    "plane": ('network plane { stops = "places.csv", speed = 30 km/h }', "network"),
    "riders": ('demand riders { file = "stops.csv", network = town }', "demand"),
    "flows": ('demand flows { file = "pairs.csv", network = town }', "demand"),
    "hailed": ('demand hailed { file = "records.csv", network = town }', "demand"),
    "vans": ('fleet vans { file = "kinds.csv", count = 1, battery = 4 kWh, consumption = 1 kWh/km }', "fleet"),
    "plugs": ('stations plugs { file = "sites.csv", network = town, periods = 1..3, power = 24 kW }', "stations"),
    "grid": ('feeder grid { file = "lines.csv", nominal_voltage = 11 kV }', "feeder"),
    "tours": (
        "routing tours { fleet = vans, demand = riders, depot = 1, stations = plugs }",
        "routing routing_task routing_legs routing_load routing_battery",
    ),
    "ride": (
        'hailing ride { requests = "calls.csv", network = town, fleet = vans, home = 1, penalty = 9, '
        'policy = "greedy" }',
        "hailing hailing_task",
    ),
}
TABLE = re.compile(r"(table \w+)(?: key \(([^)]*)\))? \{([^}]*)\} =")
CALL = re.compile(r"(?:\} =\s+|then |else )(\w+_\w+|coordinates)\(([\w., \[\]]*)\)")


@pytest.fixture
def folder(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    return tmp_path


def lines_for(name):
    """The instance, after those that it names."""
    line = INSTANCES[name][0]
    earlier = [lines_for(other) for other in INSTANCES if re.search(rf"= {other}\b", line)]
    return list(dict.fromkeys([*(one for lines in earlier for one in lines), line]))


def source_of(name):
    return "\n".join(COMPONENTS[component] for component in INSTANCES[name][1].split())


def loaded(folder, name, copy=""):
    (folder / "copy.ev").write_text(copy, encoding="utf-8")
    return evdsl.loads("\n".join(['import "copy.ev"', *lines_for(name)]), folder=folder)


def said(folder, name, copy=""):
    """Whether the spec passes its check, and every message with its places."""
    try:
        passed, found = True, loaded(folder, name, copy).check()
    except evdsl.SpecError as error:
        passed, found = False, error.diagnostics
    return passed, [(str(one), [(span.place, text) for span, text in one.labels]) for one in found]


@pytest.mark.parametrize("name", INSTANCES)
def test_an_unchanged_copy_reads_the_same_tables(folder, name):
    def tables(copy):
        evaluator = loaded(folder, name, copy).job().evaluator
        read = {one.name: evaluator.table(one) for one in evaluator.model.statements if hasattr(one, "fields")}
        return {
            title: (
                [keys.tolist() for keys in table.keys.columns],
                {column: (cells.values.tolist(), cells.present.tolist()) for column, cells in table.columns.items()},
            )
            for title, table in read.items()
        }

    own = tables("")
    assert any(title.startswith(f"{name}.") for title in own)
    assert tables(source_of(name)) == own


@pytest.mark.parametrize("fault", ["cell", "heading", "no file"])
@pytest.mark.parametrize("name", [name for name in INSTANCES if name != "tours"])
def test_an_unchanged_copy_tells_a_fault_in_a_file_at_the_users_line(folder, name, fault):
    path = folder / re.search(r'"(.*?)"', INSTANCES[name][0])[1]
    header, _, rows = path.read_text().partition("\n")
    if fault == "no file":
        path.unlink()
    elif fault == "cell":
        path.write_text(f"{header}\n{rows}{','.join(['seven'] * (header.count(',') + 1))}\n")
    else:
        path.write_text(f"{header},{header}\n{rows}")
    passed, messages = said(folder, name)
    assert not passed
    assert messages[0][0].startswith(f"spec.ev:{len(lines_for(name)) + 1}:")
    assert said(folder, name, source_of(name)) == (passed, messages)


def test_a_copy_may_read_a_column_of_its_own(folder):
    (folder / "sites.csv").write_text("name,node,plugs,owner\ns,2,1,city\n")
    copy = COMPONENTS["stations"].replace("cost? }", "cost?, owner: text }").rstrip().removesuffix("}")
    result = loaded(folder, "plugs", copy + "report owners[s in sites] = site.owner[s]\n}").solve(backend="highs")
    assert result.reports["plugs.owners"].values.tolist() == ["city"]


def edits(text):
    """The text with one slip in a table's keys, its columns or its reader's arguments."""

    def each(match, group, variants):
        start, end = match.span(group)
        return (text[:start] + ", ".join(variant) + text[end:] for variant in variants)

    for match in TABLE.finditer(text):
        if match[2]:
            keys = match[2].split(", ")
            yield from each(match, 2, [[*keys, "extra"], keys[1:] or ["other"]])
        columns = [column.strip() for column in match[3].split(",") if column.strip()]
        retyped = [one.split(":")[0] + ("" if "text" in one else ": text") for one in columns]
        yield from each(match, 3, [[*columns, "extra"], columns[1:], [*retyped[:1], *columns[1:]]])
    for match in CALL.finditer(text):
        given = match[2].split(", ")
        yield from each(match, 2, [given[:-1], [*given, "1", "1"], given[::-1]])


@pytest.mark.parametrize("name", [name for name in INSTANCES if name not in ("listed", "plane", "flows")])
@pytest.mark.slow
def test_a_slip_in_a_copy_never_gives_a_traceback(folder, name):
    copies = [copy for component in INSTANCES[name][1].split() for copy in edits(COMPONENTS[component])]
    # Each slip takes a check of the whole spec, so a fixed sample stands for them all.
    verdicts = [said(folder, name, copy) for copy in copies[::3]]
    assert any("doesn't fit" in message for _, messages in verdicts for message, _ in messages)


def test_a_copy_that_lacks_a_name_which_a_reader_looks_up_is_told_so(folder):
    passed, messages = said(folder, "tours", COMPONENTS["routing_task"].replace("squared_margin", "spread"))
    assert not passed
    assert messages[0][0].startswith("spec.ev:6:")
    assert "`tours.task` has no `squared_margin`" in messages[0][0]


ROADS = """set N = 1..3
table node key (name) { through } = rows(N, 1)
set Pairs = {(1, 2), (2, 3)}
table road key (tail, head) { time, length } = rows(Pairs, 1, 1)
table back key (tail, head) { time, length } = rows(Pairs, -1, 1)
table loop key (tail, head) { previous: text } = rows(Pairs, 3)
"""


@pytest.mark.parametrize(
    ("declaration", "words"),
    [
        ("key (a) { time } = quickest_paths(node, road, N)", ["gives 2 keys", "key (origin, destination)"]),
        ("key (a, b) { tme } = quickest_paths(node, road, N)", ["no column `tme`", "did you mean `time`"]),
        ("key (a, b) { previous } = quickest_paths(node, road, N)", ["gives text in `previous`", "add `: text`"]),
        ("key (a, b) { time } = quickest_paths(node, road)", ["takes 3 or 5 arguments, not 2"]),
        ("key (a, b) { time } = quickest_paths(node, N, N)", ["`roads`", "2 keys and the columns `time`, `length`"]),
        ("key (a, b) { time } = quickest_paths(node, road, 1..4)", ["4 is among the roads or origins"]),
        ("key (a, b) { time } = quickest_paths(node, back, N)", ["negative time"]),
        ("key (a, b, c, d) { position } = path_roads(loop, N)", ["back to its origin"]),
        ('key (a, b) { time } = road_list("roads.csv", none, none, none, false)', ["needs the column `length`"]),
        ("{ along } = polygon_faces(0)", ["`sides`", "from 3"]),
        ("key (a, b, c, d) { time } = routing_legs(N)", ["`task`", "a `routing_task`"]),
    ],
)
def test_a_wrong_declaration_is_told_what_is_wrong(declaration, words):
    expect_error(f"{ROADS}table t {declaration}\nreport n = count(t)", 7, *words)


@pytest.mark.parametrize("reader", ["quickest_paths", "direct_paths", "path_roads", "ride_paths", "straight_roads"])
def test_arguments_in_any_order_never_give_a_traceback(reader):
    refused = 0
    for arguments in permutations(["node", "road", "loop", "N"], 3):
        try:
            evdsl.loads(f"{ROADS}table t key (a, b) {{ }} = {reader}({', '.join(arguments)})").check()
        except evdsl.SpecError as error:
            assert error.diagnostics[0].span.line == 7
            refused += 1
    assert refused >= 20


def test_a_fault_inside_a_reader_is_not_blamed_on_the_user(folder, monkeypatch):
    def broken(*arguments):
        raise KeyError("a bug")

    monkeypatch.setattr(paths, "_search", broken)
    with pytest.raises(KeyError, match="a bug"):
        loaded(folder, "town", COMPONENTS["network"]).check()
