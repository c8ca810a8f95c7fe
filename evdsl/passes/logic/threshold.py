"""Whether a comparison holds, as a binary. Exact, but for the margin.

Before:  z = 1 if e <= 0, and 0 if e > 0,  e in [L, U]
After:   e <= U (1 - z)         if the hypograph is needed
         e >= m + (L - m) z     if the epigraph is needed

A row can't say e > 0, so it says e >= m. For an integer e, m = 1. Otherwise m = 0 where nothing gains from taking
z = 0 at e = 0, as where the branches of the `if` meet there. Where something would, m is a small margin, and the values
of e between 0 and m are lost.
"""

from collections.abc import Iterator

import numpy as np

from evdsl.diagnostics import Diagnostic
from evdsl.ir.affine import Affine
from evdsl.ir.arrays import Floats, largest, total
from evdsl.ir.atoms import Threshold
from evdsl.ir.draft import Draft
from evdsl.ir.magnitudes import resolution
from evdsl.ir.problem import Problem
from evdsl.passes.bounds.missing_bounds import greatest
from evdsl.passes.logic.jumps import harmless_thresholds
from evdsl.passes.rewrite import Rewrite, box_of, rewrite_each, sides_of

# Relative to the comparison's terms. The check of a plan takes two sides within 1e-6 of that for equal.
MARGIN = 1e-5


def run(problem: Problem) -> Problem:
    if not any(isinstance(atom, Threshold) for atom in problem.atoms):
        return problem
    harmless = harmless_thresholds(problem)

    def lower(draft: Draft, atom: Threshold) -> None:
        epigraph, hypograph = sides_of(problem, atom)
        integral = atom.body.is_integral(problem.integral) & (atom.body.constant == np.rint(atom.body.constant))
        margin = np.where(epigraph & ~integral & ~harmless[atom.result], MARGIN * _size(problem, atom.body), 0.0)
        rewrite = Rewrite(draft, atom, "threshold")
        holds, purpose = Affine.of_columns(atom.result), f"the condition `{atom.origin.span.brief}`"

        rows = np.flatnonzero(hypograph)
        high = np.maximum(greatest(problem, atom.body.take(rows), atom.origin.take(rows), purpose), 0)
        rewrite.rows("at_most", atom.body.take(rows) - (-holds.take(rows) + 1) * high, "<=", rows)

        rows = np.flatnonzero(epigraph)
        beyond = atom.body.take(rows) - (margin + integral)[rows]
        short = np.maximum(greatest(problem, -beyond, atom.origin.take(rows), purpose), 0)
        rewrite.rows("beyond", beyond + holds.take(rows) * short, ">=", rows)
        rewrite.finish(epigraph, hypograph, margin=margin)

    return rewrite_each(problem, Threshold, lower)


def margins(problem: Problem) -> Iterator[Diagnostic]:
    """A note for each condition that was given a margin, since a plan within it is not found."""
    records = (record for record in problem.reformulations if record.name == "threshold")
    for span in dict.fromkeys(record.before.origin.span for record in records if dict(record.numbers)["margin"].any()):
        message = f"the model jumps at `{span.brief}`, so a plan is either at that threshold or clear of it by a margin"
        yield Diagnostic(message, span, f"the margin is about {MARGIN:g} of the terms; `explain` shows it").for_user()


def _size(problem: Problem, body: Affine) -> Floats:
    """The most that a term can be where the body is 0, as those of the other sign must then make up for it."""
    box, size = box_of(problem), len(body)
    ends = body.value * box.lower[body.column], body.value * box.upper[body.column]
    rises, falls = np.maximum(np.maximum(*ends), 0), np.maximum(-np.minimum(*ends), 0)
    above = total(body.row, rises, size) + np.maximum(body.constant, 0)
    below = total(body.row, falls, size) + np.maximum(-body.constant, 0)
    # A lone term equals the constant there.
    balanced = np.where(body.counts() == 1, 0, np.minimum(above, below))
    terms = largest(body.row, np.nan_to_num(np.maximum(rises, falls), posinf=0), size, 0)
    found = np.maximum(np.minimum(balanced, terms), np.abs(body.constant))
    return np.where(found > 0, found, resolution(np.where(terms > 0, terms, 1)))
