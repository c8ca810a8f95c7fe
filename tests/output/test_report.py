import html
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path

import matplotlib
import numpy as np
import pytest

import evdsl
from evdsl.diagnostics import Diagnostic
from evdsl.ir.figures import Activity, Chart, Line, Map, Places, Schedule, Shades
from evdsl.ir.result import Baseline, Check
from evdsl.output.report.charts import thinned
from evdsl.output.report.page import Section, page
from evdsl.output.report.result import report
from evdsl.output.report.series import figure_of

SPECS = Path(__file__).parents[2] / "specs"
MARKUP = "<img src=x>"
AWKWARD = [MARKUP, "$x_$", "\"'&amp;", "a\x00\u202eb", "中文", "\ud800", "1.23456"]
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")


class Read(HTMLParser):
    """A page's tags, and its texts by tag."""

    def __init__(self, text):
        super().__init__()
        self.tags, self.texts = [], {}
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)

    def handle_data(self, data):
        if data.strip():
            self.texts.setdefault(self.tags[-1], []).append(data.strip())


def test_a_part_appears_only_when_the_result_has_it():
    plain = Read(report(evdsl.loads("var x in [1, 2]\nminimize cost: x").solve(backend="highs")))
    assert "h2" not in plain.tags and "x" in plain.texts["dt"] and "svg" not in plain.tags
    risky = Read(report(evdsl.load(SPECS / "depot_uncertain.ev").solve(backend="highs")))
    assert {"Charts", "Risk"} <= set(risky.texts["h2"]) and "Shadow prices" in risky.texts["summary"]
    assert {"Mean draw", "Overload", "Level"} <= set(risky.texts["h3"])
    promise = risky.texts["td"].index(next(cell for cell in risky.texts["td"] if cell.startswith("within_connection[")))
    assert risky.texts["td"][promise + 1 : promise + 3] == ["99.5", "99.5"]


def test_a_conflict_and_a_runaway_are_named():
    text = report(evdsl.loads("var p: kW in [0, 10]\nconstraint need: p >= 14 kW").solve(backend="highs"))
    assert "all hold" in text and all(part in text for part in ("<code>need</code>", "spec.ev:2", "4 kW"))
    assert "<code>p</code> rises without end" in report(
        evdsl.loads("var p >= 0\nmaximize gain: p").solve(backend="highs")
    )


def test_a_point_that_failed_its_check_is_not_shown_as_a_plan(result, series):
    check = Check(False, 0.5, (Diagnostic("`limit` is broken"),))
    text = report(result("error", check=check, objective=987.0, terms={"cost": 987.0}, reports={"r": series([654.0])}))
    assert "<code>limit</code> is broken" in text and "987" not in text and "654" not in text


def test_shares_are_of_one_objective_only(result):
    assert "75.0 %" in report(result(objective=4.0, terms={"a": 3.0, "b": 1.0}))
    assert "75.0 %" not in report(result(objective=1.0, terms={"a": 3.0, "b": 1.0}, levels=(("a",), ("b",))))


def test_the_page_leads_with_the_specs_title_and_its_answer_in_money():
    text = """
        # New plant for <Acme>. It runs on `gas`.
        var size: MW in [21.6143, 30]
        var staff in [12, 20]
        minimize crew: staff
        then minimize { building: 1500 USD/kW * size, permit: 99.5 USD }
        report daily_cost: USD = 1234.5 USD
    """
    page = report(evdsl.loads(text).solve(backend="highs"))
    read = Read(page)
    assert read.texts["h1"] == read.texts["title"] == ["New plant for <Acme>"] and "on <code>gas</code>." in page
    assert read.texts["dt"] == ["Status", "Objective 1: crew", "Objective 2: total", "Check", "Daily cost"]
    assert {"Optimal plan", "12", "32,421,550 USD", "1,234.50 USD"} <= set(read.texts["dd"]) and "e+0" not in page
    assert page.index("<details") < page.index(" columns, ")


def test_faults_come_before_the_figures_and_helper_variables_are_folded(result, series):
    fault, doubt = Diagnostic("it overheats"), Diagnostic("a column is unread")
    variables = {"own": series([1.0]), "part.inner": series([2.0])}
    page = report(
        result(
            reports={"peak": series([60.0], "kW")},
            variables=variables,
            internal=frozenset({"part.inner"}),
            replay_faults=(fault,),
            replay_headline="it is too hot",
            warnings=(doubt, fault),
        )
    )
    order = ["would not work", "it overheats", "a column is unread", "60 kW", "Helper variables", "Inner (part)"]
    assert sorted(order, key=page.index) == order and page.count("it overheats") == 1
    assert '<details class="part"><summary>Helper variables' in page


def test_a_baseline_stands_beside_the_plan(result):
    measures = {"cost": (750.0, 1000.0, "EUR"), "energy": (5.0, 5.0 + 1e-9, "kWh"), "net": (-5.0, -20.0, "EUR")}
    read = Read(report(result(baselines=(Baseline("as usual", measures, instance="site"),))))
    assert {"250.00 EUR less", "-25 % against as usual", "The same", "15.00 EUR more"} <= set(read.texts["dd"])
    assert read.texts["span"][:4] == ["plan", "750.00 EUR", "as usual", "1,000.00 EUR"]


def test_the_chart_follows_the_shape(series):
    by_time = figure_of("r", series([3.0, 1.0, 2.0, 6.0], "kW", hour=[9, 7, 8, 7], van=["a", "a", "a", "b"]))
    assert (by_time.x_label, [line.name for line in by_time.lines]) == ("hour", ["a", "b"])
    np.testing.assert_array_equal(
        [by_time.lines[0].x, *(line.y for line in by_time.lines)], [[7, 8, 9], [1, 2, 3], [6, np.nan, np.nan]]
    )
    assert figure_of("r", series([1.0, 2.0], when=["06:00", "06:30"])).style == "steps"
    assert figure_of("r", series([1.0, 2.0], site=["x", "y"])).ticks == ("x", "y")
    assert figure_of("r", series([1.0, 1.0], site=["x", "y"])) is None
    modes = figure_of("r", series(["drive", "drive", "charge"], t=[4, 5, 6]))
    assert [(one.start, one.end, one.kind) for one in modes.activities] == [(4, 6, "drive"), (6, 7, "charge")]


def test_a_letter_gives_way_to_the_name_of_its_set():
    text = """
        set Sites = {"north", "south"}
        set Trucks = 1..2
        var x[s in Sites] in [position(s, Sites), 9]
        minimize cost: sum(x[s] for s in Sites)
        report load[t in Trucks] = t
        report price[t in 1..2] = t
    """
    plan = evdsl.loads(text).solve(backend="highs")
    assert [figure_of("", plan.series(name)).x_label for name in ("x", "load", "price")] == [
        "sites",
        "trucks",
        "period",
    ]


def test_users_text_stays_text(result, series):
    x = np.arange(len(AWKWARD), dtype=float)
    figures = (
        Map(
            MARKUP, MARKUP, places=(Places(MARKUP, x, x * x, tuple(AWKWARD)),), paths=(Line(MARKUP, x, x),), unit=MARKUP
        ),
        Schedule(MARKUP, rows=tuple(AWKWARD), activities=(Activity(0, 0, 1, MARKUP, "$x_$"),), x_label="$x_$"),
    )
    reports = {MARKUP: series(list(x), "$", **{"$i_$": AWKWARD}), "word": series([MARKUP])}
    texts = {"title": MARKUP, "description": MARKUP, "origin": MARKUP}
    with matplotlib.rc_context({"text.usetex": True}):
        text = report(result(reports=reports, figures=figures, warnings=(Diagnostic(f"`{MARKUP}`"),), **texts))
    read = Read(text)
    assert "img" not in read.tags and read.tags.count("svg") == 3 and text.encode()
    assert "\x00" not in text and "\u202e" not in text
    assert {MARKUP, "$x_$", "$i_$", "\"'&amp;", "中文", "1.23456"} <= set(read.texts["text"])


@pytest.mark.parametrize(
    "values",
    [[], [5], [0, 0], [np.nan, np.nan], [np.inf, -np.inf, 1], [1e-300, 2e-300], [-1e200, 1e200], [7, 7 + 1e-13]],
)
def test_odd_values_are_drawn(values):
    y = np.array(values, float)
    x, names = np.arange(len(y), dtype=float), tuple(map(str, range(len(y))))
    figures = [
        Chart("c", lines=(Line("a", x, y),), limits=(Line("b", x, y),), style=style) for style in ("lines", "bars")
    ]
    figures += [Map("m", places=(Places("p", x, np.where(np.isfinite(y), 1, np.nan), names),), unit="km")]
    figures += [Shades("s", values=y[None], rows=("r",), columns=names)] if values else [Chart("none", lines=())]
    text = page("t", [Section("s", figures)])
    assert text.count("<svg") == 4 and not re.search(r"\bnan\b", text)


def test_thinning_keeps_the_extremes():
    y = np.random.default_rng(0).random(100_001)
    y[[777, 99_999]] = -5, 9
    x, kept = thinned(Line.of("", y), 600)
    assert len(x) <= 602 and (x[kept.argmin()], x[kept.argmax()]) == (777, 99_999)


def test_a_large_result_gives_a_small_page(result, series):
    values = np.random.default_rng(0).random(500_000).tolist()
    vans, steps = np.divmod(np.arange(len(values)), 500)
    grid = {"van": vans.tolist(), "t": steps.tolist()}
    reports = {"power": series(values, "kW", **grid), "charge": series(values, "kWh", **grid)}
    text = report(result(reports={**reports, "draw": series(values, t=range(len(values)))}))
    assert text.count("<svg") == 3 and len(text) < 400_000 and "of 500,000 rows" in text


MEASURE = """<iframe src="report.html" style="width:375px;height:700px;border:0" onload="
  const page = this.contentDocument, all = selector => [...page.querySelectorAll(selector)];
  const box = node => node.getBoundingClientRect(), inside = (a, b) => a.left > b.left - 2 && a.right < b.right + 2;
  document.querySelector('pre').textContent = [
    page.documentElement.scrollWidth - page.documentElement.clientWidth,
    this.contentWindow.performance.getEntriesByType('resource').filter(one => !one.name.startsWith('data:')).length,
    all('svg text').filter(text => !inside(box(text), box(text.ownerSVGElement))).length,
    Math.min(...all('svg').map(svg => box(svg).width)),
    Math.min(...all('svg text').map(text => box(text).height)),
    ...all('h2, figure h3').map(title => title.innerText),
  ].join('|')"></iframe><pre></pre>"""


@pytest.mark.slow
def test_the_shuttle_report_in_a_phones_browser(tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if not browser:
        pytest.skip("chromium is not on PATH")
    plan = evdsl.load(SPECS / "shuttle_routing.ev", {"stops": 6}).solve(backend="highs", gap=0.05)
    (tmp_path / "report.html").write_text(report(plan), "utf-8")
    (tmp_path / "phone.html").write_text(MEASURE)
    quiet = ("gpu", "quic", "background-networking", "component-update", "sync")
    command = [browser, "--headless", "--no-first-run", *(f"--disable-{feature}" for feature in quiet)]
    command += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command += [f"--user-data-dir={tmp_path / 'profile'}", "--allow-file-access-from-files", "--dump-dom"]
    done = subprocess.run([*command, (tmp_path / "phone.html").as_uri()], capture_output=True, text=True, timeout=120)
    found = re.search("<pre>(.+)</pre>", done.stdout)
    assert found, done.stderr[-1000:]
    overflow, fetched, clipped, narrowest, smallest, *titles = html.unescape(found[1]).split("|")
    assert (overflow, fetched, clipped) == ("0", "0", "0")
    assert float(narrowest) > 300 and float(smallest) >= 6
    wanted = {"Map (tours)", "Schedule (tours)", "Charge over time (tours)", "Voltage at each bus (grid)"}
    assert wanted | {"Risk", "Tables"} <= set(titles)
