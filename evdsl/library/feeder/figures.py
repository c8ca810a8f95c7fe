"""Figures of a solved feeder: the AC power flow's voltages, loading and supply, against their limits."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from evdsl.ground.view import View
from evdsl.ir.arrays import Floats
from evdsl.ir.figures import Chart, Figure, Line, captions
from evdsl.ir.keys import Keys
from evdsl.library.feeder.drawing import drawings
from evdsl.verify.replays import Findings

# How many of the busiest lines get a bar, and how many of those get a curve over time.
_MOST_LINES = 12
_LINES_OVER_TIME = 4


def figures(grid: View, found: Findings) -> Iterator[Figure]:
    if not found.reports:
        return
    feeder = _Feeder(grid, found)
    yield from (*drawings(grid, found), *feeder.voltages(), *feeder.loading(), *feeder.supply())


class _Feeder:
    def __init__(self, grid: View, found: Findings) -> None:
        self.grid = grid
        self.reports = found.reports
        self.name = grid.instance.name
        self.periods = captions(grid.keys("periods"))
        self.varies = len(self.periods) > 1
        self.chart = partial(Chart, topic="Feeder", covers=tuple(f"{self.name}.{name}" for name in found.reports))
        index = grid.evaluator.labels(grid.symbol("profile"))
        self.by_period = partial(self.chart, ticks=self.periods, index=index, x_label="period", style="steps")

    def matrix(self, report: str) -> Floats:
        return self.reports[report].values.reshape(-1, len(self.periods))

    def constant(self, name: str, value: float) -> Line:
        return Line.of(name, np.full(len(self.periods), value))

    def voltages(self) -> Iterator[Figure]:
        buses = self.grid.keys("buses")
        voltage = highest = self.matrix("ac_voltage")
        if "ac_phase_voltage" in self.reports:
            highest = voltage.copy()
            owner = buses.find(Keys.of(self.grid.keys("phases").columns[0]))
            np.fmax.at(highest, owner, self.matrix("ac_phase_voltage"))
        limits = np.array([self.grid.values(name, buses) for name in ("min_voltage", "max_voltage")])
        limits[~(np.isfinite(limits) & (limits > 0))] = np.nan

        def extremes(axis: int) -> tuple[Line, ...]:
            return Line.of("lowest", np.fmin.reduce(voltage, axis)), Line.of("highest", np.fmax.reduce(highest, axis))

        failed = int(np.isnan(voltage).any(axis=0).sum())
        yield self.chart(
            f"Voltage at each bus ({self.name})",
            note="From the AC power flow" + (f", which has no solution in {failed} of the periods." if failed else "."),
            lines=extremes(1) if self.varies or highest is not voltage else (Line.of("voltage", voltage[:, 0]),),
            limits=tuple(Line.of("limit", side) for side in limits),
            ticks=captions(buses),
            x_label="bus",
            y_label="p.u.",
            style="points",
        )
        if self.varies:
            # One line can stand for a limit only if all buses share it.
            shared = [values[0] for side in limits if len(values := np.unique(side[np.isfinite(side)])) == 1]
            lines = tuple(self.constant("limit", value) for value in shared)
            yield self.by_period(
                f"Voltage in each period ({self.name})", lines=extremes(0), limits=lines, y_label="p.u."
            )

    def loading(self) -> Iterator[Figure]:
        rated = "ac_loading" in self.reports
        report, unit = ("ac_loading", "% of the limit") if rated else ("ac_flow", "kVA")
        keys = self.reports[report].labels.keys
        values = self.matrix(report)
        peaks = np.fmax.reduce(values, 1)
        top = np.argsort(-peaks, kind="stable")[:_MOST_LINES]
        names = captions(Keys.of(*keys.columns[:2]).take(top * len(self.periods)), "–")
        yield self.chart(
            f"Busiest lines ({self.name})",
            note="" if rated else "No line has a limit of its own.",
            lines=(Line.of("peak" if self.varies else "loading", peaks[top]),),
            limits=(Line.of("limit", np.full(len(top), 100.0)),) if rated else (),
            ticks=names,
            x_label="line",
            y_label=unit,
            style="bars",
        )
        if self.varies and rated:
            lines = tuple(Line.of(f"line {name}", values[row]) for name, row in zip(names, top[:_LINES_OVER_TIME]))
            title = f"Loading in each period ({self.name})"
            yield self.by_period(title, lines=lines, limits=(self.constant("limit", 100),), y_label=unit)

    def supply(self) -> Iterator[Figure]:
        roots = self.grid.keys("roots")
        supply = self.matrix("ac_supply")
        limit = self.grid.values("max_supply", roots) + self.grid.values("added_supply", roots)
        title = f"Supply ({self.name})"
        names = captions(roots)
        if self.varies:
            lines = [Line.of(f"supply at bus {name}", row) for name, row in zip(names, supply)]
            lines.append(Line.of("losses", self.reports["ac_losses"].values))
            limits = tuple(self.constant("limit", value) for value in np.unique(limit))
            yield self.by_period(title, lines=tuple(lines), limits=limits, y_label="kW")
        elif np.isfinite(limit).any():
            bars = (Line.of("supply", supply[:, 0]),)
            limits = (Line.of("limit", limit),)
            yield self.chart(title, lines=bars, limits=limits, ticks=names, x_label="bus", y_label="kW", style="bars")
