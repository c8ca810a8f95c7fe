"""Piecewise-linear curves. Exact. Grounding has already kept x between the end points.

Before:  r = f(x), through (x_0, y_0), ..., (x_n, y_n)
After:   r >= each segment's line       if f is convex and only its epigraph is needed
         r <= each segment's line       if f is concave and only its hypograph is needed
         otherwise, with d_k the share of segment k that is used:
         x = x_0 + sum d_k (x_k - x_{k-1}),  r = y_0 + sum d_k (y_k - y_{k-1}),  d_{k+1} <= z_k <= d_k
"""

import numpy as np

from evdsl.ir.affine import Affine
from evdsl.ir.arrays import flagged, offsets
from evdsl.ir.atoms import Piecewise
from evdsl.ir.draft import Draft
from evdsl.ir.problem import Problem
from evdsl.passes.rewrite import Rewrite, rewrite_each, sides_of

# A relative change of slope below this is rounding, and doesn't make a curve nonconvex.
_STRAIGHT = 1e-12


def run(problem: Problem) -> Problem:
    return rewrite_each(problem, Piecewise, _lower)


def _lower(draft: Draft, atom: Piecewise) -> None:
    epigraph, hypograph = sides_of(draft.base, atom)
    rewrite = Rewrite(draft, atom, "piecewise")
    size = len(atom)
    result = Affine.of_columns(atom.result)
    start = np.flatnonzero(np.diff(atom.owner) == 0)
    owner = atom.owner[start]
    run = np.diff(atom.xs)[start]
    rise = np.diff(atom.ys)[start]
    slope = rise / run
    joint = np.flatnonzero(np.diff(owner) == 0)
    bend = np.diff(slope)[joint] / np.maximum(np.abs(slope[joint]), 1e-300)
    convex, concave = (~flagged(owner[joint][wrong], size) for wrong in (bend < -_STRAIGHT, bend > _STRAIGHT))
    by_lines = (convex | ~epigraph) & (concave | ~hypograph)

    above_line = result.take(owner) - (atom.argument.take(owner) - atom.xs[start]) * slope - atom.ys[start]
    for role, sense, side in (("at_least", ">=", epigraph), ("at_most", "<=", hypograph)):
        segments = np.flatnonzero((by_lines & side)[owner])
        rewrite.rows(role, above_line.take(segments), sense, owner[segments])

    curves = np.flatnonzero(~by_lines)
    segments = np.flatnonzero(~by_lines[owner])
    if len(curves):
        owner = owner[segments]
        first = offsets(atom.owner, size)[:-1]
        share = rewrite.columns("share", owner, 0, 1)
        for role, value, origin, step in (("along", atom.argument, atom.xs, run), ("height", result, atom.ys, rise)):
            walked = (share * step[segments]).gathered(owner, size) + origin[first]
            rewrite.rows(role, (value - walked).take(curves), "==", curves)
        joint = np.flatnonzero(np.diff(owner) == 0)
        full = rewrite.binaries("full", owner[joint])
        rewrite.rows("filled", full - share.take(joint), "<=", owner[joint])
        rewrite.rows("next", share.take(joint + 1) - full, "<=", owner[joint])
    rewrite.finish(epigraph | ~by_lines, hypograph | ~by_lines)
