"""What a run gives back, in the spec's own names and units."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from evdsl.diagnostics import Diagnostic, Span, nearest
from evdsl.ir.arrays import Array
from evdsl.ir.keys import Keys, Labels
from evdsl.ir.program import Size
from evdsl.limits import require_size

if TYPE_CHECKING:
    from evdsl.ir.figures import Figure

Status = Literal["optimal", "feasible", "infeasible", "unbounded", "no_solution", "error"]
Kind = Literal["exact", "safe", "relaxation"]


@dataclass(frozen=True, eq=False)
class Series:
    """A variable or report: one value per label, in `unit`.

    Values are floats, booleans, or objects where a report holds text. NaN marks a value that has no meaning
    at this plan, such as 0 / 0.
    """

    labels: Labels
    values: Array
    unit: str = ""

    def to_frame(self, name: str = "value") -> Any:
        """A pandas data frame with a column per index and one of values."""
        import pandas as pd

        column = f"{name}_" if name in self.labels.names else name
        frame = pd.DataFrame({**dict(zip(self.labels.names, self.labels.keys.decoded())), column: self.values})
        frame.attrs["unit"] = self.unit
        return frame

    def to_xarray(self, name: str | None = None) -> Any:
        """A `DataArray` with a dimension per index, in the sets' order, and NaN where a tuple does not exist."""
        import xarray as xr

        axes = [Keys.of(column).distinct() for column in self.labels.keys.columns]
        shape = [axis.size for axis in axes]
        require_size(math.prod(shape), None)
        kind = self.values.dtype if len(self.values) == math.prod(shape) else np.result_type(self.values, float)
        dense = np.full(shape, np.nan).astype(kind)
        places = tuple(axis.find(Keys.of(column)) for axis, column in zip(axes, self.labels.keys.columns))
        dense[places] = self.values if shape else self.values[0]
        coords = {index: axis.decoded()[0] for index, axis in zip(self.labels.names, axes)}
        return xr.DataArray(dense, coords, self.labels.names, name, {"units": self.unit})


@dataclass(frozen=True)
class Check:
    """The plan, held against the spec as written. `violations` has the worst entry of each broken statement."""

    passed: bool
    max_violation: float
    violations: tuple[Diagnostic, ...] = ()


@dataclass(frozen=True)
class Applied:
    """One reformulation, applied `count` times at the line `source`."""

    name: str
    kind: Kind
    source: str
    count: int


@dataclass(frozen=True)
class Culprit:
    """One entry of a constraint or bound that is part of a conflict, or a variable that runs away.

    `move` is how far, in `unit`, this statement alone must give way. If that is `enough`, the whole spec then has a
    plan; if not, it only ends this conflict.
    """

    name: str
    kind: Literal["constraint", "lower bound", "upper bound", "rises", "falls"]
    span: Span
    index: dict[str, int | str] = field(default_factory=dict)
    move: float | None = None
    unit: str = ""
    enough: bool = False


@dataclass(frozen=True, eq=False)
class Risk:
    """The entries of a chance constraint that are in force: each one's promised probability, and the plan's."""

    name: str
    span: Span
    promised: Series
    reached: Series


@dataclass(frozen=True, eq=False)
class Result:
    """A plan that fails its check has the status `error`, and is kept so that it can be looked into.

    `notes` say why a run ended as it did; `warnings` are about the spec, its data or the plan.
    """

    status: Status
    size: Size
    backend: str
    solver: str
    method: str
    objective: float | None = None
    unit: str = ""
    bound: float | None = None
    gap: float | None = None
    terms: dict[str, float] = field(default_factory=dict)
    term_units: dict[str, str] = field(default_factory=dict)
    variables: dict[str, Series] = field(default_factory=dict)
    reports: dict[str, Series] = field(default_factory=dict)
    # Several columns over one index, such as routes.
    tables: dict[str, dict[str, Series]] = field(default_factory=dict)
    check: Check | None = None
    reformulations: tuple[Applied, ...] = ()
    seconds: dict[str, float] = field(default_factory=dict)
    notes: tuple[Diagnostic, ...] = ()
    warnings: tuple[Diagnostic, ...] = ()
    # Those warnings which say that the plan would not work in the real system.
    replay_faults: tuple[Diagnostic, ...] = ()
    # The names of the reports that replays added.
    replayed: frozenset[str] = frozenset()
    # Per constraint: the objective's change for each unit that is added to its constant side.
    prices: dict[str, Series] = field(default_factory=dict)
    risks: tuple[Risk, ...] = ()
    conflict: tuple[Culprit, ...] = ()
    runaway: tuple[Culprit, ...] = ()
    # Maps, schedules and charts of the plan, for the report.
    figures: tuple[Figure, ...] = ()

    @property
    def has_plan(self) -> bool:
        return self.status in ("optimal", "feasible")

    def series(self, name: str) -> Series:
        found = self.variables.get(name) or self.reports.get(name)
        if found is None:
            hint = nearest(name, [*self.variables, *self.reports]) if self.check else f"the status is {self.status}"
            raise KeyError(f"the result has no variable or report `{name}`; {hint}".rstrip("; "))
        return found

    def __getitem__(self, name: str) -> Any:
        """A variable or report as an `xarray.DataArray`."""
        return self.series(name).to_xarray(name)

    def frame(self, name: str) -> Any:
        """A variable, report or table as a pandas data frame."""
        if name in self.tables:
            (title, first), *others = self.tables[name].items()
            return first.to_frame(title).assign(**{column: series.values for column, series in others})
        return self.series(name).to_frame()
