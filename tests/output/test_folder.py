import csv
import json

import pytest

from evdsl.diagnostics import SpecError
from evdsl.output import folder
from evdsl.output.folder import require_usable, write_folder


def contents(path):
    return {file.name: file.read_text("utf-8") for file in path.iterdir()}


def test_cells_keep_numbers_and_run_no_formula(tmp_path, result, series):
    reports = {"r": series([-1.5, "=A1", "x", float("nan")], "kW", b=["@a", -3, 'x,"y"\n', " +1"])}
    write_folder(result(reports=reports), tmp_path)
    with (tmp_path / "r.csv").open(newline="") as file:
        rows = list(csv.reader(file))
    assert rows == [["b", "r [kW]"], ["'@a", "-1.5"], ["-3", "'=A1"], ['x,"y"\n', "x"], ["' +1", ""]]


def test_names_that_differ_by_case_get_files_of_their_own(tmp_path, result, series):
    plan = result(
        variables={"p": series([1.0]), "P": series([2.0])}, reports={"p": series([3.0]), "aux": series([4.0])}
    )
    for _ in range(2):
        assert len(write_folder(plan, tmp_path)) == 3
        files = contents(tmp_path)
        listed = json.loads(files.pop("result.json"))["files"]
        del files["report.html"]
        assert listed["variables"] == {"p": "p.csv", "P": "P-2.csv"}
        assert listed["reports"] == {"p": "p-3.csv", "aux": "_aux.csv"}
        assert files == {"p.csv": "p\n1.0\n", "P-2.csv": "P\n2.0\n", "p-3.csv": "p\n3.0\n", "_aux.csv": "aux\n4.0\n"}


def test_earlier_results_go_and_the_users_files_stay(tmp_path, result, series):
    (tmp_path / "price.csv").write_text("the user's data")
    write_folder(result(reports={"old": series([1.0]), "price": series([2.0])}), tmp_path)
    assert set(contents(tmp_path)) == {"result.json", "report.html", "old.csv", "price.csv", "price-2.csv"}
    write_folder(result("infeasible"), tmp_path)
    assert set(contents(tmp_path)) == {"result.json", "report.html", "price.csv"}
    assert contents(tmp_path)["price.csv"] == "the user's data"


@pytest.mark.parametrize("listing", ['{"files": {"reports": {"a": "../kept.csv"}}}', "[1]", '{"files": 3}', "{"])
def test_an_odd_result_file_removes_nothing(tmp_path, result, listing):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/result.json").write_text(listing)
    (tmp_path / "kept.csv").touch()
    write_folder(result(), tmp_path / "out")
    assert (tmp_path / "kept.csv").exists()


def test_a_failed_write_leaves_the_earlier_results_whole(tmp_path, result, series, monkeypatch):
    write_folder(result(reports={"a": series([1.0]), "old": series([1.0])}), tmp_path)
    before, write = contents(tmp_path), folder.write_sheet

    def fill_the_disk(path, table):
        write(path, table)
        if "b" in table:
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(folder, "write_sheet", fill_the_disk)
    with pytest.raises(SpecError, match="No space"):
        write_folder(result(reports={"a": series([2.0]), "b": series([2.0])}), tmp_path)
    assert contents(tmp_path) == before


def test_a_folder_is_tried_without_being_made(tmp_path):
    require_usable(tmp_path / "new/deep")
    assert contents(tmp_path) == {}
    (tmp_path / "file").touch()
    with pytest.raises(SpecError, match="is not a folder"):
        require_usable(tmp_path / "file/deep")


def test_a_page_of_the_users_own_stays(tmp_path, result):
    (tmp_path / "report.html").write_text("<h1>Mine</h1>")
    for status in ("optimal", "infeasible"):
        (warning,) = write_folder(result(status), tmp_path)
        assert "`report-2.html`" in warning.message
        assert status in contents(tmp_path)["report-2.html"]
    assert contents(tmp_path)["report.html"] == "<h1>Mine</h1>"


def test_a_report_that_fails_loses_no_results_and_leaves_no_stale_page(tmp_path, result, series, monkeypatch):
    write_folder(result(reports={"earlier": series([1.0])}), tmp_path)
    monkeypatch.setattr("evdsl.output.report.result.report", lambda *_: 1 / 0)
    (warning,) = write_folder(result(reports={"later": series([2.0])}), tmp_path)
    files = contents(tmp_path)
    assert "could not be drawn" in warning.message and "could not be drawn" in files["report.html"]
    assert "earlier" not in files["report.html"] and files["later.csv"] == "later\n2.0\n"
