"""The four McCormick rows, written in this one place so that none can be left out."""

from collections.abc import Iterator

from evdsl.ir.affine import Affine
from evdsl.ir.arrays import Floats
from evdsl.ir.atoms import Product
from evdsl.ir.problem import Problem
from evdsl.passes.bounds.intervals import Range
from evdsl.passes.bounds.missing_bounds import both_ends
from evdsl.passes.rewrite import Rewrite


def envelope(result: Affine, x: Affine, y: Affine, x_range: Range, y_range: Range) -> Iterator[tuple[str, Affine, str]]:
    """At each corner (a, b) of the box, (x - a)(y - b) has a known sign; with w for x y, that is a linear row."""
    for role, i, j in (("above_low", 0, 0), ("above_high", 1, 1), ("below_high_low", 1, 0), ("below_low_high", 0, 1)):
        a, b = x_range[i], y_range[j]
        parts = *(factor * -end for factor, end in ((x, b), (y, a)) if end.any()), result
        constant = a * b
        for part in parts:
            constant += part.constant
        yield role, Affine.interleaved(parts, constant), ">=" if i == j else "<="


def factor_ranges(problem: Problem, atom: Product) -> dict[str, Floats]:
    """The bounds of both factors, under the names that the record gives them."""
    purpose = f"the product `{atom.origin.span.brief}`"
    left, right = (both_ends(problem, factor, atom.origin, purpose) for factor in (atom.left, atom.right))
    return {"left_low": left[0], "left_high": left[1], "right_low": right[0], "right_high": right[1]}


def add_envelope(rewrite: Rewrite, atom: Product) -> None:
    """Add the four rows for each product, and finish the record."""
    ends = factor_ranges(rewrite.draft.base, atom)
    ranges = (ends["left_low"], ends["left_high"]), (ends["right_low"], ends["right_high"])
    for role, body, sense in envelope(Affine.of_columns(atom.result), atom.left, atom.right, *ranges):
        rewrite.rows(role, body, sense)
    rewrite.finish(True, True, **ends)
