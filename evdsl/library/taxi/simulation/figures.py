"""The time series of a day, as charts."""

from collections.abc import Mapping

from evdsl.ir.figures import Chart, Figure, Line
from evdsl.ir.result import Series
from evdsl.ir.times import TimeAxis

# A title, what is counted, and the series that are drawn together, with their names in the legend.
_CHARTS = (
    ("Requests", "requests", {"requested_in": "made", "accepted_in": "accepted"}),
    ("State of charge", "%", {"mean_charge": "mean of the fleet", "lowest_charge": "emptiest taxi"}),
    ("Slow chargers", "taxis", {"slow_charging": "charging", "slow_planned": "planned"}),
    ("Fast chargers", "taxis", {"fast_charging": "charging", "fast_planned": "planned"}),
    ("Driving and queueing", "taxis", {"driving": "driving", "queueing": "queueing for a plug"}),
)


def charts(series: Mapping[str, Series], step: float, begins: float | None) -> tuple[Figure, ...]:
    """`step` and the time at which the day `begins` are in hours. Each value is drawn at the end of its step."""
    return tuple(
        Chart(
            title,
            "The day",
            covers=tuple(names),
            lines=tuple(
                Line(
                    label, (begins or 0) + step * series[name].labels.keys.columns[0].astype(float), series[name].values
                )
                for name, label in names.items()
                if name in series
            ),
            time=None if begins is None else TimeAxis(dated=False),
            x_label="hours since the day began" if begins is None else "",
            y_label=counted,
        )
        for title, counted, names in _CHARTS
    )
