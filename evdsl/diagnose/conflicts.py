"""Why there is no plan: a small set of constraints and bounds that can't all hold.

The set starts as the whole spec and only ever shrinks to one that a solver has proven impossible, so it is a true
conflict whenever time runs out. A linear relaxation's certificate makes the first cut; the rest is by deletion.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from evdsl.diagnose.relaxable import Group, Relaxable
from evdsl.diagnose.row_units import RowUnit, row_units
from evdsl.diagnostics import SolverError, Span, SpecError
from evdsl.ir.affine import Affine
from evdsl.ir.arrays import Bools, Ints, flagged, total
from evdsl.ir.assembly import assemble
from evdsl.ir.atoms import Piecewise
from evdsl.ir.backend import Limits, Outcome
from evdsl.ir.model import Model
from evdsl.ir.problem import Columns, Contradiction, Problem, Rows
from evdsl.ir.program import Program, RowBlock
from evdsl.ir.result import Culprit
from evdsl.ir.units import Unit
from evdsl.passes.chain import reformulate
from evdsl.solving.backends import open_quick
from evdsl.solving.formulation import Formulation
from evdsl.solving.goals import solve_goal
from evdsl.solving.priorities import NO_GOAL, solve_in_order
from evdsl.solving.scaling.estimate import Estimate
from evdsl.solving.scaling.units import scaled

# A set larger than this explains nothing, so only its statements are named.
MOST_ENTRIES = 2_000
# Shares of the time that is left, so that one hard solve can't starve the steps after it.
_SHARE_FOR_SHRINKING = 0.6
_SHARE_FOR_RELAXATION = 0.5
_SHARE_PER_SOLVE = 0.2
_SHARE_PER_MOVE = 0.3
# Below these, a violation and a dual are the solver's rounding.
_FEASIBLE = 1e-9
_ZERO_DUAL = 1e-11


@dataclass(frozen=True)
class Conflict:
    """Constraints and bounds that can't all hold. It is `minimal` unless time ran out while shrinking it."""

    culprits: tuple[Culprit, ...]
    minimal: bool = True


def find_conflict(model: Model, grounded: Problem, limits: Limits) -> Conflict:
    """Find constraints and bounds that can't all hold, in a Problem that is known to be infeasible."""
    measures = row_units(model)
    for contradiction in grounded.contradictions:
        if isinstance(contradiction, Contradiction):
            return Conflict(tuple(_of_contradiction(contradiction, model, measures)))
    whole = Relaxable(grounded)
    search = _ConflictSearch(whole, limits.quiet().share(_SHARE_FOR_SHRINKING))
    search.run()
    return Conflict(tuple(_culprits(search.parts, whole, measures, limits.quiet())), search.minimal)


def _solve(problem: Problem, limits: Limits) -> Outcome | None:
    """None where the problem can't be reformulated, for want of a bound. The bound is in working units."""
    try:
        problem = Formulation.of(problem).problem
        outcome = solve_in_order(problem, partial(solve_goal, open_quick), limits)
        return replace(outcome, bound=outcome.bound * problem.goals[-1].scale)
    except SpecError:
        return None
    except SolverError:
        return Outcome("stopped")


class _ConflictSearch:
    def __init__(self, parts: Relaxable, limits: Limits) -> None:
        self.parts = parts
        self.limits = limits
        self.minimal = True
        self.kept = np.ones(parts.count, bool)

    def run(self) -> None:
        self._drop(np.flatnonzero(_idle_in_relaxation(self.parts, self.limits.share(_SHARE_FOR_RELAXATION))))
        self._settle()
        for group in sorted(self.parts.groups, key=lambda group: -len(group.entries)):
            self._drop(np.arange(group.place.start, group.place.stop))
        self._settle()
        self.minimal = True
        waiting = [np.arange(group.place.start, group.place.stop) for group in self.parts.groups]
        while waiting and not self.limits.over:
            chunk = waiting.pop(0)
            if not self._drop(chunk) and len(chunk) > 1:
                waiting += np.array_split(chunk, 2)
        self.minimal &= not waiting
        self._settle()

    def _settle(self) -> None:
        """Go on from the smaller problem, which is quicker to take apart."""
        self.parts = Relaxable(self.parts.only(self.kept))
        self.kept = np.ones(self.parts.count, bool)

    def _drop(self, chunk: Ints) -> bool:
        chunk = chunk[~self.parts.firm[chunk]]
        if not len(chunk):
            return True
        if self.limits.over:
            return False
        rest = self.kept & ~flagged(chunk, len(self.kept))
        outcome = _solve(self.parts.only(rest), self.limits.share(_SHARE_PER_SOLVE))
        if outcome is not None and outcome.ending == "infeasible":
            self.kept = rest
            return True
        self.minimal &= outcome is None or outcome.point is not None or len(chunk) > 1
        return False


def _idle_in_relaxation(parts: Relaxable, limits: Limits) -> Bools:
    """The rows and bounds that play no part in proving the linear relaxation impossible, if it is.

    Every row may give way by one common amount, which is minimised. The rows with a dual are then a conflict.
    """
    idle = np.zeros(parts.count, bool)
    reformulated = reformulate(parts.problem)
    # Not compacted, so that the parts' columns keep their numbers.
    estimate = Estimate.of(reformulated, {})
    lowered = scaled(reformulated, estimate.by_column(estimate.chosen))
    if not lowered.rows or lowered.contradictions:
        return idle
    program = assemble(lowered, NO_GOAL)
    rows = program.all_rows()
    width = lowered.width
    above = np.flatnonzero(np.isfinite(rows.upper))
    below = np.flatnonzero(np.isfinite(rows.lower))
    body = rows.left_side()
    excess = Affine.stack([body.take(above) - rows.upper[above], -body.take(below) + rows.lower[below]])
    elastic = Program(
        np.append(program.lower, 0),
        np.append(program.upper, np.inf),
        np.zeros(width + 1, bool),
        np.append(np.zeros(width), 1.0),
        rows=(RowBlock.of("rows", excess - Affine.of_columns(np.full(len(excess), width)), "<="),),
    )
    try:
        outcome = open_quick(elastic).solve(limits)
    except (SolverError, SpecError):
        return idle
    if outcome.duals is None or outcome.bound <= _FEASIBLE:
        return idle
    needed = flagged(np.concatenate([above, below])[np.abs(outcome.duals) > _ZERO_DUAL], len(rows))
    firsts = np.cumsum([0, *(len(family.body) for family in lowered.rows)])
    first_of = {family.name: (family, first) for family, first in zip(lowered.rows, firsts)}
    pull = total(excess.column, excess.value * outcome.duals[excess.row], width)
    for group in parts.groups:
        # A pass may have used any bound for an M.
        if isinstance(group.family, Columns) and not lowered.reformulations:
            idle[group.place] = np.abs(pull[group.family.start + group.entries]) <= _ZERO_DUAL
        elif isinstance(group.family, Rows) and group.family.name in first_of:
            family, first = first_of[group.family.name]
            if len(family.body) == len(group.entries):
                idle[group.place] = ~needed[first : first + len(family.body)]
    return idle


def _by_statement(parts: Relaxable) -> dict[tuple[str, str, Span], list[Group]]:
    together: dict[tuple[str, str, Span], list[Group]] = {}
    for group in parts.groups:
        origin = group.family.origin
        together.setdefault((origin.statement, group.kind, origin.span), []).append(group)
    return together


def _culprits(parts: Relaxable, whole: Relaxable, measures: dict[Span, RowUnit], limits: Limits) -> Iterator[Culprit]:
    """The user's own statements come first, and so get the most time."""
    in_whole = _by_statement(whole)
    together = _by_statement(parts)
    for key in sorted(together, key=lambda key: (key[2].source.library, key[2].user_span.line, key[2].line)):
        groups = together[key]
        culprit = Culprit(key[0], groups[0].kind, key[2])
        unit = _unit(groups[0], measures)
        if unit is not None and (move := _move(parts, groups, limits)) is not None:
            for_a_plan = _move(whole, in_whole[key], limits)
            culprit = replace(culprit, move=(for_a_plan or move) / unit.factor, unit=str(unit), enough=bool(for_a_plan))
        if parts.count > MOST_ENTRIES:
            yield culprit
            continue
        indices = [group.origin.labels.index_of(row) for group in groups for row in range(len(group.entries))]
        yield from (replace(culprit, index=index) for index in {str(index): index for index in indices}.values())


def _unit(group: Group, measures: dict[Span, RowUnit]) -> Unit | None:
    family = group.family
    if isinstance(family, Columns):
        return None if family.variable is None else family.variable.unit
    row_unit = None if isinstance(family, Piecewise) else measures.get(family.origin.span)
    return None if row_unit is None else row_unit.unit


def _move(parts: Relaxable, groups: list[Group], limits: Limits) -> float | None:
    """The least amount by which relaxing the groups makes the parts feasible, or None if that isn't found."""
    if limits.over or any(parts.firm[group.place].any() for group in groups):
        return None
    problem = parts.giving_way(groups)
    outcome = _solve(problem, replace(limits, gap=1e-6).share(_SHARE_PER_MOVE))
    if outcome is None or outcome.point is None or outcome.ending != "optimal":
        return None
    return float(f"{outcome.bound:.9g}")


def _of_contradiction(found: Contradiction, model: Model, measures: dict[Span, RowUnit]) -> Iterator[Culprit]:
    """A row without variables is a conflict by itself, and so are two bounds that cross."""
    origin = found.origin
    variable = next((one for one in model.variables if one.span == origin.span), None)
    row_unit = measures.get(origin.span)
    unit = variable.unit if variable else row_unit.unit if row_unit else None
    culprit = Culprit(origin.statement, "constraint", origin.span, origin.labels.index_of(0))
    if unit is not None and 0 < found.excess < np.inf:
        culprit = replace(culprit, move=found.excess / unit.factor, unit=str(unit))
    if variable is None:
        yield culprit
    else:
        yield from (replace(culprit, kind="lower bound"), replace(culprit, kind="upper bound"))
