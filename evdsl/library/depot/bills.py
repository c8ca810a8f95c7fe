"""A solved `tariff` as a bill for each month."""

from collections.abc import Iterator

import numpy as np

from evdsl.ground.view import View
from evdsl.ir.arrays import largest, total
from evdsl.ir.figures import Chart, Figure, Line, captions
from evdsl.ir.keys import Labels
from evdsl.ir.result import Series
from evdsl.library.depot.periods import Calendar
from evdsl.library.depot.terms import Months
from evdsl.verify.replays import Findings

_PARTS = {"energy_cost": "energy", "demand_cost": "demand", "fixed_cost": "fixed"}


def replay(tariff: View) -> Findings:
    """The table `bills`."""
    calendar = Calendar.of(tariff.part("calendar"))
    months = Months(calendar)
    labels = Labels(("month",), tariff.keys("months"))
    costs = {name: tariff.values(f"month_{name}") for name in ("energy_cost", "demand_cost")}
    whole = tariff.values("month_total")
    costs |= {"fixed_cost": tariff.values("standing") + whole - tariff.values("month_charges"), "total": whole}
    table = {
        "energy": Series(
            labels, total(months.of_period, tariff.values("imported") * calendar.hours, len(months)), "kWh"
        ),
        "peak": Series(labels, largest(months.of_period, tariff.values("load"), len(months)) + 0.0, "kW"),
    }
    if (exported := tariff.values("exported")).any():
        table["exported"] = Series(labels, total(months.of_period, exported * calendar.hours, len(months)), "kWh")
    currency = str(tariff.symbol("money").unit)
    return Findings(tables={"bills": table | {name: Series(labels, one, currency) for name, one in costs.items()}})


def figures(tariff: View, found: Findings) -> Iterator[Figure]:
    bills = found.tables["bills"]
    lines = tuple(Line.of(title, bills[name].values) for name, title in _PARTS.items() if np.any(bills[name].values))
    if len(lines) <= 1 and len(bills["total"].values) == 1:
        return  # A single bar says nothing.
    yield Chart(
        f"Bill by month ({tariff.instance.name})",
        "Bill",
        covers=(f"{tariff.instance.name}.bills",),
        lines=lines,
        ticks=captions(bills["total"].labels.keys),
        y_label=bills["total"].unit,
        style="bars",
    )
