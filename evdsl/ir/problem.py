"""The Problem: a Model grounded to families of columns, rows and atoms, each held as arrays."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from evdsl.diagnostics import Diagnostic, Span
from evdsl.ir.affine import Affine
from evdsl.ir.arrays import NO_FLOATS, Bools, Floats, Ints
from evdsl.ir.atoms import Atom, Origin
from evdsl.ir.laws import NO_LAWS, Laws
from evdsl.ir.model import Variable
from evdsl.ir.program import ConeBlock
from evdsl.ir.records import record
from evdsl.ir.result import Kind


@record
class Columns:
    """Columns `start` onwards. `variable` is None where the compiler made them.

    `integral` marks entries that can only be integers, whether or not the solver must see to it.
    """

    name: str
    origin: Origin
    start: int
    lower: Floats
    upper: Floats
    integer: bool
    integral: Bools
    variable: Variable | None = None
    # Once the Problem is scaled: what a value of 1 in each column stands for, in working units.
    unit: Floats | float = 1.0

    def __len__(self) -> int:
        return len(self.lower)

    @property
    def ids(self) -> Ints:
        """The numbers of these columns in the Problem."""
        return np.arange(self.start, self.start + len(self))

    def values(self, point: Floats) -> Floats:
        """These columns' part of a solver's point, in working units and clipped to their bounds."""
        return np.asarray(np.clip(point[self.place], self.lower, self.upper) * self.unit)

    @property
    def place(self) -> slice:
        """The same numbers, as a slice."""
        return slice(self.start, self.start + len(self))


@record
class Rows:
    """A family of rows `body <sense> 0`, each with a variable. `propagate` lets bounds be derived from it.

    `priced` is false where a row's dual is not the shadow price of its constraint.
    """

    name: str
    origin: Origin
    body: Affine
    sense: str
    propagate: bool = True
    # Once the Problem is scaled: what each row was divided by.
    unit: Floats | float = 1.0
    priced: bool = True

    @property
    def signs(self) -> tuple[int, ...]:
        """The rows hold where `sign * body <= 0` for each of these."""
        return {"<=": (1,), ">=": (-1,), "==": (1, -1)}[self.sense]


@record
class Cones:
    """A family of second-order cones."""

    origin: Origin
    block: ConeBlock


@dataclass(frozen=True)
class Contradiction(Diagnostic):
    """One entry that fails whatever the variables are, by `excess` working units."""

    origin: Origin = field(kw_only=True)
    excess: float = field(kw_only=True)


@record
class Goal:
    """One priority level: minimise `body`. The spec's objective is `scale` times that."""

    body: Affine
    scale: float
    span: Span | None = None


@record
class Box:
    """Bounds that every feasible point keeps to. A bound's reason is a position in `reasons`, or -1 if declared."""

    lower: Floats
    upper: Floats
    lower_reason: Ints
    upper_reason: Ints
    reasons: tuple[Origin, ...]


@record
class Monotonicity:
    """Per column: whether a function's result r needs its epigraph r >= f, and whether its hypograph r <= f.

    It needs the epigraph if the model would gain from understating it, and the hypograph if from overstating it.
    """

    epigraph: Bools
    hypograph: Bools


@record
class Piece:
    """Something that a reformulation made, and for each of its entries the entry of the atom that it serves."""

    made: Columns | Rows | Cones | Atom
    owner: Ints


@record
class Reformulation:
    """What one pass did to one family of atoms, kept so that `explain` can show it and `validate` can test it.

    Attributes:
        name: The step, as users see it.
        kind: Whether it is exact, safe or a relaxation.
        before: The atoms that it replaced.
        pieces: What it made for them.
        box: The bounds that it could rely on.
        epigraph: For a function, the entries whose result the pieces keep at or above its true value.
        hypograph: Likewise, at or below.
        numbers: The constants that it derived, such as each big-M, with one value per entry.
        substitute: The expressions that took the place of a function's results or of an `Expression`, if any did.
    """

    name: str
    kind: Kind
    before: Atom
    pieces: tuple[Piece, ...]
    box: Box | None = None
    epigraph: Bools | None = None
    hypograph: Bools | None = None
    numbers: tuple[tuple[str, Floats], ...] = ()
    substitute: Affine | None = None


@record
class Problem:
    """An optimisation problem as families of columns, rows, cones and nonlinear atoms.

    Attributes:
        columns: The spec's own variables, then those that the compiler added.
        rows: The linear constraints.
        cones: The second-order cones.
        atoms: What is not yet rows or cones. Each function comes before the functions that use its result.
        goals: The objective's priority levels, the most important first.
        contradictions: Constraints that fail whatever the variables are.
        reformulations: The records of the steps that turned atoms into rows and cones.
        laws: The distributions of the random values.
        box: Bounds implied by the constraints, once `propagate` has run.
        monotonicity: On which sides each result must be held, once `find_monotonicity` has run.
        restatements: The records of the steps that turned atoms into other atoms, for later passes to replace. Their
            pieces are as they were made, and a later pass may have rewritten them.
    """

    columns: tuple[Columns, ...] = ()
    rows: tuple[Rows, ...] = ()
    cones: tuple[Cones, ...] = ()
    atoms: tuple[Atom, ...] = ()
    goals: tuple[Goal, ...] = ()
    contradictions: tuple[Diagnostic, ...] = ()
    reformulations: tuple[Reformulation, ...] = ()
    laws: Laws = NO_LAWS
    box: Box | None = None
    monotonicity: Monotonicity | None = None
    restatements: tuple[Reformulation, ...] = ()

    @property
    def width(self) -> int:
        """The number of columns."""
        return self.columns[-1].start + len(self.columns[-1]) if self.columns else 0

    @cached_property
    def lower(self) -> Floats:
        return np.concatenate([NO_FLOATS, *(family.lower for family in self.columns)])

    @cached_property
    def upper(self) -> Floats:
        return np.concatenate([NO_FLOATS, *(family.upper for family in self.columns)])

    @cached_property
    def units(self) -> Floats:
        """What a value of 1 in each column stands for, in working units."""
        return np.concatenate([NO_FLOATS, *(np.broadcast_to(family.unit, len(family)) for family in self.columns)])

    @cached_property
    def integer(self) -> Bools:
        kinds = np.array([family.integer for family in self.columns], bool)
        return np.repeat(kinds, np.array([len(family) for family in self.columns], np.int64))

    @cached_property
    def integral(self) -> Bools:
        return np.concatenate([np.zeros(0, bool), *(family.integral for family in self.columns)])

    @cached_property
    def stated(self) -> Bools:
        """Which columns are the spec's own variables."""
        kinds = np.array([family.variable is not None for family in self.columns], bool)
        return np.repeat(kinds, np.array([len(family) for family in self.columns], np.int64))

    def family_of(self, column: int) -> Columns:
        return next(family for family in self.columns if family.start <= column < family.start + len(family))

    def column_name(self, column: int) -> str:
        """A column's name for the user: a variable with its index, or the text that it was generated for."""
        family = self.family_of(column)
        labels = family.origin.labels
        row = column - family.start
        return labels.show(family.name, row) if family.variable else family.origin.span.brief + labels.where(row)
