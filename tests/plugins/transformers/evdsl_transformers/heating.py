"""The replay and figure of a `transformer`: how hot its windings get, which the linear model doesn't see."""

from collections.abc import Iterator

import numpy as np

from evdsl.diagnostics import Diagnostic
from evdsl.ground.view import View
from evdsl.ir.figures import Chart, Figure, Line, captions
from evdsl.ir.keys import Labels
from evdsl.ir.result import Series
from evdsl.verify.replays import Findings

# Degrees above the air at full load. Losses, and so the rise, go with the square of the load.
FULL_RISE = 80


def replay(view: View) -> Findings:
    loading = view.values("load") / (max(view.scalar("units"), 1) * view.scalar("rating"))
    celsius = view.values("air.celsius") + FULL_RISE * loading**2
    findings = Findings(reports={"celsius": Series(Labels(("t",), view.keys("load")), celsius)})
    if celsius.max() > view.scalar("hottest"):
        findings.faults.append(Diagnostic(f"the windings reach {celsius.max():.1f} degrees", view.instance.span))
    return findings


def figures(view: View, findings: Findings) -> Iterator[Figure]:
    celsius = findings.reports["celsius"].values
    yield Chart(
        f"Winding temperature ({view.instance.name})",
        lines=(Line.of("windings", celsius),),
        limits=(Line.of("hottest", np.full(len(celsius), view.scalar("hottest"))),),
        ticks=captions(view.keys("load")),
        x_label="period",
        y_label="°C",
    )
