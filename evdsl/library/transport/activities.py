"""Figures for fleets that act in discrete periods: what each vehicle does, and its charge."""

from collections.abc import Sequence

import numpy as np

from evdsl.ground.view import View
from evdsl.ir.arrays import Floats, Ints
from evdsl.ir.figures import Chart, Figure, Line, Schedule, captions, runs
from evdsl.ir.keys import Keys, Labels
from evdsl.semantics.sets import axes_of

TOPIC = "Vehicles"


class ActivityChart:
    """A matrix of activities, with a row for each vehicle and a column for each step."""

    def __init__(self, view: View, fleet: Keys, variable: str, steps: str, kinds: Sequence[str]) -> None:
        # A method may let one vehicle stand for others, which then have no variables.
        vehicles = fleet.take(np.flatnonzero(np.isin(fleet.columns[0], view.keys(variable).columns[0])))
        self.note = "Vehicles that follow the same plan are shown once. " if vehicles.size < fleet.size else ""
        self.view, self.vehicles, self.kinds = view, vehicles, tuple(kinds)
        numbers = np.sort(view.keys(steps).columns[0])
        self.first, self.count = int(numbers[0]), len(numbers)
        self.periods = Labels(("t",), Keys.of(numbers), axes_of(view.reference(steps)))
        self.codes = np.full((vehicles.size, self.count), self.kinds.index("idle"))

    def chosen(self, variable: str, above: float = 0.5) -> tuple[Ints, ...]:
        return self.view.keys(variable).take(np.flatnonzero(self.view.values(variable) > above)).columns

    def cells(self, vehicles: Ints, steps: Ints) -> tuple[Ints, Ints]:
        return self.vehicles.find(Keys.of(vehicles)), steps - self.first

    def mark(self, kind: str, vehicles: Ints, steps: Ints, ends: Ints | None = None) -> None:
        rows, columns = self.cells(vehicles, steps)
        lengths = np.ones_like(steps) if ends is None else np.minimum(ends - steps, self.count - columns)
        for later in range(int(lengths.max(initial=0))):
            self.codes[rows[lengths > later], columns[lengths > later] + later] = self.kinds.index(kind)

    def matrix(self, keys: Keys, values: Floats) -> Floats:
        found = np.full(self.codes.shape, np.nan)
        found[self.cells(*keys.columns[:2])] = values
        return found

    def schedule(self) -> Figure:
        return Schedule(
            f"Schedule ({self.view.instance.name})",
            TOPIC,
            self.note,
            periods=self.periods,
            rows=captions(self.vehicles),
            activities=tuple(runs(self.codes, self.kinds, self.first)),
            kinds=self.kinds,
            quiet="idle",
            x_label="period",
            y_label="vehicle",
        )

    def charge(self, start: Floats, ends: Floats, unit: str, limits: dict[str, Floats], note: str = "") -> Figure:
        steps, levels = self.first + np.arange(self.count + 1.0), np.column_stack([start, ends])
        return Chart(
            f"Charge over time ({self.view.instance.name})",
            TOPIC,
            self.note + note,
            periods=self.periods,
            lines=tuple(Line(f"vehicle {name}", steps, row) for name, row in zip(captions(self.vehicles), levels)),
            limits=tuple(Line.level(name, steps, level) for name in limits for level in np.unique(limits[name])),
            x_label="period",
            y_label=unit,
        )
