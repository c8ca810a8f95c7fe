"""A long linear program, solved from the optimal bases of its stretches of time.

Without the few rows that join them, the stretches are independent, and their bases together are optimal. With those
rows put back, that basis is still dual feasible, so the dual simplex method has only the seams left to mend. The result
is the whole program's own optimum, with its duals.
"""

from dataclasses import replace

import numpy as np

from evdsl.ir.arrays import Ints, largest, smallest, total
from evdsl.ir.backend import Basis, Limits, Outcome, Place
from evdsl.methods.split.timeline import TimedProgram
from evdsl.solving.backends import open_quick

# A stretch has at least this many columns: a smaller one is solved no faster per column.
LEAST_COLUMNS = 20_000
# A cut may sever this share of what a typical place would, beyond what every place does.
_WEAK_SHARE = 0.25
# A program with this many columns is cut even where it has no weak place.
_LONG = 200_000


def solve_linear(timed: TimedProgram, limits: Limits) -> Outcome:
    cuts = _cuts(timed)
    basis = _joined_basis(timed, cuts, limits) if len(cuts) else None
    if isinstance(basis, Outcome):
        return basis
    session = open_quick(timed.program)
    if basis is not None:
        limits.monitor.progress(f"split: joining {len(cuts) + 1} stretches")
        session.set_basis(basis)
    return session.solve(limits.quiet())


def _cuts(timed: TimedProgram) -> Ints:
    """The periods that begin a stretch: where the program is most weakly joined, as between two months' peaks."""
    before = timed.before(timed.period >= 0)
    inner = np.flatnonzero((before[:-1] >= LEAST_COLUMNS) & (before[-1] - before[:-1] >= LEAST_COLUMNS))
    if not len(inner):
        return inner
    rows, severed = (timed.crossings(with_columns)[inner] for with_columns in (False, True))
    # A column that joins all places alike, as a peak does within its month, leaves much to mend after any cut.
    if severed.min() > 2 * rows.max() and np.median(severed) - severed.min() <= rows.max() and before[-1] < _LONG:
        return inner[:0]
    weak = severed <= severed.min() + _WEAK_SHARE * (np.median(severed) - severed.min())
    cuts: list[int] = []
    candidates, severed = inner[weak], severed[weak]
    while len(candidates):
        near = before[candidates] < before[candidates[0]] + LEAST_COLUMNS
        cuts.append(int(candidates[near][np.argmin(severed[near])]))
        further = before[candidates] >= before[cuts[-1]] + LEAST_COLUMNS
        candidates, severed = candidates[further], severed[further]
    return np.array(cuts)


def _joined_basis(timed: TimedProgram, cuts: Ints, limits: Limits) -> Basis | Outcome | None:
    """An outcome if a stretch already settles it. A column that spans stretches is in each, at a share of its cost."""
    rows = timed.rows
    first, last = (np.searchsorted(cuts, ends, "right") for ends in timed.spans)
    shared = first != last
    own = np.flatnonzero(~shared[rows.columns])
    stretch = first[rows.columns[own]].astype(float)
    least = smallest(timed.row_of_term[own], stretch, len(rows), np.inf)
    stretch_of_row = np.where(least == largest(timed.row_of_term[own], stretch, len(rows), -np.inf), least, -1)
    terms = np.maximum(np.bincount(rows.columns, minlength=len(first)), 1)

    basis = Basis(np.full(len(first), Place.LOWER, np.int64), np.full(len(rows), Place.BASIC, np.int64))
    for number in range(len(cuts) + 1):
        limits.monitor.progress(f"split: stretch {number + 1} of {len(cuts) + 1}")
        inside = stretch_of_row == number
        share = total(rows.columns, inside[timed.row_of_term].astype(float), len(first)) / terms
        free = np.where(shared, share > 0, first == number)
        part = timed.part(free, inside, np.zeros(len(first))).program
        session = open_quick(replace(part, cost=part.cost * np.where(shared, share, 1)[free]))
        outcome = session.solve(limits.quiet())
        if outcome.ending in ("infeasible", "stopped"):
            return Outcome(outcome.ending)
        if outcome.ending != "optimal" or (found := session.basis()) is None:
            return None
        basis.columns[free], basis.rows[inside] = found.columns, found.rows
    return basis
