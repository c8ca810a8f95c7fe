from types import SimpleNamespace

import pytest

from evdsl.commands import fmt
from evdsl.data.text import encoded_like, read_source

UNTIDY, TIDY = "param  a=5kW # é\nvar x", "param a = 5 kW  # é\nvar x\n"


def test_check_changes_nothing_and_fmt_rewrites(evdsl):
    (evdsl.folder / "models/.hidden").mkdir(parents=True)
    files = [evdsl.folder / "models" / name for name in ("a.ev", "b.ev", ".hidden/c.ev")]
    for path, text in zip(files, (UNTIDY, TIDY, UNTIDY)):
        path.write_text(text, "utf-8")
    code, answer = evdsl.json("fmt", "--check", "models")
    assert (code, answer["changed"], answer["unchanged"]) == (1, ["models/a.ev"], ["models/b.ev"])
    assert files[0].read_text("utf-8") == UNTIDY
    assert evdsl("fmt", "models")[:2] == (0, "reformatted models/a.ev\n1 file already formatted\n")
    assert [path.read_text("utf-8") for path in files] == [TIDY, TIDY, UNTIDY]
    assert evdsl("fmt", "--check", "models")[0] == 0


def test_progress_names_each_file(tmp_path):
    heard, files = [], [tmp_path / "a.ev", tmp_path / "b.ev"]
    for path in files:
        path.write_text(UNTIDY, "utf-8")
    fmt.command(SimpleNamespace(progress=SimpleNamespace(hear=heard.append)), [str(tmp_path)])
    assert heard == [f"formatting {path}" for path in files]


def test_a_bad_file_is_left_alone_and_the_others_are_formatted(evdsl):
    (evdsl.folder / "bad.ev").write_text("var  x\nlet y = (")
    (evdsl.folder / "good.ev").write_text(UNTIDY, "utf-8")
    code, _, err = evdsl("fmt", "bad.ev", "missing.ev", "good.ev")
    assert code == 2 and "bad.ev:2" in err and "file not found: `missing.ev`" in err
    assert (evdsl.folder / "bad.ev").read_text() == "var  x\nlet y = ("
    assert (evdsl.folder / "good.ev").read_text("utf-8") == TIDY


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1251"])
@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_a_file_keeps_its_encoding_and_line_ends(tmp_path, encoding, end):
    original = f"var x  # мощность{end}var y{end}".encode(encoding)
    (tmp_path / "a.ev").write_bytes(original)
    assert encoded_like(read_source(tmp_path / "a.ev").text, original) == original
