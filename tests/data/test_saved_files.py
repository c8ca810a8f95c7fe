"""Tables as people and their tools save them."""

import gzip
import io
from datetime import date

import polars as pl
import pytest
from support import expect_error
from support.library import folder_with, reports
from support.workbooks import edited_workbook


def spec(unit):
    return f'table t key (name) {{ x: {unit} }} = "t.csv"\nreport a[n in t] = t.x[n]'


@pytest.mark.parametrize("heading", ["x_mw", "X MW", "x in MW", "x / MW", '"x, MW"', "x（MW）"])
def test_a_heading_may_end_in_its_unit(tmp_path, heading):
    assert reports(spec("kW"), folder_with(tmp_path, t=f"Sites\nname,{heading}\na,1.5"))["a"] == {"a": 1500}


@pytest.mark.parametrize(("unit", "headings"), [("kW", "x_min,y"), ("h", "x_min,x_max"), ("kW", "x_peak,y")])
def test_other_endings_are_no_units(tmp_path, unit, headings):
    expect_error(spec(unit), 1, "no column `x`", folder=folder_with(tmp_path, t=f"name,{headings}\na,1,2"))


def test_an_exact_heading_wins_over_an_ending(tmp_path):
    assert reports(spec("kW"), folder_with(tmp_path, t="name,x_mw,x\na,1,2"))["a"] == {"a": 2}


@pytest.mark.parametrize(
    "cell", ["20h30", "20 h 30 min", "8.30 pm", "20:30 Uhr", "20.30 Uhr", "0 days 20:30:00", "1899-12-30 20:30:00"]
)
def test_spellings_of_a_clock_time(tmp_path, cell):
    assert reports(spec("h"), folder_with(tmp_path, t=f"name,x\na,{cell}"))["a"] == {"a": 20.5}


@pytest.mark.parametrize("cell", ["15. 3. 2024", "2024年3月15日"])
def test_spellings_of_a_date(tmp_path, cell):
    assert reports(spec("h"), folder_with(tmp_path, t=f"name,x\n{cell},1"))["a"] == {"2024-03-15": 1}


@pytest.mark.parametrize("text", ["| name | x |\n|:---|---:|\n| a | 2 |", "name,x\u2028a,2\u2028"])
def test_tables_from_a_document(tmp_path, text):
    assert reports(spec("h"), folder_with(tmp_path, t=text))["a"] == {"a": 2}


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"name,x\na,08.30\nb,17.00", "the time 08:30 or the number 8.3"),
        (b"name,x\na,0830", "the time 08:30 or the number 830"),
        (b"name,x\n-,[min]\na,1", "units go in the header"),
        (b"name,x\na,1\nname,x\nb,2", "second header"),
        (b"name x\na 1", "separate columns"),
        (gzip.compress(b"name,x\na,1"), "compressed"),
    ],
    ids=range(6),
)
def test_the_cause_is_named(tmp_path, content, words):
    (tmp_path / "t.csv").write_bytes(content)
    expect_error(spec("h"), None, words, folder=tmp_path)


@pytest.mark.parametrize(
    ("names", "values", "expected"),
    [
        (pl.Series([b"a"]), pl.Series([0.1], dtype=pl.Float32), {"a": 0.1}),
        (pl.Series([date(2024, 3, 15)]), pl.Series([5], dtype=pl.Int128), {"2024-03-15": 5}),
    ],
)
def test_parquet_types(tmp_path, names, values, expected):
    file = io.BytesIO()
    pl.DataFrame({"name": names, "x": values}).write_parquet(file)
    (tmp_path / "t.csv").write_bytes(file.getvalue())
    assert reports(spec("h"), tmp_path) == {"a": expected, "warnings": ""}


def test_clock_times_in_a_workbook_that_counts_from_1904(tmp_path):
    (tmp_path / "t.csv").write_bytes(edited_workbook("<sheets>", '<workbookPr date1904="1"/><sheets>'))
    found = reports(spec("h").replace("x:", "opens:").replace("t.x", "t.opens"), tmp_path)
    assert found["a"] == pytest.approx({"north": 6.5, "Müller": 20.5, "007": 8})


def test_a_components_columns_may_end_in_their_units(tmp_path):
    folder_with(tmp_path, lines="from,to,r_ohm,x_ohm,p_mw,load_kvar,colour\n1,2,1,1,0.5,200,red")
    text = """feeder grid { file = "lines.csv", nominal_voltage = 10 kV }
        report p = grid.bus.load[2]
        report q = grid.bus.reactive_load[2]"""
    found = reports(text, tmp_path)
    assert (found["p"], found["q"], found["warnings"]) == (500, 200, "lines.csv:1: the column `colour` is ignored")


@pytest.mark.parametrize(("name", "other", "warned"), [("mill", "MILL", True), (2, "2.0", True), (2, "-2", False)])
def test_nodes_that_look_alike_give_a_warning(tmp_path, name, other, warned):
    folder_with(tmp_path, roads=f"from,to,time\na,{name},1\n{other},b,1")
    assert ("read as two nodes" in reports('network n { file = "roads.csv" }', tmp_path)["warnings"]) == warned


def test_broken_geojson_is_told_at_its_line(tmp_path):
    (tmp_path / "a.json").write_text('{"features": [\n  {}\n  {}]}')
    expect_error('network n { stops = "a.json" }', 1, "a.json:3", "JSON", folder=tmp_path)
