"""The time series of a day, as charts."""

from collections.abc import Mapping

from evdsl.ir.figures import Chart, Figure, Line
from evdsl.ir.result import Series

# A title, what is counted, and the series that are drawn together.
_CHARTS = (
    ("Requests", "requests", ("requested_in", "accepted_in")),
    ("State of charge", "%", ("mean_charge", "lowest_charge")),
    ("Slow chargers", "taxis", ("slow_charging", "slow_planned")),
    ("Fast chargers", "taxis", ("fast_charging", "fast_planned")),
    ("Driving and queueing", "taxis", ("driving", "queueing")),
)


def charts(series: Mapping[str, Series]) -> tuple[Figure, ...]:
    lines = {name: Line(name, one.labels.keys.columns[0].astype(float), one.values) for name, one in series.items()}
    return tuple(
        Chart(
            title,
            "The day",
            covers=names,
            lines=tuple(lines[name] for name in names if name in lines),
            x_label="step",
            y_label=counted,
        )
        for title, counted, names in _CHARTS
    )
