"""A Problem under construction. Grounding starts from an empty one, and each pass from the last one's result."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from evdsl.diagnostics import SpecError
from evdsl.ir.affine import Affine
from evdsl.ir.arrays import Array, Bools, Floats, repeated
from evdsl.ir.atoms import Atom, Conditional, Origin
from evdsl.ir.model import Variable
from evdsl.ir.problem import Columns, Cones, Contradiction, Problem, Rows
from evdsl.limits import require_size


class ColumnsSoFar:
    """The bounds and kinds of a growing list of columns. The arrays have room to spare, so that few are copied."""

    def __init__(self, families: list[Columns]) -> None:
        self._families = families
        # By name: the array, and how many families are in it.
        self._known: dict[str, tuple[Array, int]] = {}

    @property
    def lower(self) -> Floats:
        return self._array("lower", float)

    @property
    def upper(self) -> Floats:
        return self._array("upper", float)

    @property
    def integral(self) -> Bools:
        return self._array("integral", bool)

    def _array(self, name: str, kind: type) -> Array:
        width = self._families[-1].place.stop if self._families else 0
        values, done = self._known.get(name) or (np.empty(width, kind), 0)
        if len(values) < width:
            grown: Array = np.empty(2 * width, kind)
            grown[: len(values)], values = values, grown
        for family in self._families[done:]:
            values[family.place] = getattr(family, name)
        self._known[name] = values, len(self._families)
        return values[:width]


class Draft:
    """A copy of the Problem `base` that columns, rows and atoms can be added to."""

    def __init__(self, base: Problem) -> None:
        self.base = base
        self.width = base.width
        self.columns = list(base.columns)
        self.rows = list(base.rows)
        self.cones = list(base.cones)
        self.atoms: list[Atom] = list(base.atoms)
        self.contradictions = list(base.contradictions)
        self.reformulations = list(base.reformulations)
        self.restatements = list(base.restatements)
        self._taken = {
            "columns": {family.name for family in base.columns},
            "rows": {family.name for family in base.rows},
        }
        self._uses: dict[tuple[str, str], int] = {}
        self.so_far = ColumnsSoFar(self.columns)

    def problem(self) -> Problem:
        return replace(
            self.base,
            columns=tuple(self.columns),
            rows=tuple(self.rows),
            cones=tuple(self.cones),
            atoms=tuple(self.atoms),
            contradictions=tuple(self.contradictions),
            reformulations=tuple(self.reformulations),
            restatements=tuple(self.restatements),
        )

    def _distinct(self, space: str, name: str) -> str:
        candidate = name
        while candidate in self._taken[space]:
            self._uses[space, name] = self._uses.get((space, name), 1) + 1
            candidate = f"{name}.{self._uses[space, name]}"
        self._taken[space].add(candidate)
        return candidate

    def add_columns(
        self,
        name: str,
        origin: Origin,
        lower: Floats | float = -np.inf,
        upper: Floats | float = np.inf,
        integer: bool = False,
        integral: Bools | bool = False,
        variable: Variable | None = None,
    ) -> Columns:
        size = len(origin)
        require_size(self.width + size, origin.span)
        family = Columns(
            self._distinct("columns", name),
            origin,
            self.width,
            repeated(np.asarray(lower, np.float64), size),
            repeated(np.asarray(upper, np.float64), size),
            integer,
            repeated(np.asarray(integral | integer), size),
            variable,
        )
        self.columns.append(family)
        self.width += size
        return family

    def add_rows(self, name: str, origin: Origin, body: Affine, sense: str, priced: bool = True) -> tuple[Rows, Array]:
        """Add `body <sense> 0`. Gives the new family, and the entries of `body` that are in it.

        An entry that no variable can change is dropped, and noted as a contradiction if it fails.
        """
        body = body.tidy()
        decided = (body.counts() == 0) | np.isinf(body.constant)
        kept = (~decided).nonzero()[0]
        if len(kept) < len(body):
            excess = {"<=": body.constant, ">=": -body.constant, "==": np.abs(body.constant)}[sense]
            failing = np.flatnonzero(decided & (excess > 0))
            if len(failing):
                self.contradict(origin, failing, float(excess[failing[0]]))
            origin = origin.take(kept)
            body = body.take(kept)
        rows = Rows(self._distinct("rows", name), origin, body, sense, priced=priced)
        if len(kept):
            self.rows.append(rows)
        return rows, kept

    def add_row(self, origin: Origin, body: Affine, sense: str) -> None:
        """Like `add_rows`, for one tidy row that is known to have a variable and a finite constant."""
        self.rows.append(Rows(self._distinct("rows", origin.statement), origin, body, sense))

    def add_guarded(
        self, origin: Origin, body: Affine, sense: str, guard: Affine | None, written: str
    ) -> list[tuple[Rows | Conditional, Array]]:
        """Add `body <sense> 0` wherever `guard` is 0. Gives what was added, each with the entries it is for."""
        if guard is None or not (len(guard.row) or guard.constant.any()):
            return [self.add_rows(origin.statement, origin, body, sense)]
        body = body.tidy()
        guard = guard.tidy()
        switched = guard.counts() > 0
        decided = (body.counts() == 0) | np.isinf(body.constant)
        made: list[tuple[Rows | Conditional, Array]] = []

        def add_plain(chosen: Bools, rows: Affine, sense: str) -> None:
            if len(entries := np.flatnonzero(chosen)):
                added, kept = self.add_rows(origin.statement, origin.take(entries), rows.take(entries), sense)
                made.append((added, entries[kept]))

        add_plain(~switched & (guard.constant < 0.5), body, sense)
        for side in {"<=": [body], ">=": [-body], "==": [body, -body]}[sense]:
            add_plain(switched & decided & (side.constant > 0), guard - 1, ">=")
            if len(entries := np.flatnonzero(switched & ~decided)):
                atom = Conditional(origin, side, guard, written).take(entries)
                self.atoms.append(atom)
                made.append((atom, entries))
        return made

    def add_cones(self, cones: Cones) -> None:
        if len(cones.block):
            self.cones.append(cones)

    def contradict(self, origin: Origin, failing: Array, excess: float) -> None:
        """Note that the `failing` entries can never hold. The first of them misses by `excess`."""
        others = f", nor in {len(failing) - 1:,} more cases" if len(failing) > 1 else ""
        message = (
            f"`{origin.statement}` can't hold{origin.labels.where(failing[0])}{others}, whatever the variables are"
        )
        found = Contradiction(message, origin.span, origin=origin.take(failing[:1]), excess=excess)
        self.contradictions.append(found.for_user())


def require_finite(body: Affine, origin: Origin, constant_too: bool = False) -> Affine:
    """Give back `body`, or raise the user's error if a coefficient is infinite or anything is NaN."""
    finite = np.isfinite(body.value)
    faulty = ~np.isfinite(body.constant) if constant_too else np.isnan(body.constant)
    if np.count_nonzero(finite) < len(finite):
        faulty[body.row[~finite]] = True
    if np.count_nonzero(faulty):
        where = origin.labels.where(int(np.argmax(faulty)))
        hint = "`inf` can be a bound or one side of a comparison, but not a coefficient"
        raise SpecError(f"`{origin.span.brief}` has a number that is infinite or NaN{where}", origin.span, hint)
    return body
