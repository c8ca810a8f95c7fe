"""Run the AC power flow on a solved feeder's loads, and compare the outcome with the feeder's limits."""

import numpy as np

from evdsl.ground.view import View
from evdsl.ir.arrays import Floats, Ints
from evdsl.ir.keys import Keys, Labels, unlabelled
from evdsl.ir.result import Series
from evdsl.library.feeder import radial
from evdsl.library.feeder.periods import crossed
from evdsl.library.feeder.survey import Survey
from evdsl.verify.replays import Findings


def replay(grid: View) -> Findings:
    """The `ac_` reports of a feeder, and a fault for each kind of limit that the AC power flow breaks."""
    if not grid.keys("periods").size:
        return Findings()
    # A copy of an earlier release's component has no `radial`.
    if grid.has("radial") and not grid.scalar("radial"):
        from evdsl.library.feeder.study import Study

        study = Study.of(grid)
        survey, warnings = study.survey(grid), study.excused(grid)
    else:
        survey, warnings = radial.survey(grid, radial.replayed(grid)), []
    cause, remedy = _advice(grid)
    return Findings(
        reports=_reports(survey),
        faults=list(survey.faults(f"{cause}; {remedy}")),
        warnings=warnings,
        headline=f"it fails the AC power flow of `{grid.instance.name}`; {remedy}",
    )


def _advice(grid: View) -> tuple[str, str]:
    if not grid.scalar("enforce_limits"):
        return "the plan was made with `enforce_limits = false`", 'enforce its limits, with `flow = "ac"`'
    if grid.scalar("flow") == "lindistflow":
        return "LinDistFlow hides this, as it leaves out losses", 'use `flow = "ac"`'
    return "the model's equations hide this", 'use the library\'s feeder, with `flow = "ac"`'


def _greatest(values: Floats, owner: Ints, count: int) -> Floats:
    """The greatest row of each owner, or NaN where it has none."""
    found = np.full((count + 1, values.shape[1]), np.nan)
    np.fmax.at(found, owner, values)
    return found[:-1]


def _reports(survey: Survey) -> dict[str, Series]:
    grid, values, owner = survey.grid, survey.values, survey.owner
    buses, lines, roots, periods = map(grid.keys, ("buses", "lines", "roots", "periods"))
    width = len(periods.columns)
    period = ("t",) if width == 1 else tuple(f"t{part + 1}" for part in range(width))

    def series(names: tuple[str, ...], keys: Keys, matrix: Floats, unit: str) -> Series:
        axes = (*names, *grid.symbol("profile").axes)
        return Series(Labels((*names, *period), crossed(keys, periods), axes), matrix.ravel(), unit)

    ends = ("tail", "head")
    voltage = values["voltage"]
    reports = {
        "ac_min_voltage": Series(unlabelled(1), np.array([voltage.min()]), "pu", title="lowest voltage"),
        "ac_max_voltage": Series(unlabelled(1), np.array([voltage.max()]), "pu", title="highest voltage"),
        "ac_losses": series((), Keys.of(), values["losses"], "kW"),
        "ac_voltage": series(("bus",), buses, -_greatest(-voltage, owner["voltage"], buses.size), "pu"),
        "ac_supply": series(("bus",), roots, values["supply"], "kW"),
        "ac_flow": series(ends, lines, values["line_flow"], "kVA"),
        "ac_current": series(ends, lines, _greatest(values["current"], owner["current"], lines.size), "A"),
    }
    if grid.has("phases") and grid.keys("phases").size:
        reports["ac_phase_voltage"] = series(("bus", "phase"), grid.keys("phases"), voltage, "pu")
    ratings = survey.ratings
    limited = np.unique(np.concatenate([owner[name][np.isfinite(rating[:, 0])] for name, rating in ratings.items()]))
    if len(limited := limited[limited >= 0]):
        loading = np.fmax(*(_greatest(values[name] / ratings[name], owner[name], lines.size) for name in ratings))
        reports["ac_loading"] = series(ends, lines.take(limited), 100 * loading[limited], "%")
    at_limit = survey.at_limit()
    labels = Labels(period, periods.take(np.array([*at_limit], np.int64)), grid.symbol("profile").axes)
    reports["ac_at_limit"] = Series(labels, np.array([*at_limit.values()], object), "", title="limits reached")
    return reports
