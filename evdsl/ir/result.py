"""What a run gives back, in the spec's own names and units."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

from evdsl.diagnostics import Diagnostic
from evdsl.ir.arrays import Array
from evdsl.ir.keys import Labels
from evdsl.ir.program import Size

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
    check: Check | None = None
    reformulations: tuple[Applied, ...] = ()
    seconds: dict[str, float] = field(default_factory=dict)
    notes: tuple[Diagnostic, ...] = ()
    warnings: tuple[Diagnostic, ...] = ()

    @property
    def has_plan(self) -> bool:
        return self.status in ("optimal", "feasible")
