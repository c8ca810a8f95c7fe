"""Workbooks are written with XlsxWriter, and read back with fastexcel."""

import zipfile
from datetime import datetime
from math import nan

import fastexcel
import pytest
from support import ROOT

import evdsl
from evdsl.diagnostics import Diagnostic
from evdsl.ir.result import Check
from evdsl.output import workbook
from evdsl.output.result_workbook import write_result


@pytest.fixture
def path(tmp_path):
    return tmp_path / "plan.xlsx"


def sheet(path, name):
    return fastexcel.read_excel(path).load_sheet(name).to_polars()


def summary(path):
    rows = fastexcel.read_excel(path).load_sheet(0, header_row=None).to_polars().rows()
    return [[cell for cell in row if cell is not None] for row in rows]


def xml(path, number):
    with zipfile.ZipFile(path) as archive:
        return archive.read(f"xl/worksheets/sheet{number}.xml").decode()


def test_a_plan_has_a_summary_and_real_numbers_and_dates_across_a_change_of_the_clocks(path):
    text = """
        # Autumn night. The clocks go back.
        calendar night { from = "2025-10-26 01:00", until = "2025-10-26 03:00", step = 1 h, zone = "Europe/Berlin" }
        var power[t in night.periods]: kW in [t * 1 kW, 9]
        minimize cost: sum(1000 EUR/kW * power[t] for t in night.periods)
        report draw[t in night.periods]: kW = power[t] / 4
        report peak: kW = power[3]
    """
    assert write_result(evdsl.loads(text).solve(backend="highs"), path) == ()
    assert fastexcel.read_excel(path).sheet_names == ["Summary", "draw", "power"]
    draw = sheet(path, "draw")
    assert draw.columns == ["t", "time", "time: UTC offset [h]", "draw [kW]"]
    one, two = datetime(2025, 10, 26, 1), datetime(2025, 10, 26, 2)
    assert draw.rows() == [(1, one, 2, 0.25), (2, two, 2, 0.5), (3, two, 1, 0.75)]
    rows = summary(path)
    assert rows[:2] == [["Autumn night"], ["The clocks go back."]] and "<v>6000</v>" in xml(path, 1)
    assert all(row in rows for row in (["Objective", "6000", "EUR"], ["peak", "3", "kW", "report"]))


def test_text_stays_text(path, result, series):
    texts = ["=1+1", "{=A1}", "+1", "@x", "007", "https://example.com", "<r><t>x</t></r>", "中文 & <b>", "12:30"]
    table = {"=name": series(texts, k=texts), "late": series([True] * 9), "size": series([nan, *[1.5] * 8], "kW")}
    write_result(result(tables={"all": table}, title="=2+2", reports={"odd": series(["\ud800\x00"])}), path)
    assert sheet(path, "all").rows() == [(text, text, True, 1.5 if k else None) for k, text in enumerate(texts)]
    assert not any(tag in xml(path, number) for number in (1, 2) for tag in ("<f>", "<f ", "<hyperlink"))


def test_times_of_day_are_times_and_long_numbers_keep_their_digits(path, result, series):
    write_result(result(reports={"leaves": series(["06:00", "36:00"], trip=[10**17 + 1, 10**17 + 2])}), path)
    assert sheet(path, "leaves")["trip"].to_list() == ["100000000000000001", "100000000000000002"]
    assert "<v>0.25</v>" in xml(path, 2) and "<v>1.5</v>" in xml(path, 2)


def test_sheet_names_are_legal_and_distinct(path, result, series):
    names = ["summary", "History", "a/b[1]", "x" * 40, "X" * 41, "'q'", "🚌" * 20]
    write_result(result(reports={name: series([float(k)], t=[1]) for k, name in enumerate(names)}), path)
    _, *sheets = fastexcel.read_excel(path).sheet_names
    assert sheets == ["summary-2", "History-2", "a_b_1_", "x" * 31, "X" * 29 + "-2", "_q_", "🚌" * 15]
    assert [sheet(path, name).row(0)[1] for name in sheets] == list(range(7))
    assert ["a/b[1]", "1", "a_b_1_", "report"] in summary(path)


def test_a_failed_check_leaves_no_plan_in_the_workbook(path, result, series):
    reports = {"draw": series([1.0], t=[1]), "peak": series([654.0])}
    write_result(result(reports=reports), path)
    check = Check(False, 1.0, (Diagnostic("`cap` is broken"),))
    write_result(result("error", check=check, reports=reports, objective=654.0, terms={"cost": 654.0}), path)
    assert fastexcel.read_excel(path).sheet_names == ["Summary"]
    assert ["error", "`cap` is broken"] in summary(path) and "654" not in str(summary(path))


def test_a_write_that_fails_leaves_the_earlier_workbook(path, result, series, monkeypatch):
    write_result(result(), path)
    before = path.read_bytes()
    with pytest.raises(evdsl.SpecError, match="`long` has 1,048,576 rows, and a sheet holds 1,048,575"):
        workbook.write_workbook(path, [workbook.Sheet("long", [workbook.Column("x", [1.0] * 2**20)])])

    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(zipfile.ZipFile, "writestr", full)
    with pytest.raises(evdsl.SpecError, match="No space left"):
        write_result(result(reports={"a": series([1.0])}), path)
    assert list(path.parent.iterdir()) == [path] and path.read_bytes() == before


@pytest.mark.parametrize("content", [(ROOT / "benchmarks/samples/xlsx/sites.xlsx").read_bytes(), b"notes"], ids=len)
def test_a_file_of_the_users_is_not_overwritten(path, result, content):
    path.write_bytes(content)
    with pytest.raises(evdsl.SpecError, match="not overwritten"):
        write_result(result(), path)
    with pytest.raises(evdsl.SpecError, match="can't write results"):
        workbook.require_usable(path / "inside.xlsx")
    assert path.read_bytes() == content


def test_text_that_is_too_long_for_a_cell_is_told(path, result, series):
    (warning,) = write_result(result(reports={"story": series(["x" * 40_000])}), path)
    assert "32,767 characters" in warning.message
