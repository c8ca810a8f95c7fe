"""A sweep's rows as one table."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from evdsl.diagnostics import Diagnostic
from evdsl.output.text import heading
from evdsl.sweeps.runs import Row


@dataclass(frozen=True)
class Measure:
    """A cell is None where its run has no such value."""

    name: str
    unit: str
    cells: list[Any]

    @property
    def title(self) -> str:
        return heading(self.name, self.unit)


@dataclass(frozen=True, eq=False)
class Sweep:
    """`points` has each run's varied values, the last name changing fastest. A run that was never done is `not_run`."""

    vary: dict[str, list[Any]]
    points: list[tuple[Any, ...]]
    rows: list[Row]
    resumed: int = 0
    notes: tuple[Diagnostic, ...] = ()

    @property
    def complete(self) -> bool:
        return all(row.status not in ("error", "not_run") for row in self.rows)

    def label(self, run: int, without: str = "") -> str:
        return ", ".join(f"{name} = {value}" for name, value in zip(self.vary, self.points[run]) if name != without)

    def measures(self) -> list[Measure]:
        """The objective, then the terms and the scalar reports."""
        objectives = ({"objective": [row.objective, row.unit]} if row.terms else {} for row in self.rows)
        kinds = {
            "objective": _columns(objectives),
            "term": _columns(row.terms for row in self.rows),
            "report": _columns(row.reports for row in self.rows),
        }
        found, taken = [], {*self.vary, "status", "gap"}
        for kind, columns in kinds.items():
            for column in columns:
                name = f"{column.name} ({kind})" if column.title in taken else column.name
                found.append(Measure(name, column.unit, column.cells))
                taken.add(found[-1].title)
        return found

    def columns(self) -> list[Measure]:
        varied = [Measure(name, "", [point[k] for point in self.points]) for k, name in enumerate(self.vary)]
        status, gap = ([getattr(row, name) for row in self.rows] for name in ("status", "gap"))
        return [*varied, Measure("status", "", status), *self.measures(), Measure("gap", "", gap)]

    def to_frame(self) -> Any:
        """A pandas data frame with a row per run, and units in its headers."""
        import pandas as pd

        return pd.DataFrame({column.title: column.cells for column in self.columns()})


def _columns(rows: Iterable[dict[str, Any]]) -> list[Measure]:
    """A name whose unit differs between runs gets a column for each unit."""
    cells = [{(name, unit): value for name, (value, unit) in row.items()} for row in rows]
    return [
        Measure(*key, [row.get(key) for row in cells]) for key in dict.fromkeys(key for row in cells for key in row)
    ]
