"""Specs as they come out of a word processor, a PDF or a web page."""

import pytest
from support import expect_error, solve

import evdsl


@pytest.mark.parametrize(
    "text",
    [
        "report\u00a0a: kW = 3\u00a0kW",
        "report a: kW = 3000\u202fW",
        "report a = 300\u2009% * 1",
        "param b = 3 # note\u2028report a = b",
        "param b = 3 # note\x0breport a = b",
        "param \ufb02ow = 1 param \U0001d465 = 2 report a = flow + x",
        'table t key (n) { x } = """\nn,x\nthe van,3\n""" report a = t.x["the\u00a0van"]',
    ],
)
def test_what_looks_like_plain_text_reads_like_it(text):
    assert solve(text).reports["a"].values == pytest.approx(3)


def test_soft_line_breaks_end_the_rows_of_a_table(tmp_path):
    (tmp_path / "a.ev").write_text('table t { x } = """\x0bx\x0b1\x0b2\x0b"""\nreport a = count(t)')
    assert evdsl.load(tmp_path / "a.ev").solve().reports["a"].values == 2


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ("report a = “x”", 'write `"` for `“`'),
        ('report a = "x”', 'write `"` for `”`'),
        ("report a = 1 ≤ 2", "write `<=` for `≤`"),
        ("report a = 1 &lt;= 2", "write `<=` for `&lt;=`"),
        ("report a = 2 − 1", "write `-` for `−`"),
        ("var x report a = x²", "write `^2` for `²`"),
        ("report a = 2 m³", "write `^3` for `³`"),
        ("report a = ½", "write `(1/2)` for `½`"),
        ("report a ＝ 1", "write `=` for `＝`"),
        ("re\u00adport a = 1", "U+00AD"),
        ("report a = 1\u00a0000", "1_000"),
        ("```ev\nreport a = 1", "code fence"),
        ("12 report a = 1", "in front of the lines"),
        ("{\\rtf1 report a = 1}", "plain text"),
    ],
)
def test_anything_else_gets_an_exact_hint(text, hint):
    expect_error(text, 1, hint)
