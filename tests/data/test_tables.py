import io
import random
import subprocess
import sys
import zipfile
from datetime import timedelta

import numpy as np
import pytest
from support import solve

import evdsl
from evdsl.data import delimited
from evdsl.data.sheet import ColumnSpec, TableSpec
from evdsl.data.tables import header_of, read_columns, read_inline, read_table
from evdsl.diagnostics import Source, Span, SpecError
from evdsl.ir import members
from evdsl.ir.unit_names import parse_unit

SPAN = Span(Source("spec.ev", "table"), 1, 1, 1, 6)


def declared(unit="kW", keys=("name",), **options):
    column = ColumnSpec("power", SPAN, parse_unit(unit), **options)
    return TableSpec("site", SPAN, tuple(ColumnSpec(key, SPAN) for key in keys), (column,))


def contents(table):
    cells = table.columns["power"]
    values = zip(members.decode(cells.values).tolist(), cells.present)
    return {table.keys.at(row)[0]: value if present else None for row, (value, present) in enumerate(values)}


@pytest.fixture(params=["small", "large"])
def read(request, tmp_path, monkeypatch):
    if request.param == "large":
        monkeypatch.setattr(delimited, "LARGE", 0)

    def read(content, *args, **options):
        path = tmp_path / "t.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, declared(*args, **options))

    return read


@pytest.mark.parametrize(
    "text",
    [
        "name,power\n007,1250.5\n12,-2\nNA,\n",
        'other,"power",name\n"a, ""b""\nc",1250.5,"007"\n,-2,12\n,"",NA',
        "Sites, 2024\n\n Name , POWER \n007 , 1250.5,,\n\n,\n12,\u22122\nNA\n\n",
        "name;power\n007;1.250,5\n12;-2\nNA;\n",
        "sep=:\nname:power\n007:1\u00a0250,5\n12:-2\nNA:\n",
        "name\tpower [MW]\n007\t1,2505\n12\t-0,002\nNA\t\n",
        'name,power (W),\n007,"1,250,500",note\n12,-2 kW,\nNA,,\n',
        '```csv\nname,power\n007,\t"1,250.5"\n12,-2KW\nNA,\n```\n',
    ],
)
def test_spellings_of_one_table(read, text):
    assert contents(read(text)) == {"007": pytest.approx(1250.5), 12: -2, "NA": None}


@pytest.mark.parametrize(
    ("cell", "unit", "value"),
    [
        ("5 %", "", 0.05),
        ("5", "%", 0.05),
        ("30", "min", 0.5),
        ("08:30", "min", 8.5),
        ("8:30 PM", "h", 20.5),
        ("12:15 am", "h", 0.25),
        ("25:00:36", "s", 25.01),
        ("$0.22", "USD/kWh", 0.22),
        ("80 €/MWh", "EUR/kWh", 0.08),
        ("1'234.5", "", 1234.5),
        ("12,34,567", "", 1234567),
        ("1,5E+3", "", 1500),
        ("1.234", "", 1.234),
        ("TRUE", "", 1),
    ],
)
def test_cells_are_converted_to_working_units(read, cell, unit, value):
    assert contents(read(f'name,power\na,"{cell}"', unit)) == {"a": pytest.approx(value)}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,power\na,1\n\nb, NaN", "t.csv:4:4: `NaN` in column `power` is not a number"),
        ("name,power\na,inf", "2:3: .*finite"),
        ("name,power\na,1e999", "too large"),
        ("name,power\na,1_0", "not a number"),
        ("name,power\na,5 km", "is a distance"),
        ("name,power\na,8:30", "clock time"),
        ("name,power [kWh]\na,5", "1:6: .*is an energy"),
        ("name,power [mW]\na,5", "milli"),
        ("name;power\na;1.234", "could mean 1.234 or 1234"),
        ('name,power\na,"1,234"', "could mean 1.234 or 1234"),
        ("name,power\na,1\nb,1,5", "3:5: this row has 3 cells"),
        ("name,power,\na,1,5,", "this row has 3 cells"),
        ("name,power\na,1\nb;2", "not separated like"),
        ("name,power\n# note\nb,2", "comment"),
        ('name,power\n"a,1\n"b",2', "2:1: .*not closed"),
        ('name,power\na,"1', "not closed"),
        ("name,power\n,1", "2:1: the key `name` is empty"),
        ('name,power,x\na,1,"\n"\nb,2\na,3', '"a" is repeated .*line 2 and line 5'),
        ("name,powr\na,1", "did you mean `powr`"),
        ("name,power,power\na,1,2", "more than one"),
        (" \n", "is empty"),
    ],
)
def test_faults_are_named_and_located(read, text, message):
    with pytest.raises(SpecError, match=message):
        read(text)


def test_other_cells_settle_the_decimal_mark(read):
    assert contents(read("name;power\na;1.234\nb;2,5")) == {"a": 1234, "b": 2.5}
    assert contents(read("name;power\na;1.234\nb;2.5")) == {"a": 1.234, "b": 2.5}


@pytest.mark.parametrize("day", ["2024-03-15", "15/03/2024", "3/15/2024 0:00", "15.3.2024", "March 15, 2024"])
def test_dates_have_one_spelling(read, day):
    assert contents(read(f"name;power\n{day};1")) == {"2024-03-15": 1}


@pytest.mark.parametrize(
    ("content", "last", "warning"),
    [
        ("name,power\n01/02/2024,1", "01/02/2024", "2024-02-01 or 2024-01-02"),
        ("name,power\nZürich,1".encode("cp1252"), "Zürich", "Windows-1252"),
        ("name,power\na,1\nb,2\nTotal,3", "Total", "read as data"),
    ],
)
def test_doubtful_rows_are_kept_with_a_warning(read, content, last, warning):
    table = read(content)
    assert list(contents(table))[-1] == last
    assert warning in str(table.warnings[0])


def test_rows_without_keys_optional_and_text_columns(read):
    assert contents(read("power\n007\n7", keys=(), text=True)) == {1: "007", 2: 7}
    assert contents(read("name\na", optional=True)) == {"a": None}
    assert contents(read("name,power\n")) == {}
    assert "empty lines" in str(read("power\n1\n\n2", keys=()).warnings[0])


def test_inline_cells_lie_in_the_spec():
    text = 'name, power\n    a,    1\n    "b",  20 kW\n'
    source = Source("spec.ev", f'\ntable site = """{text}"""')
    table = read_inline(text, Span(source, 2, 14, 5, 4), declared())
    place = table.locate(1, "power")
    assert (place.line, place.text, table.locate(-1, "power").text) == (4, "20 kW", "power")


def test_columns_in_memory():
    columns = {"name": np.array([1.0, 2.0]), "power": np.array([2.0, np.nan])}
    assert contents(read_columns(columns, declared(), {"power": "MW"})) == {1: 2000, 2: None}
    assert np.isnan(columns["power"][1])
    mixed = {"name": ["7", "x", 1], "power": [1.125, "2,5", None]}
    assert contents(read_columns(mixed, declared())) == {7: 1.125, "x": 2.5, 1: None}
    waits = {"name": ["a"], "power": np.array([timedelta(minutes=90)], "m8[ns]")}
    assert contents(read_columns(waits, declared("min"))) == {"a": 1.5}
    with pytest.raises(SpecError, match="is a distance"):
        read_columns(columns, declared(), {"power": "km"})
    with pytest.raises(SpecError, match="row 2: `inf`"):
        read_columns({"name": [1, 2], "power": [1, np.inf]}, declared())
    with pytest.raises(SpecError, match="has 1 row, not 2"):
        read_columns({"name": [1, 2], "power": [1]}, declared())


def test_parquet(read):
    import polars as pl

    file = io.BytesIO()
    pl.DataFrame({"name": ["007", "7"], "power [MW]": [2, None]}).write_parquet(file)
    assert contents(read(file.getvalue())) == {"007": 2000, 7: None}
    with pytest.raises(SpecError, match="damaged"):
        read(file.getvalue()[:-20])


def workbook(cell, margin=""):
    """A title, a header and one row, away from the sheet's corner. `cell` is the end of the value's XML."""
    kinds = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    link = '<Relationships><Relationship Id="r" Type="{}" Target="{}"/></Relationships>'.format
    text = '<c r="{}" t="inlineStr"><is><t>{}</t></is></c>'.format
    rows = {2: margin + text("B2", "Sites"), 4: text("B4", "Name") + text("C4", "power"), 6: text("B6", "007")}
    rows[6] += f'<c r="C6" {cell}</c>'
    parts = {
        "_rels/.rels": link(f"{kinds}/officeDocument", "xl/workbook.xml"),
        "xl/_rels/workbook.xml.rels": link(f"{kinds}/worksheet", "worksheets/sheet1.xml"),
        "xl/workbook.xml": f'<workbook xmlns:r="{kinds}"><sheets><sheet name="A" r:id="r"/></sheets></workbook>',
        "xl/styles.xml": "<styleSheet><cellXfs>{}</cellXfs></styleSheet>".format(
            "".join(f'<xf numFmtId="{number}"/>' for number in (0, 20, 46, 9, 14))
        ),
        "xl/worksheets/sheet1.xml": "<worksheet><sheetData>{}</sheetData></worksheet>".format(
            "".join(f'<row r="{number}">{cells}</row>' for number, cells in rows.items())
        ),
    }
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return file.getvalue()


@pytest.mark.parametrize(
    ("cell", "unit", "value"),
    [
        ("><v>1.23456789012e-7</v>", "kW", 1.23456789012e-7),
        ('s="1"><v>0.354166666666667</v>', "min", 8.5),
        ('s="2"><v>1.25</v>', "h", 30),
        ('s="3"><v>0.05</v>', "%", 0.05),
        ('s="4"><v>45366</v>', None, "2024-03-15"),
    ],
)
def test_workbook_cells(read, cell, unit, value):
    assert contents(read(workbook(cell), unit or "", text=unit is None)) == {"007": value}


@pytest.mark.parametrize(("cell", "message"), [('t="e"><v>#DIV/0!</v>', "#DIV/0!"), ("><f>1+1</f>", "no saved result")])
def test_workbook_errors_are_not_empty_cells(read, cell, message):
    with pytest.raises(SpecError, match=f"row 6: .*{message}"):
        read(workbook(cell))


@pytest.mark.parametrize(
    "margin", ['s="1">', 't="e"><v>#N/A</v>', "><f>1</f>", 't="str"><f>""</f><v></v>', 't="inlineStr"><is><t/></is>']
)
def test_cells_that_look_empty_do_not_shift_a_workbooks_columns(read, margin):
    assert contents(read(workbook('s="3"><v>0.05</v>', f'<c r="A2" {margin}</c>'), "%")) == {"007": 0.05}


def test_header_is_found_without_names(tmp_path):
    (tmp_path / "t.csv").write_text("Roads, 2024\n\ntail;head;km\n1;2;0,5\n2;3;1,5\n")
    assert header_of(tmp_path / "t.csv", SPAN) == ["tail", "head", "km"]


@pytest.mark.slow
def test_both_splitters_agree_on_random_text(tmp_path, monkeypatch):
    generator, path, outcomes = random.Random(1), tmp_path / "t.csv", set()
    pieces = [*'0012,,,,\n\n\n" .;-a\t', "\nb,", "\nc,1", "e3", " kW", "é", '"x"']

    def outcome(large):
        monkeypatch.setattr(delimited, "LARGE", large)
        try:
            return contents(read_table(path, declared()))
        except SpecError as error:
            return str(error)

    for _ in range(400):
        text = "name,power\n" + "".join(generator.choices(pieces, k=generator.randrange(9)))
        path.write_bytes(text.encode())
        small = outcome(10**9)
        assert outcome(0) == small, text
        outcomes.add(type(small))
    assert outcomes == {dict, str}


def test_a_small_file_imports_nothing_heavy(tmp_path):
    (tmp_path / "t.csv").write_text("a,b\n1,2\n")
    code = "import sys, pathlib, evdsl.data.tables as t; t.header_of(pathlib.Path(sys.argv[1])); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code, tmp_path / "t.csv"], text=True).split()
    assert not {"polars", "pandas", "pint", "scipy", "fastexcel"} & set(loaded)


def test_a_very_long_cell_without_quotes_is_read():
    text = f'table t key (name) {{ x }} = """\nname;shape;x\na;{"1 2," * 50_000};7\n"""\nreport x = t.x["a"]'
    assert solve(text).reports["x"].values.tolist() == [7]


@pytest.mark.parametrize(
    ("heading", "cell", "unit", "expected"),
    [
        ("x [kWh/100km]", "18", "kWh/km", 0.18),
        ("x (kWh/100 km)", "18", "kWh/km", 0.18),
        ("x_kwh_per_100km", "18", "kWh/km", 0.18),
        ("x kWh/100km", "18", "kWh/km", 0.18),
        ("x", "18 kWh/100km", "kWh/km", 0.18),
        ("x_wh_km", "180", "kWh/km", 0.18),
        ("x [p/kWh]", "25", "GBP/kWh", 0.25),
        ("x_ct_kwh", "25", "EUR/MWh", 250),
        ("x in cents/kWh", "25", "USD/kWh", 0.25),
    ],
)
def test_rates_per_hundred_and_in_hundredths(heading, cell, unit, expected):
    text = f'table t {{ x: {unit} }} = """\n{heading}\n{cell}\n"""\nreport x = t.x[1]'
    assert solve(text).reports["x"].values.item() == pytest.approx(expected)


def test_marks_in_a_heading_are_ignored_unless_another_heading_fits_without(tmp_path):
    (tmp_path / "vans.csv").write_text("Unit #,Seats?,Seats,In use?\nT-1,9,4,yes\n")
    spec = """table van key (unit) { seats, in_use: text } = "vans.csv"
    report a = van.seats["T-1"] report b = van.in_use["T-1"]"""
    found = evdsl.loads(spec, folder=tmp_path).solve().reports
    assert (found["a"].values.item(), found["b"].values.item()) == (4, "yes")
