"""Check that no function that is held on one side only is used in a way that gains from the other side.

This follows the signs in rows, objectives, switched rows and maxima, for every entry. Uses inside other functions are
left to the end-to-end test.

It is a deliberate twin of `passes/monotonicity.py`: a test that called the pass would repeat its faults. Don't merge
the two.
"""

from collections.abc import Iterator

import numpy as np

from evdsl.ir.affine import Affine
from evdsl.ir.arrays import Bools
from evdsl.ir.atoms import Conditional, Function, Maximum, Product, Rotated, TailMean
from evdsl.ir.problem import Problem
from evdsl.validate.context import Context
from evdsl.validate.findings import Assessment


def sides_suffice(context: Context) -> Iterator[Assessment]:
    """One assessment for each family of functions that has only its epigraph or only its hypograph."""
    problem = context.problem
    gains = _gains(problem)
    # A norm's hypograph is stated through its square, in a product or in a cone.
    squared = np.zeros(problem.width, bool)
    for atom in problem.atoms:
        if isinstance(atom, Product):
            squared[atom.left.column[np.isin(atom.left.column, atom.right.column)]] = True
    norms = {record.before.origin.span for record in problem.reformulations if record.name == "norm"}
    for record in problem.reformulations:
        if isinstance(record.before, Rotated) and record.before.origin.span in norms:
            squared[record.before.entries.column] = True
    for record in problem.reformulations:
        atom = record.before
        epigraph = record.epigraph
        hypograph = record.hypograph
        if not isinstance(atom, Function) or epigraph is None or hypograph is None or (epigraph & hypograph).all():
            continue
        held = np.stack([epigraph, hypograph | (squared[atom.result] & (record.name == "norm"))])
        side, entry = np.nonzero(gains[:, atom.result] & ~held)
        message = "nothing gains from the side on which it is not held"
        if len(entry):
            named = context.names.column(int(atom.result[entry[0]]))
            way = "fall below" if (side[0] == 0) == (named.scale > 0) else "rise above"
            message = f"`{named.name}` may {way} its true value, and the model would gain from that"
        span = atom.origin.span
        yield Assessment("sides", "fails" if len(entry) else "holds", f"`{span.brief}`", message, span)


def _gains(problem: Problem) -> Bools:
    """Per column: whether something gains as it falls (row 0), and as it rises (row 1)."""
    gains = np.zeros((2, problem.width), bool)

    def wanted_low(body: Affine) -> None:
        body = body.tidy()
        gains[(body.value < 0).astype(int), body.column] = True

    atoms = [record.before for record in problem.reformulations]
    made = {piece.made for record in problem.reformulations for piece in record.pieces}
    for body in (*(goal.body for goal in problem.goals), *(a.body for a in atoms if isinstance(a, Conditional))):
        wanted_low(body)
    for rows in problem.rows:
        for sign in () if rows in made else rows.signs:
            wanted_low(rows.body * sign)
    rising = [atom for atom in atoms if isinstance(atom, Maximum | TailMean)]
    for atom in sorted(rising, key=lambda atom: -int(atom.result[0])):
        for side, sign in enumerate((1, -1)):
            wanted_low(atom.entries * (float(sign) * gains[side, atom.result][atom.owner]))
    return gains
