"""The ranges that a reformulation needs. Where one is infinite, the error names the user's unbounded variable."""

import numpy as np

from evdsl.diagnostics import SpecError
from evdsl.ir.affine import Affine
from evdsl.ir.arrays import Floats
from evdsl.ir.atoms import Function, Origin
from evdsl.ir.problem import Problem
from evdsl.passes.rewrite import box_of


def greatest(problem: Problem, body: Affine, origin: Origin, purpose: str) -> Floats:
    """The greatest value of each entry. `purpose` says in the error what needed it."""
    box = box_of(problem)
    high = body.range(box.lower, box.upper)[1]
    if np.isinf(high).any():
        raise missing_bound(problem, body, int(np.argmax(np.isinf(high))), origin, purpose)
    return high


def both_ends(problem: Problem, body: Affine, origin: Origin, purpose: str) -> tuple[Floats, Floats]:
    """The least and the greatest value of each entry."""
    box = box_of(problem)
    low, high = body.range(box.lower, box.upper)
    for side, end in ((-1, low), (1, high)):
        if np.isinf(end).any():
            raise missing_bound(problem, body * side, int(np.argmax(np.isinf(end))), origin, purpose)
    return low + 0.0, high


def missing_bound(problem: Problem, body: Affine, row: int, origin: Origin, purpose: str) -> SpecError:
    """The error for an entry of `body` that has no greatest value."""
    column, side = _culprit(problem, body.take(np.array([row])))
    name = problem.column_name(column)
    family = problem.family_of(column)
    message = (
        f"{purpose} needs {'an upper' if side > 0 else 'a lower'} bound on `{name}`, and none follows from the spec"
    )
    example = "<= ..." if side > 0 else ">= ..."
    hint = f"give `{family.name}` a bound that it can never pass, `{example}`, where it is declared or in a constraint"
    if family.variable is None:
        hint = "give its variables bounds, and keep any divisor in it away from 0"
    return SpecError(message + origin.labels.where(row), origin.span, hint, [(family.origin.span, "declared here")])


def _culprit(problem: Problem, entries: Affine) -> tuple[int, int]:
    """A column that lets one of the entries grow without end, and the side on which it is open."""
    box = box_of(problem)
    endless = np.isinf(np.where(entries.value > 0, box.upper[entries.column], box.lower[entries.column]))
    term = int(np.argmax(endless))
    column = int(entries.column[term])
    side = int(np.sign(entries.value[term]))
    for atom in (*problem.atoms, *(record.before for record in problem.reformulations)):
        if isinstance(atom, Function) and len(rows := np.flatnonzero(atom.result == column)):
            operands = Affine.stack(list(atom.take(rows).operands.values())).tidy()
            for candidate in (operands * side, operands * -side):
                if np.isinf(candidate.range(box.lower, box.upper)[1]).any():
                    return _culprit(problem, candidate)
    return column, side
