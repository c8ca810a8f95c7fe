"""The tables of docs/library say what the components' sources say, and those say what the readers take."""

import re
from collections import defaultdict
from functools import cache
from pkgutil import resolve_name

import pytest
from support import ROOT

from evdsl import plugins
from evdsl.data.memory import grid_of
from evdsl.editing.interface import interface_of
from evdsl.library import sources
from evdsl.library.feeder.from_tables import _per_length
from evdsl.semantics.library import library_template

PUBLIC = [name for name, one in plugins.components().items() if one.path.is_relative_to(ROOT / "evdsl")]
PAGES = sorted((ROOT / "docs/library").glob("*.md"))
KINDS = {"text", "set", "members", *PUBLIC}
LISTING = re.compile(r"(Field|Offer|Column) of `(\w+)(?:\.(\w+))?`")


def tables(page):
    """Each as its rows of cells, with the header first."""
    for block in re.findall(r"(?:^\|.*\n)+", page.read_text("utf-8"), re.MULTILINE):
        header, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in block.splitlines())
        yield [header, *rows]


# The rows by their kind, component and file.
ROWS = defaultdict(list)
for header, *rows in (table for page in PAGES for table in tables(page)):
    if found := LISTING.fullmatch(header[0]):
        ROWS[found.groups()] += rows


@cache
def interface(name):
    return interface_of(library_template(name).definition)


def named(cell):
    """The name and the unit in a cell such as `load[s, t]` (kW)."""
    return re.match(r"`(\w+)[^`]*`(?: \(([^)]+)\))?", cell).groups("")


def unit(item):
    return "" if item.unit in KINDS else item.unit


def default(field, component):
    if field.default is None:
        return "needed"
    words = set(re.findall(r"[a-z_]+", re.sub(r'"[^"]*"', "", field.default)))
    declared = re.findall(r"\b(?:input|param) (\w+)", plugins.component(component).path.read_text("utf-8"))
    return "derived" if words & set(declared) else f"`{field.default}`"


@pytest.mark.parametrize("name", PUBLIC)
def test_the_manual_has_each_field_with_its_unit_and_default(name):
    listed = sorted((*named(first), stated) for first, stated, _ in ROWS["Field", name, None])
    assert listed == sorted((field.name, unit(field), default(field, name)) for field in interface(name).fields)


@pytest.mark.parametrize("name", PUBLIC)
def test_the_manual_has_each_offer_with_its_unit(name):
    listed = sorted(named(first) for first, _ in ROWS["Offer", name, None])
    assert listed == sorted((offer.name, unit(offer)) for offer in interface(name).offers)


@pytest.mark.parametrize("name", PUBLIC)
def test_the_manual_has_each_column_with_its_unit(name):
    listed = {
        (file, *named(row[0])) for (_, owner, file), rows in ROWS.items() if owner == name and file for row in rows
    }
    assert listed == {(field.name, one.name, one.unit) for field in interface(name).fields for one in field.columns}


@pytest.mark.parametrize("name", PUBLIC)
def test_the_source_explains_every_field_column_and_offer(name):
    whole = interface(name)
    items = [*whole.fields, *whole.offers, *(column for field in whole.fields for column in field.columns)]
    assert whole.description and "##" in plugins.component(name).path.read_text("utf-8")
    assert [item.name for item in items if not re.fullmatch(r"[A-Z].*\.", item.meaning)] == []


def test_no_table_escapes_these_tests_or_has_an_empty_cell():
    assert len(PUBLIC) > 20 and {owner for _, owner, _ in ROWS} == set(PUBLIC)
    for page in PAGES:
        for header, *rows in tables(page):
            assert LISTING.fullmatch(header[0]) or not re.match(r"Field|Offer|Column|Name", header[0]), page.name
            assert [row for row in rows if len(row) != len(header) or not all(row)] == [], page.name


def headings(*paths):
    return [resolve_name(f"evdsl.library.{path}") for path in paths]


def without_units(path):
    return [{name: others for name, (_, *others) in headings(path)[0].items()}]


def declared(component, table):
    """The columns of a table that is read under its declared headings."""
    text = plugins.component(component).path.read_text("utf-8")
    inside = re.search(rf"table {table} ([^}}]*)}}", text)[1]
    return dict.fromkeys(re.findall(r"[({,]\s*(\w+)", inside), ())


def accepted():
    """For each file, the headings that its readers take: one map for each form of the file."""
    roads, directions = headings("transport.roads:HEADINGS", "transport.directions:HEADINGS")
    (vehicles,) = headings("transport.equipment:_VEHICLE_HEADINGS")
    return {
        ("network", "file"): [roads | directions],
        ("network", "stops"): headings("transport.coordinates:HEADINGS"),
        ("network", "traffic"): [declared("network", "observed")],
        ("fleet", "file"): [declared("fleet", "model") | vehicles],
        ("stations", "file"): headings("transport.equipment:_STATION_HEADINGS"),
        ("demand", "file"): headings(
            "transport.demand_headings:HEADINGS", "transport.demand_headings:REQUEST_HEADINGS"
        ),
        ("depot", "visits"): headings("depot.visits:_HEADINGS"),
        ("tariff", "rates"): headings("depot.rates:_HEADINGS"),
        ("timetable", "file"): headings("buses.timetable:_HEADINGS"),
        ("blocks", "depot"): headings("buses.places:_HEADINGS"),
        ("feeder", "file"): without_units("feeder.from_tables:_LINES"),
        ("feeder", "bus_file"): without_units("feeder.from_tables:_BUSES"),
        ("hailing", "requests"): headings("hailing.rides:_HEADINGS"),
        ("hailing", "expected_requests"): [declared("hailing_task", "foreseen")],
        ("taxi_simulation", "profile"): [declared("taxi_simulation", "period")],
    }


def read_as(heading, form):
    renamed = sources.renamed(grid_of({heading: [1]}, "a file", None), form).header[0]
    # The feeder's reader goes on to tell an impedance per km by its unit.
    renamed = _per_length(renamed) if "resistance_per_km" in form else renamed
    return {renamed.split(" [")[0]} & set(form)


@pytest.mark.parametrize(("name", "file"), sorted((owner, file) for _, owner, file in ROWS if file))
def test_the_readers_take_each_heading_as_the_column_that_the_manual_says(name, file):
    forms = accepted()[name, file]
    for first, _ in ROWS["Column", name, file]:
        spellings = re.findall(r"`([^`]+)`", first)
        assert any(set.intersection(*(read_as(one, form) for one in spellings)) for form in forms), first
