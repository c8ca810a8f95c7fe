"""The linear algebra of `quadratic_forms`: many sums of products, each as a sum of squares."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, vstack
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from evdsl.ir.affine import Affine
from evdsl.ir.arrays import NO_FLOATS, NO_INTS, Bools, Floats, Ints, distinct, flagged, largest, offsets, total
from evdsl.ir.keys import Keys
from evdsl.ir.records import record

# These are eigenvalues of a form that is scaled to a unit diagonal. One from `-ROUNDING` to `_ZERO` counts as 0.
ROUNDING, _ZERO = 1e-7, 1e-12
# A covariance that was rounded to a few digits misses convexity by less than this. It keeps its few concave squares.
_NEARLY_CONVEX = 0.05
# Completing a flatter square than this would shift it far away.
_FLAT = 1e-6
# What completing the squares leaves of a linear term or a constant is rounding, if it is below this share.
_CANCELLED = 1e-9
# Eigenvectors are dense, so a form with more variables than this, and few of the possible products, is eliminated.
_SMALL, _SPARSE = 200, 0.05

# Some squares: their bases as a matrix over the variables, their eigenvalues, and their forms.
_Factors = tuple[Any, Floats, Ints]


@record
class Squares:
    """The products that it `replaces` sum to `signs * bases^2` and the `rest`, in each `entry`."""

    replaces: Bools
    bases: Affine
    signs: Floats
    entry: Ints
    linear: Affine
    linear_entry: Ints

    def rest(self, size: int) -> Affine:
        return self.linear.gathered(self.linear_entry, size)

    @classmethod
    def of(cls, entry: Ints, left: Affine, right: Affine, wanted: Bools) -> Squares:
        """Restate the sums of `left * right` by `entry`. Only forms that have a `wanted` product are considered."""
        # A variable counts anew in each entry, which makes all the forms the blocks of one matrix.
        pairs = Keys.of(entry[np.append(left.row, right.row)], np.append(left.column, right.column))
        variables = pairs.distinct()
        number, count = np.split(variables.find(pairs), [len(left.row)]), variables.size
        first, second = (
            csr_array((side.value, (side.row, own)), (len(entry), count)) for side, own in zip((left, right), number)
        )
        forms, form = connected_components(abs(first).T @ abs(second), directed=False)
        form_of_product = np.zeros(len(entry), np.int64)
        form_of_product[left.row] = form[number[0]]
        matrix = first.T @ second
        matrix = ((matrix + matrix.T) / 2).tocsr()

        diagonal = matrix.diagonal()
        hopeless = flagged(form[(diagonal <= 0) & (abs(matrix).sum(axis=1) > 0)], forms)
        scale = np.sqrt(np.where(diagonal > 0, diagonal, 1))
        matrix = (diags_array(1 / scale) @ matrix @ diags_array(1 / scale)).tocsr()
        found = list(_factors(matrix, form, flagged(form_of_product[wanted], forms) & ~hopeless))
        owner = np.concatenate([NO_INTS, *(part[2] for part in found)])
        order = np.argsort(owner, kind="stable")
        bases = vstack([csr_array((0, count)), *(part[0] for part in found)], format="csr")[order]
        values = np.concatenate([NO_FLOATS, *(part[1] for part in found)])[order]
        replaces = flagged(owner, forms)[form_of_product]

        # Completing the squares keeps a form such as that of `x - 1000` from being a difference of large numbers.
        slope = (first.T @ (right.constant * replaces) + second.T @ (left.constant * replaces)) / scale
        signs = np.where(values < 0, -1.0, 1.0)
        shift = np.where(values > _FLAT, bases @ slope / (2 * np.maximum(values, _FLAT)), 0)
        rest = slope - 2 * (bases.T @ shift)
        rest[np.abs(rest) <= _CANCELLED * largest(form, np.abs(slope), forms, 0)[form]] = 0
        constant = total(form_of_product, left.constant * right.constant * replaces, forms)
        left_over = constant - total(owner[order], shift**2, forms)
        left_over[np.abs(left_over) <= _CANCELLED * np.abs(constant)] = 0

        entry_of_form = np.zeros(forms, np.int64)
        entry_of_form[form] = variables.columns[0]
        terms, columns = bases.tocoo(), variables.columns[1]
        return cls(
            replaces,
            Affine(terms.row.astype(np.int64), columns[terms.col], terms.data * scale[terms.col], shift).tidy(),
            signs,
            entry_of_form[owner[order]],
            Affine(form.astype(np.int64), columns, rest * scale, left_over),
            entry_of_form,
        )


def _factors(matrix: Any, form: Ints, wanted: Bools) -> Iterator[_Factors]:
    """The squares of the wanted forms that are convex, or nearly so. Forms of one size are factorised together."""
    members, starts = np.argsort(form, kind="stable"), offsets(form, len(wanted))
    sizes = np.diff(starts)
    sparse = (sizes > _SMALL) & (total(form, np.diff(matrix.indptr), len(wanted)) < _SPARSE * sizes**2)
    for one in np.flatnonzero(wanted & sparse):
        yield from _by_elimination(matrix, members[starts[one] : starts[one + 1]], int(one))
    for size in distinct(sizes[wanted & ~sparse]).tolist():
        chosen = np.flatnonzero(wanted & ~sparse & (sizes == size))
        yield _by_eigenvectors(matrix, members[starts[chosen, None] + np.arange(size)], chosen)


def _by_eigenvectors(matrix: Any, members: Ints, forms: Ints) -> _Factors:
    """`members` has a row of variables for each of the forms."""
    size = members.shape[1]
    terms = matrix[members.ravel()][:, members.ravel()].tocoo()
    blocks = np.zeros((len(forms), size, size))
    blocks[terms.row // size, terms.row % size, terms.col % size] = terms.data
    values, vectors = np.linalg.eigh(blocks)
    block, kept = np.nonzero(((values > _ZERO) | (values < -ROUNDING)) & (values[:, :1] > -_NEARLY_CONVEX))
    bases = vectors[block, :, kept]
    bases = np.where(np.abs(bases) > _ZERO, bases, 0) * np.sqrt(np.abs(values[block, kept]))[:, None]
    places = np.repeat(np.arange(len(block)), size), members[block].ravel()
    return csr_array((bases.ravel(), places), (len(block), matrix.shape[1])), values[block, kept], forms[block]


def _by_elimination(matrix: Any, members: Ints, form: int) -> Iterator[_Factors]:
    """Sparse Cholesky factors, if there are any. With diagonal pivots, LU of a symmetric matrix is U' D^-1 U."""
    block = matrix[members][:, members] + _ZERO * eye_array(len(members))
    try:
        factors = splu(block.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:
        return
    pivots = factors.U.diagonal()
    if (pivots > 0).all() and (factors.perm_r == factors.perm_c).all():
        terms = (diags_array(pivots**-0.5) @ factors.U).tocoo()
        places = terms.row, members[np.argsort(factors.perm_c)][terms.col]
        # These are no eigenvectors, and a value of 0 keeps their squares from being completed.
        yield csr_array((terms.data, places), (len(members), matrix.shape[1])), 0 * pivots, np.full(len(members), form)
