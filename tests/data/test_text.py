import os

import pytest

from evdsl.data.text import read_source
from evdsl.diagnostics import SpecError

TEXT = 'param town = "Zürich 北"\nvar x\n'


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_files_give_the_same_text(tmp_path, encoding, end, mark):
    path = tmp_path / "a.ev"
    path.write_bytes((mark + TEXT.replace("\n", end).replace("ü", "u\u0308")).encode(encoding))
    source = read_source(path)
    assert (source.text, source.name, source.folder) == (TEXT, str(path), tmp_path)


def test_a_code_page_is_accepted_only_in_comments(tmp_path):
    path = tmp_path / "a.ev"
    path.write_bytes("var x # in €\n".encode("cp1252"))
    assert read_source(path).text == "var x # in €\n"
    path.write_bytes('# é\nparam a = "#é"\n'.encode("cp1252"))
    with pytest.raises(SpecError, match=r"a.ev:2:13: .*not UTF-8"):
        read_source(path)


@pytest.mark.parametrize(
    ("name", "message"),
    [("raods.csv", "did you mean `roads.csv`"), (".", "folder"), ("roads.csv", "binary"), ("pipe", "pipe")],
)
def test_what_is_no_text_file_is_named(tmp_path, name, message):
    (tmp_path / "roads.csv").write_bytes(bytes(range(256)))
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(SpecError, match=message):
        read_source(tmp_path / name)
