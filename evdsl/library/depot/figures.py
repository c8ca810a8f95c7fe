"""Figures of a solved `depot`, `solar` and `storage`."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from evdsl.ground.view import View
from evdsl.ir import members, times
from evdsl.ir.arrays import Floats
from evdsl.ir.figures import Activity, Chart, Figure, Line, Schedule, captions
from evdsl.ir.keys import Keys
from evdsl.library.depot.periods import Calendar
from evdsl.verify.replays import Findings

_TOPIC = "Depot"
# A calendar of more days than this also gets a closer look, at so many days around its peak.
_LEGIBLE_DAYS, _CLOSE_UP_DAYS = 4, 2


def _chart(title: str, calendar: Calendar, unit: str, lines: dict[str, Floats], limits: dict[str, float]) -> Chart:
    hours = calendar.edges / times.HOUR
    return Chart(
        title,
        _TOPIC,
        time=calendar.axis,
        lines=tuple(calendar.line(name, values) for name, values in lines.items()),
        limits=tuple(Line.level(name, hours, level) for name, level in limits.items() if np.isfinite(level)),
        y_label=unit,
        style="holds",
    )


def _between(chart: Chart, start: float, end: float) -> Chart:
    """The chart for only those hours."""
    lines = tuple(
        Line(one.name, one.x[inside], one.y[inside])
        for one in chart.lines
        for inside in [(one.x >= start) & (one.x <= end)]
    )
    return replace(chart, lines=lines, limits=tuple(Line.level(one.name, lines[0].x, one.y[0]) for one in chart.limits))


def depot(view: View, found: Findings) -> Iterator[Figure]:
    name, calendar, load = view.instance.name, Calendar.of(view.part("calendar")), view.values("load")
    lines = {"planned": load, "unmanaged": found.reports["unmanaged_load"].values}
    lines |= {"base load": view.values("fixed_load")} if view.has("base_load") else {}
    limits = {"connection": view.scalar("connection")} if view.has("connection") else {}
    chart = replace(_chart(f"Load ({name})", calendar, "kW", lines, limits), covers=(f"{name}.unmanaged_load",))
    charts = [chart]
    if view.has("tariff"):
        prices = {"price": view.values("tariff.full_price")}
        charts.append(_chart(f"Price ({name})", calendar, f"{view.symbol('tariff.money').unit}/kWh", prices, {}))
    start, end = (calendar.edges[[0, -1]] / times.HOUR).tolist()
    note = ""
    if end - start > 24 * _LEGIBLE_DAYS:
        yield from charts
        peak = int(
            np.argmax(
                np.where(load >= load.max() - 1e-6, 1 + np.minimum(np.arange(len(load)), np.arange(len(load))[::-1]), 0)
            )
        )
        start = float(
            np.clip(calendar.edges[peak] / times.HOUR - 12 * _CLOSE_UP_DAYS, start, end - 24 * _CLOSE_UP_DAYS)
        )
        end = start + 24 * _CLOSE_UP_DAYS
        note = f"{_CLOSE_UP_DAYS} days around the plan's peak."
        charts = [replace(_between(one, start, end), title=f"{one.title}, close up", note=note) for one in charts]
    yield from charts
    yield replace(_schedule(view, found, calendar, start, end), note=note)


def _schedule(view: View, found: Findings, calendar: Calendar, start: float, end: float) -> Schedule:
    sessions = found.tables["sessions"]
    visits = sessions["plug"].labels.keys
    vehicles = captions(Keys.of(view.values("visit.vehicle", visits).astype(np.int64)))
    begins, ends = (
        times.counts_of(members.encode(sessions[name].values.tolist())) / times.HOUR for name in ("start", "end")
    )
    plugs = sessions["plug"].values
    # Sessions that follow each other on a plug would look like one, so each bar ends a little early.
    sliver = (end - start) / 400
    return Schedule(
        f"Sessions by plug ({view.instance.name})",
        _TOPIC,
        covers=(f"{view.instance.name}.sessions",),
        time=calendar.axis,
        rows=tuple(map(str, range(1, plugs.max(initial=0) + 1))),
        activities=tuple(
            Activity(int(plugs[k]) - 1, max(begins[k], start), min(ends[k], end) - sliver, "plugged in", vehicles[k])
            for k in np.flatnonzero((ends > start) & (begins < end)).tolist()
        ),
        y_label="plug",
    )


def solar(view: View, found: Findings) -> Iterator[Figure]:
    lines = {"available": view.values("available"), "used": view.values("output")}
    yield _chart(f"Solar output ({view.instance.name})", Calendar.of(view.part("depot.calendar")), "kW", lines, {})


def storage(view: View, found: Findings) -> Iterator[Figure]:
    calendar, stored = Calendar.of(view.part("depot.calendar")), view.values("stored")
    chart = _chart(f"Stored energy ({view.instance.name})", calendar, "kWh", {}, {"size": view.scalar("size")})
    yield replace(
        chart, lines=(Line("stored", calendar.edges / times.HOUR, np.append(stored[-1], stored)),), style="lines"
    )
