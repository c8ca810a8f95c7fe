"""`max`, and `min` and `abs` written as one. Exact.

Before:  r = max(e_1, ..., e_n)
After:   r >= e_k for every k                        if r must be no less
         r <= e_k + M_k (1 - z_k), z_1 + ... = 1     if r must be no more

M_k is the most by which another entry can exceed e_k. An entry with M_k = 0 always wins, and needs no binaries.
Two entries share one binary.
"""

import numpy as np

from evdsl.ir.affine import Affine
from evdsl.ir.arrays import Floats, flagged, largest, offsets
from evdsl.ir.atoms import Maximum
from evdsl.ir.draft import Draft
from evdsl.ir.problem import Problem
from evdsl.passes.bounds.missing_bounds import missing_bound
from evdsl.passes.rewrite import Rewrite, box_of, rewrite_each, sides_of


def run(problem: Problem) -> Problem:
    return rewrite_each(problem, Maximum, _lower)


def _lower(draft: Draft, atom: Maximum) -> None:
    epigraph, hypograph = sides_of(draft.base, atom)
    rewrite, owner = Rewrite(draft, atom, atom.written), atom.owner
    excess = Affine.of_columns(atom.result[owner]) - atom.entries
    above = np.flatnonzero(epigraph[owner])
    rewrite.rows("at_least", excess.take(above), ">=", owner[above])
    if not hypograph.any():
        rewrite.finish(epigraph, hypograph)
        return

    big_m = _big_ms(draft.base, atom)
    winners = np.flatnonzero(hypograph[owner] & (big_m <= 0))
    winners = winners[np.unique(owner[winners], return_index=True)[1]]
    rewrite.rows("at_most", excess.take(winners), "<=", owner[winners])
    contested = np.flatnonzero((hypograph & ~flagged(owner[winners], len(atom)))[owner])
    if np.isinf(big_m[contested]).any():
        entry = int(contested[np.argmax(np.isinf(big_m[contested]))])
        purpose = f"`{atom.origin.span.brief}`, used this way round,"
        raise missing_bound(draft.base, excess, entry, atom.origin.take(owner), purpose)

    group = owner[contested]
    is_last = np.append(group[1:] != group[:-1], True)[: len(group)]
    others = rewrite.binaries("chosen", group[~is_last])
    others_chosen = others.gathered(group[~is_last], len(atom))
    several = np.flatnonzero(others_chosen.counts() > 1)
    rewrite.rows("one_chosen", others_chosen.take(several) - 1, "<=", several)
    passed_over = Affine.stack([-others + 1, others_chosen.take(group[is_last])])
    entries = np.concatenate([contested[~is_last], contested[is_last]])
    rewrite.rows("at_most", excess.take(entries) - passed_over * big_m[entries], "<=", owner[entries])
    rewrite.finish(epigraph, hypograph, M=largest(group, big_m[contested], len(atom), 0))


def _big_ms(problem: Problem, atom: Maximum) -> Floats:
    box, owner = box_of(problem), atom.owner
    low, high = atom.entries.range(box.lower, box.upper)
    starts = offsets(owner, len(atom))
    counts = np.diff(starts)
    by_height = np.lexsort((-high, owner))
    top = by_height[starts[:-1]]
    rival = high[top][owner]
    rival[top] = np.where(counts > 1, high[by_height.take(starts[:-1] + 1, mode="clip")], -np.inf)
    with np.errstate(invalid="ignore"):
        big_m: Floats = np.where(np.isneginf(rival), 0, np.minimum(rival, box.upper[atom.result][owner]) - low)
    paired = np.flatnonzero(counts[owner] == 2)
    partner = 2 * starts[owner[paired]] + 1 - paired
    lead = (atom.entries.take(partner) - atom.entries.take(paired)).range(box.lower, box.upper)[1]
    big_m[paired] = np.minimum(big_m[paired], lead)
    return big_m
