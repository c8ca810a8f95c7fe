"""`max`, and `min` and `abs` written as one. Exact.

Before:  r = max(e_1, ..., e_n)
After:   r >= e_k for every k                        if the epigraph is needed
         r <= e_k + M_k (1 - z_k), z_1 + ... = 1     if the hypograph is needed

M_k is the most by which another entry can exceed e_k. An entry with M_k = 0 always wins, and needs no binaries.
Two entries share one binary.
"""

import numpy as np

from evdsl.ir.affine import Affine
from evdsl.ir.arrays import Bools, Floats, Ints, flagged, largest, offsets
from evdsl.ir.atoms import Maximum
from evdsl.ir.draft import Draft
from evdsl.ir.problem import Problem
from evdsl.passes.bounds.missing_bounds import missing_bound
from evdsl.passes.rewrite import Rewrite, box_of, rewrite_each, sides_of


def run(problem: Problem) -> Problem:
    return rewrite_each(problem, Maximum, _lower)


def _lower(draft: Draft, atom: Maximum) -> None:
    epigraph, hypograph = sides_of(draft.base, atom)
    rewrite = Rewrite(draft, atom, atom.written)
    owner = atom.owner
    excess = Affine.of_columns(atom.result[owner]) - atom.entries

    # r >= e_k
    above = np.flatnonzero(epigraph[owner])
    rewrite.rows("at_least", excess.take(above), ">=", owner[above])
    if not hypograph.any():
        rewrite.finish(epigraph, hypograph)
        return

    # r <= e_k, for an entry that always wins
    big_m = _big_ms(draft.base, atom)
    winners, contested = _winners_and_contested(atom, hypograph, big_m)
    rewrite.rows("at_most", excess.take(winners), "<=", owner[winners])

    # r <= e_k + M_k (1 - z_k)
    _require_finite(draft.base, atom, excess, contested[np.isinf(big_m[contested])])
    entries, not_chosen = _choose_one(rewrite, atom, contested)
    rewrite.rows("at_most", excess.take(entries) - not_chosen * big_m[entries], "<=", owner[entries])
    rewrite.finish(epigraph, hypograph, M=largest(owner[contested], big_m[contested], len(atom), 0))


def _winners_and_contested(atom: Maximum, needed: Bools, big_m: Floats) -> tuple[Ints, Ints]:
    """Among the `needed` maxima: an entry that always wins for each that has one, and all entries of the others."""
    owner = atom.owner
    winners = np.flatnonzero(needed[owner] & (big_m <= 0))
    winners = winners[np.unique(owner[winners], return_index=True)[1]]
    return winners, np.flatnonzero((needed & ~flagged(owner[winners], len(atom)))[owner])


def _require_finite(problem: Problem, atom: Maximum, excess: Affine, endless: Ints) -> None:
    if len(endless):
        purpose = f"`{atom.origin.span.brief}`, used this way round,"
        raise missing_bound(problem, excess, int(endless[0]), atom.origin.take(atom.owner), purpose)


def _choose_one(rewrite: Rewrite, atom: Maximum, entries: Ints) -> tuple[Ints, Affine]:
    """Add binaries z_k that pick one of each maximum's `entries`. Gives those entries, and 1 - z_k for each.

    The last entry has no binary of its own: it is picked when no other is.
    """
    group = atom.owner[entries]
    is_last = np.append(group[1:] != group[:-1], True)[: len(group)]
    others = rewrite.binaries("chosen", group[~is_last])
    others_chosen = others.gathered(group[~is_last], len(atom))
    several = np.flatnonzero(others_chosen.counts() > 1)
    rewrite.rows("one_chosen", others_chosen.take(several) - 1, "<=", several)
    not_chosen = Affine.stack([-others + 1, others_chosen.take(group[is_last])])
    return np.concatenate([entries[~is_last], entries[is_last]]), not_chosen


def _big_ms(problem: Problem, atom: Maximum) -> Floats:
    """For each entry, the most by which another entry of the same maximum can exceed it."""
    box = box_of(problem)
    owner = atom.owner
    low, high = atom.entries.range(box.lower, box.upper)
    starts = offsets(owner, len(atom))
    counts = np.diff(starts)
    by_height = np.lexsort((-high, owner))
    top = by_height[starts[:-1]]
    rival = high[top][owner]
    rival[top] = np.where(counts > 1, high[by_height.take(starts[:-1] + 1, mode="clip")], -np.inf)
    with np.errstate(invalid="ignore"):
        big_m: Floats = np.where(np.isneginf(rival), 0, np.minimum(rival, box.upper[atom.result][owner]) - low)
    # Of two entries, the range of their difference may be tighter, as their common terms cancel.
    paired = np.flatnonzero(counts[owner] == 2)
    partner = 2 * starts[owner[paired]] + 1 - paired
    lead = (atom.entries.take(partner) - atom.entries.take(paired)).range(box.lower, box.upper)[1]
    big_m[paired] = np.minimum(big_m[paired], lead)
    return big_m
