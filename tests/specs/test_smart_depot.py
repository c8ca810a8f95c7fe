"""The shipped depot: its limits bind, and its report has the figures."""

from support import ROOT

import evdsl
from evdsl.output.report.result import report

PATH = ROOT / "specs/smart_depot.ev"


def test_the_plan_keeps_to_its_plugs_and_its_connection_and_beats_unmanaged_charging():
    spec = evdsl.load(PATH)
    result, free = spec.solve(), spec.with_values(plugs=None, connection=None).solve()
    assert len(PATH.read_text().splitlines()) <= 15
    assert result.tables["yard.sessions"]["plug"].values.max() == 5 < free.tables["yard.sessions"]["plug"].values.max()
    compared = {name: series.values for name, series in result.tables["yard.comparison"].items()}
    assert compared["peak"][0] <= 60 + 1e-6 < free.tables["yard.comparison"]["peak"].values[0]
    assert free.objective < result.objective < 0.8 * compared["cost"][1]
    page = report(result)
    assert all(f"{cost:,.2f} EUR" in page[: page.index("<svg")] for cost in compared["cost"])
    assert all(title in page for title in ("Load (yard)", "Price (yard)", "Sessions by plug", "Bill by month"))
    assert "could not be drawn" not in page
