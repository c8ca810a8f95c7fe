"""The manual's examples are run. A block tagged `ev` is a whole spec; a fragment takes another tag."""

import re
import textwrap
from pathlib import Path

import pytest

import evdsl

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCE = re.compile(r"^[ \t]*(`{3,})[ \t]*(\w*)[^\n]*\n(.*?)^[ \t]*\1[ \t]*$", re.MULTILINE | re.DOTALL)
# A report whose comment is only a number and perhaps a unit, as in `report rest = ...  # 30 min`.
STATED_VALUE = re.compile(r"^report (\w+)(?::| =).*# (-?\d+(?:\.\d+)?)(?: (\S+))?$", re.MULTILINE)


def blocks(page, tag):
    """The line of each opening fence, and the code below it."""
    text = page.read_text(encoding="utf-8")
    return [
        (text.count("\n", 0, match.start()) + 1, textwrap.dedent(match[3]))
        for match in FENCE.finditer(text)
        if match[2] == tag
    ]


SPECS = [
    pytest.param(page, code, id=f"{page.relative_to(ROOT)}:{line}")
    for page in PAGES
    if page.parent.name != "recipes"  # test_recipes.py runs those, with their files
    for line, code in blocks(page, "ev")
]
SPECS_WITH_VALUES = [case for case in SPECS if STATED_VALUE.search(case.values[1])]


def test_examples_are_found():
    assert SPECS and SPECS_WITH_VALUES and blocks(ROOT / "docs/api.md", "python")


@pytest.mark.parametrize(("page", "code"), SPECS)
def test_a_spec_passes_check(page, code):
    said = [warning.message for warning in evdsl.loads(code, folder=page.parent).check()]
    assert [message for message in said if message.endswith(" ignored") or "exists at no index" in message] == []


@pytest.mark.parametrize(("page", "code"), SPECS_WITH_VALUES)
def test_reports_have_the_values_in_their_comments(page, code):
    result = evdsl.loads(code, folder=page.parent).solve()
    for name, value, unit in STATED_VALUE.findall(code):
        report = result.series(name)
        assert (name, report.values.item(), report.unit) == (name, pytest.approx(float(value)), unit)


def test_the_api_page_runs_as_one_script(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page, names = ROOT / "docs/api.md", {}
    for line, code in blocks(page, "python"):
        # The padding makes a traceback give the page's own line.
        exec(compile("\n" * line + code, str(page), "exec"), names)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", FENCE.sub("", page.read_text("utf-8"))):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            titles = re.findall(r"^#+ (.*)$", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles], file


def test_the_tutorials_figures():
    page = ROOT / "docs/tutorial.md"
    assert blocks(page, "csv")[0][1] == (ROOT / "docs/tutorial/vans.csv").read_text()
    night = evdsl.loads(blocks(page, "ev")[1][1])
    result = night.solve()
    assert (result.objective, result.prices["filled"].values.item()) == pytest.approx((28.2, 0.12))
    moves = {one.name: one.move for one in night.with_values(plug="50 kW").solve().conflict}
    assert moves == pytest.approx({"power": 310 / 6 - 50, "filled": 10})


def test_the_headline_figures_are_those_of_the_performance_page():
    def numbers(text):
        return {float(found.replace(",", "")) for found in re.findall(r"\d[\d,]*(?:\.\d+)?", text)}

    headlines = (ROOT / "README.md").read_text("utf-8").split("## Headline figures")[1].split("\n## ")[0]
    cells = [cell for row in re.findall(r"^\|.*", headlines, re.MULTILINE) for cell in row.split("|")[2:]]
    measured = numbers((ROOT / "docs/performance.md").read_text("utf-8"))
    assert len(cells) > 10 and numbers(" ".join(cells)) - measured == set()
