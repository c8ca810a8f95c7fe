"""What a run gives back, in the spec's own names and units."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from pkgutil import resolve_name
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
class Timing:
    """The times of an index that runs over numbered periods.

    Attributes:
        position: Which of the indices it is.
        periods: All the periods.
        starts: The time at which each begins, as ISO 8601 text.
    """

    position: int
    periods: Keys
    starts: Array


@dataclass(frozen=True, eq=False)
class Series:
    """The values of a variable or report.

    Attributes:
        labels: The names of the indices, and the index tuple of each value.
        values: Floats, booleans, or objects where a report holds text. NaN marks a value that has no meaning at this
            plan, such as 0 / 0.
        unit: The unit of the values, or "" for none.
        timing: The times of its periods, if an index runs over those of a calendar or a clock.
        aside: Says that another column of its table shows the same to people, so that only the files need this one.
        title: What the report calls it, if its name would not be understood.
    """

    labels: Labels
    values: Array
    unit: str = ""
    timing: Timing | None = None
    aside: bool = False
    title: str = ""

    def starts(self) -> Array | None:
        """The time at which each entry's period begins, as ISO 8601 text. None if it has no such index."""
        if (timing := self.timing) is None:
            return None
        return timing.starts[timing.periods.find(Keys.of(self.labels.keys.columns[timing.position]))]

    def to_frame(self, name: str = "value") -> Any:
        """A pandas data frame with a column per index and one of values. The unit is in `attrs["unit"]`.

        Args:
            name: The title of the column of values. It gets a trailing `_` if an index has that name.
        """
        import pandas as pd

        column = f"{name}_" if name in self.labels.names else name
        frame = pd.DataFrame({**dict(zip(self.labels.names, self.labels.keys.decoded())), column: self.values})
        frame.attrs["unit"] = self.unit
        return frame

    def to_xarray(self, name: str | None = None) -> Any:
        """A `DataArray` with a dimension per index, in the sets' order, and NaN where a tuple does not exist.

        Args:
            name: The array's name.
        """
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
    """The outcome of evaluating the spec, as written, at the plan.

    Attributes:
        passed: Whether the plan meets every constraint, bound and integrality, within the tolerance.
        max_violation: The largest violation, relative to the largest term of its comparison.
        violations: The worst entry of each broken statement.
    """

    passed: bool
    max_violation: float
    violations: tuple[Diagnostic, ...] = ()


@dataclass(frozen=True)
class Applied:
    """A reformulation that the compiler applied.

    Attributes:
        name: The pass, such as `mccormick`.
        kind: `exact`, `safe` (it may cut off feasible plans) or `relaxation` (it may admit infeasible ones).
        source: The file and line of the text that it replaced.
        count: How many entries it replaced there.
    """

    name: str
    kind: Kind
    source: str
    count: int


@dataclass(frozen=True)
class Culprit:
    """One entry of a constraint or bound in a conflict, or of a variable along an unbounded ray.

    Attributes:
        name: The constraint or variable.
        kind: Which part of it is in the conflict, or which way it moves along the ray.
        span: Its place in the spec.
        index: The entry's index values, by the names of the indices.
        move: How far this statement alone must be relaxed, where that is known.
        unit: The unit of `move`.
        enough: Whether that move gives the whole spec a plan. If not, it only ends this conflict.
        description: The entry in its component's own words, if it has any.
    """

    name: str
    kind: Literal["constraint", "lower bound", "upper bound", "rises", "falls"]
    span: Span
    index: dict[str, int | str] = field(default_factory=dict)
    move: float | None = None
    unit: str = ""
    enough: bool = False
    description: str = ""


@dataclass(frozen=True, eq=False)
class Risk:
    """The entries of a chance constraint that are in force at the plan.

    Attributes:
        name: The constraint.
        span: Its place in the spec.
        promised: The probability that the spec asks for.
        reached: The probability at the plan.
        samples: If a component found that by simulating the real system, from how many draws. Otherwise 0.
    """

    name: str
    span: Span
    promised: Series
    reached: Series
    samples: int = 0


@dataclass(frozen=True, eq=False)
class Baseline:
    """What would happen without the plan, to be shown beside it.

    Attributes:
        name: A word or two for the other way of working, such as "unmanaged".
        measures: By name, the plan's value, the baseline's value, and their unit.
        note: A sentence that says what the baseline assumes.
        covers: The names of tables that hold the same figures, which people then need not see.
        instance: The component instance that it is of. A replay leaves it empty.
    """

    name: str
    measures: dict[str, tuple[float, float, str]]
    note: str = ""
    covers: tuple[str, ...] = ()
    instance: str = ""


@dataclass(frozen=True, eq=False)
class Result:
    """The outcome of a run.

    Attributes:
        status: How it ended. A plan that fails its check has the status `error`, and is kept for inspection.
        size: The size of the model that was compiled.
        backend: The backend that was used.
        solver: The solver that the backend called.
        method: The solution method.
        objective: The spec's own objective at the plan; with priorities, that of the last level.
        unit: The unit of `objective` and `bound`.
        bound: The best proven bound on the objective, if there is one.
        gap: The distance from `objective` to `bound`, relative to the objective.
        terms: The value of each named term of the objective.
        term_units: The unit of each term.
        variables: The plan, by the name of each variable.
        reports: The value of each report at the plan.
        tables: Reports with several columns over one index, such as routes, by table and then by column.
        check: The plan's check against the spec, or None without a plan.
        reformulations: The passes that the compiler applied.
        seconds: The time taken by each stage, such as `compile` and `solve`.
        notes: Why the run ended as it did.
        warnings: Doubts about the spec, its data or the plan.
        replay_faults: Those warnings which say that the plan would not work in the real system.
        replay_headline: Those faults and their remedy in a few words, or "" without any.
        replayed: The names of the reports that replays added.
        prices: Shadow prices, by constraint: the objective's change per unit added to its constant side.
        risks: The promised and the reached probability of each chance constraint.
        conflict: For an infeasible spec, constraints and bounds that can't all hold.
        runaway: For an unbounded spec, the variables that move along an unbounded ray.
        figures: Maps, schedules and charts of the plan, for the report.
        baselines: What would happen without the plan, where a component can say.
        levels: The names of the objective's terms, for each priority from the highest down.
        internal: The names of the variables that library components declare.
        title: The first sentence or line of the spec's opening comment, or else its file's name.
        description: The rest of that comment, with a line for each paragraph.
        origin: The spec's file name, and the values that were replaced in it.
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
    tables: dict[str, dict[str, Series]] = field(default_factory=dict)
    check: Check | None = None
    reformulations: tuple[Applied, ...] = ()
    seconds: dict[str, float] = field(default_factory=dict)
    notes: tuple[Diagnostic, ...] = ()
    warnings: tuple[Diagnostic, ...] = ()
    replay_faults: tuple[Diagnostic, ...] = ()
    replayed: frozenset[str] = frozenset()
    prices: dict[str, Series] = field(default_factory=dict)
    risks: tuple[Risk, ...] = ()
    conflict: tuple[Culprit, ...] = ()
    runaway: tuple[Culprit, ...] = ()
    figures: tuple[Figure, ...] = ()
    replay_headline: str = ""
    baselines: tuple[Baseline, ...] = ()
    levels: tuple[tuple[str, ...], ...] = ()
    internal: frozenset[str] = frozenset()
    title: str = "Results"
    description: str = ""
    origin: str = ""

    @property
    def has_plan(self) -> bool:
        """Whether there is a plan that passed its check."""
        return self.status in ("optimal", "feasible")

    def _repr_html_(self) -> str:
        """A notebook shows the report. Output is a later stage than this one, so it is found by name, as hooks are."""
        return str(resolve_name("evdsl.output.report.result:framed_report")(self))

    def series(self, name: str) -> Series:
        """A variable or report, with its labels and unit. Raises KeyError if there is none.

        Args:
            name: Its full name, with those of the instances that it is in.
        """
        found = self.variables.get(name) or self.reports.get(name)
        if found is None:
            hint = nearest(name, [*self.variables, *self.reports]) if self.check else f"the status is {self.status}"
            raise KeyError(f"the result has no variable or report `{name}`; {hint}".rstrip("; "))
        return found

    def __getitem__(self, name: str) -> Any:
        """A variable or report as an `xarray.DataArray`.

        Args:
            name: Its full name, as for `series`.
        """
        return self.series(name).to_xarray(name)

    def frame(self, name: str) -> Any:
        """A variable, report or table as a pandas data frame.

        Args:
            name: Its full name, as for `series`, or a key of `tables`.
        """
        if name in self.tables:
            (title, first), *others = self.tables[name].items()
            return first.to_frame(title).assign(**{column: series.values for column, series in others})
        return self.series(name).to_frame()
