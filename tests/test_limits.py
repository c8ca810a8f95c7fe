"""Each limit refuses at its place, before the memory is spent, and can be moved."""

import tracemalloc

import polars as pl
import pytest
from support import expect_error
from support.workbooks import edited_workbook

import evdsl

TABLE = 'table t { power } = "t.dat"'


def doubled(first, step, count):
    return " ".join([first, *(step.format(new=f"a{k + 1}", old=f"a{k}") for k in range(count))])


def instances(count):
    return doubled("component a0 { }", "component {new} {{ {old} x {{}} {old} y {{}} }}", count) + f" a{count} top {{}}"


def conditions(count):
    text = doubled("var x in [0, 1] let a0 = x >= 1", "let {new} = {old} and {old}", count)
    return f"{text} constraint c: a{count}"


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "t.dat").write_text("power\n" + "1\n" * 100)
    for k in range(3):
        (tmp_path / f"{k}.ev").write_text(f'import "{k + 1}.ev"' if k < 2 else "#" * 200)
    return tmp_path


@pytest.mark.parametrize(
    ("name", "value", "text"),
    [
        ("SIZE", 99, "var x[1..10, 1..10]"),
        ("SIZE", 99, "var x[1..10] let all = sum(x[j] for j in 1..10) constraint c[i in 1..10]: all <= i"),
        ("NESTING", 9, "report a = " + "(" * 10 + "1" + ")" * 10),
        ("NESTING", 9, doubled("set a0 = {1}", "set {new} = {{(p, q) for p in {old}, q in {old}}}", 5)),
        ("DEPTH", 2, 'import "0.ev"'),
        ("DEPTH", 2, instances(3)),
        ("INSTANCES", 14, instances(3)),
        ("INSTANCES", 14, conditions(3)),
        ("SPEC_BYTES", 199, 'import "2.ev"'),
        ("FILE_BYTES", 199, TABLE),
    ],
)
def test_a_limit_can_be_moved(folder, monkeypatch, name, value, text):
    evdsl.loads(text, folder=folder).check()
    monkeypatch.setenv(f"EVDSL_MAX_{name}", str(value))
    expect_error(text, 1, f"the limit is {value}", f"EVDSL_MAX_{name}", folder=folder)


def refused_cheaply(text, name, folder):
    tracemalloc.start()
    try:
        expect_error(text, 1, name, folder=folder)
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "text",
    [
        "var x[1..100000, 1..100000, 1..1000]",
        "set A = 1..1e12",
        "var x[1..20000] let all = sum(x[j] for j in 1..20000) constraint c[i in 1..20000]: all <= i",
    ],
)
def test_a_huge_model_is_refused_before_it_is_built(tmp_path, text):
    refused_cheaply(text, "EVDSL_MAX_SIZE", tmp_path)


def test_a_huge_file_is_refused_before_it_is_read(tmp_path):
    with (tmp_path / "t.dat").open("wb") as file:
        file.truncate(2_000_000_001)
    refused_cheaply(TABLE, "EVDSL_MAX_FILE_BYTES", tmp_path)
    refused_cheaply('import "t.dat"', "EVDSL_MAX_SPEC_BYTES", tmp_path)


def test_a_far_off_cell_in_a_workbook_is_refused(tmp_path):
    far = '<row r="1048576"><c r="XFD1048576"><v>1</v></c></row></sheetData>'
    (tmp_path / "t.dat").write_bytes(edited_workbook("</sheetData>", far))
    refused_cheaply(TABLE, "1,048,576 rows", tmp_path)


@pytest.mark.parametrize("form", ["workbook", "equal values", "one long text", "a shared text"])
def test_a_compressed_file_counts_as_unpacked(tmp_path, monkeypatch, form):
    path = tmp_path / "t.dat"
    if form == "workbook":
        path.write_bytes(edited_workbook("</sheetData>", " " * 200_000 + "</sheetData>"))
    else:
        cells = {"equal values": [1] * 20_000, "one long text": ["0" * 200_000], "a shared text": ["0" * 500] * 500}
        pl.DataFrame({"power": cells[form]}).write_parquet(path, statistics=False)
    evdsl.loads(TABLE, folder=tmp_path).check()
    monkeypatch.setenv("EVDSL_MAX_FILE_BYTES", "1e5")
    assert path.stat().st_size < 10_000
    expect_error(TABLE, 1, "unpacked", "EVDSL_MAX_FILE_BYTES", folder=tmp_path)


def test_a_matpower_case_can_not_grow_without_end(tmp_path):
    (tmp_path / "a.m").write_text("a = 1;\n" + "a = [a a];\n" * 50 + "mpc.bus = a;\n")
    refused_cheaply('feeder grid { file = "a.m" }', "longer than the file", tmp_path)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('report a = open("made", "w")', "unknown function `open`"),
        ('require false: "{__import__(1)}"', "unknown function `__import__`"),
        ('table t { x } = system("touch made")', "unknown reader `system`"),
        ('import "code.py"', "does not start a statement"),
        ('feeder grid { file = "code.m" }', "not understood"),
        ("table t { x } = quickest_paths(1..3, 1..3, 1..3)", "doesn't fit"),
    ],
)
def test_a_spec_can_not_run_code(tmp_path, monkeypatch, text, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "code.py").write_text('open("made", "w")')
    (tmp_path / "code.m").write_text("system('touch made');")
    expect_error(text, 1, words)
    assert not (tmp_path / "made").exists()
