"""Chance constraints under declared laws.

Before:  prob(a + sum c_j X_j <= 0) >= p,  where a and the c_j may hold variables
After:   a + sum c_j mean_j + k sd <= 0,   where sd is the standard deviation of sum c_j X_j, and
         k = the normal quantile of p          if every X_j is normal: exact
         k = sqrt(p / (1 - p)), Cantelli's     for one `moments` term: exact; for any other mix: safe
         a + c q <= 0, at X's own quantile q   for one term of another law with a constant c: exact
                                               likewise for a sum of Poisson values with one c, which is Poisson too

sd is a number if the c_j are, and otherwise a norm. Where they all hang on one binary x, x^2 = x makes it the
line between its two values. Several inequalities share the risk 1 - p equally, which is safe by Boole's inequality.
"""

from __future__ import annotations

import numpy as np

from evdsl.diagnostics import SpecError
from evdsl.ir.affine import Affine
from evdsl.ir.arrays import Bools, Floats, Ints, flagged, largest, runs, smallest, total
from evdsl.ir.atoms import Chance, Norm
from evdsl.ir.draft import Draft
from evdsl.ir.keys import Keys
from evdsl.ir.laws import Laws, Marginals, normal_quantile
from evdsl.ir.problem import Problem
from evdsl.ir.result import Kind
from evdsl.limits import require_size
from evdsl.passes.rewrite import Rewrite, rewrite_each

_FORMS: tuple[tuple[str, Kind], ...] = (
    ("normal_quantile", "exact"),
    ("normal_cone", "exact"),
    ("quantile", "exact"),
    ("poisson_sum", "exact"),
    ("cantelli", "exact"),
    ("cantelli", "safe"),
    ("risk_split", "safe"),
)
_NORMAL, _CONE, _QUANTILE, _POISSON, _MOMENTS, _MIXED, _SPLIT = range(len(_FORMS))


def run(problem: Problem) -> Problem:
    return rewrite_each(problem, Chance, _by_form)


class _Shape:
    """What each inequality of an atom is made of. A value without spread is just its mean."""

    def __init__(self, atom: Chance, laws: Laws) -> None:
        self.terms = Marginals.of(laws).take(atom.draws)
        size = len(atom.certain)
        self.spread = self.terms.deviation > 0

        def has(kind: Bools) -> Bools:
            return flagged(atom.inequality[self.spread & kind], size)

        count = np.bincount(atom.inequality[self.spread], minlength=size)
        self.variable = has(atom.coefficients.counts() > 0)
        poisson, self.multiple, self.sums = self.terms.pooled(atom.inequality, atom.coefficients.constant, size)
        self.form = np.select(
            [
                ~has(~self.terms.follows("normal")),
                (count == 1) & has(self.terms.follows("moments")),
                (count == 1) & ~self.variable,
                poisson & ~self.variable,
            ],
            [np.where(self.variable, _CONE, _NORMAL), _MOMENTS, _QUANTILE, _POISSON],
            _MIXED,
        )
        self.shares = np.bincount(atom.owner[count > 0], minlength=len(atom))
        self.level = np.where(self.shares > 1, 1 - (1 - atom.level) / np.maximum(self.shares, 1), atom.level)[
            atom.owner
        ]


def _by_form(draft: Draft, atom: Chance) -> None:
    shape = _Shape(atom, draft.base.laws)
    refused = shape.variable & (shape.level < 0.5)
    if refused.any():
        entry = int(atom.owner[np.argmax(refused)])
        message = (
            f"a probability below 0.5 ({atom.level[entry]:g}) can't be promised where a variable multiplies "
            f"a random value, as that is not convex{atom.origin.labels.where(entry)}"
        )
        raise SpecError(message, atom.origin.span, "ask for at least 0.5, or state it over scenarios")
    forms = np.where(shape.shares > 1, _SPLIT, largest(atom.owner, shape.form.astype(float), len(atom), 0.0))
    for form in np.flatnonzero(np.bincount(forms.astype(np.int64))):
        chosen = forms == form
        part = atom if chosen.all() else atom.take(np.flatnonzero(chosen))
        _lower(Rewrite(draft, part, *_FORMS[form]), part, shape if part is atom else _Shape(part, draft.base.laws))


def _lower(rewrite: Rewrite, atom: Chance, shape: _Shape) -> None:
    size = len(atom.certain)
    level = shape.level
    values = shape.terms.mean.copy()
    single = np.flatnonzero((shape.form == _QUANTILE)[atom.inequality] & shape.spread)
    at = level[atom.inequality[single]]
    values[single] = shape.terms.take(single).quantile(np.where(atom.coefficients.constant[single] > 0, at, 1 - at))
    margin = np.where(shape.form <= _CONE, normal_quantile(level), np.sqrt(level / (1 - level)))
    margin[(shape.form == _QUANTILE) | (shape.form == _POISSON)] = 0
    values[(shape.form == _POISSON)[atom.inequality]] = 0
    mean = atom.certain + (atom.coefficients * values).gathered(atom.inequality, size) + _poisson_sums(shape)
    body = mean + _deviation(rewrite, atom, shape, margin != 0) * margin
    guard = atom.guard.take(atom.owner) if len(atom.guard.row) else Affine.of_constants(atom.guard.constant[atom.owner])
    rewrite.guarded(body, guard, atom.owner)
    rewrite.finish(deviations=largest(atom.owner, margin, len(atom), 0.0))


def _poisson_sums(shape: _Shape) -> Floats:
    """The quantile of each sum of Poisson values, times their coefficient; 0 for the other inequalities."""
    rows = np.flatnonzero(shape.form == _POISSON)
    multiple, level = shape.multiple[rows], shape.level[rows]
    quantiles = shape.sums.take(rows).quantile(np.where(multiple > 0, level, 1 - level))
    return total(rows, multiple * quantiles, len(shape.form))


def _deviation(rewrite: Rewrite, atom: Chance, shape: _Shape, needed: Bools) -> Affine:
    problem = rewrite.draft.base
    size = len(atom.certain)
    entries, owner = _independent(problem.laws, atom, shape.terms.deviation * needed[atom.inequality])
    at_zero = np.sqrt(total(owner, entries.constant**2, size))
    if not len(entries.row):
        return Affine.of_constants(at_zero)
    varying = flagged(owner[entries.row], size)
    first, last = (end(owner[entries.row], entries.column.astype(float), size) for end in (smallest, largest))
    column = np.where(varying, first, 0).astype(np.int64)
    switched = (first == last) & problem.integral[column] & (problem.lower[column] >= 0) & (problem.upper[column] <= 1)
    at_one = np.sqrt(total(owner, entries.at(np.ones(problem.width)) ** 2, size))
    # The length of one entry that is never negative is that entry.
    lone = (np.bincount(owner, minlength=size)[owner] == 1) & (entries.range(problem.lower, problem.upper)[0] >= 0)
    lone &= (varying & ~switched)[owner]
    is_conic = varying & ~switched & ~flagged(owner[lone], size)
    conic = np.flatnonzero(is_conic)
    linear: Affine = Affine.of_columns(column) * np.where(switched, at_one - at_zero, 0)
    linear += (entries * lone.astype(float)).gathered(owner, size) + np.where(varying & ~switched, 0, at_zero)
    if not len(conic):
        return linear

    # The entries without variables count as one.
    has_variable = entries.counts() > 0
    fixed = np.sqrt(total(owner[~has_variable], entries.constant[~has_variable] ** 2, size))[conic]
    kept = np.flatnonzero(has_variable & is_conic[owner])
    entries = Affine.stack([entries.take(kept), Affine.of_constants(fixed[fixed > 0])])
    owner = np.append(np.searchsorted(conic, owner[kept]), np.flatnonzero(fixed > 0))
    order = np.argsort(owner, kind="stable")
    served = atom.owner[conic]
    deviation = rewrite.columns("deviation", served, lower=0)
    rewrite.made(Norm(atom.origin.take(served), deviation.column, entries.take(order), owner[order]), served)
    return linear + deviation.gathered(conic, size)


def _independent(laws: Laws, atom: Chance, deviation: Floats) -> tuple[Affine, Ints]:
    """The coefficients of independent values of variance 1 that make the same sums, and whose each is."""
    coefficients = atom.coefficients
    owner = atom.inequality
    draws = atom.draws
    alone = np.ones(len(draws), bool)
    parts = []
    owners = []
    for family in laws:
        if family.factor is not None:
            terms = np.flatnonzero((draws >= family.start) & (draws < family.start + len(family)) & (deviation > 0))
            alone[terms] = False
            sources = family.factor.shape[1]
            require_size(len(terms) * sources, family.origin.span)
            term, source = runs(np.zeros(len(terms), np.int64), np.full(len(terms), sources))
            term = terms[term]
            groups = Keys.of(owner[term], source).lookup
            loaded = coefficients.take(term) * family.factor[draws[term] - family.start, source]
            parts.append(loaded.gathered(groups.ids, groups.count))
            owners.append(owner[term][groups.first_rows()])
    if not parts:
        return (coefficients * deviation).tidy(), owner
    return Affine.stack([*parts, coefficients * (deviation * alone)]).tidy(), np.concatenate([*owners, owner])
