"""Dividing a Problem's columns, rows, cones and goals by powers of two, given the magnitudes of its columns."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from evdsl.ir.affine import Affine
from evdsl.ir.arrays import NO_FLOATS, Floats, largest
from evdsl.ir.atoms import Atom, Product
from evdsl.ir.magnitudes import LEAST, unit_for
from evdsl.ir.problem import Goal, Problem, Rows
from evdsl.ir.program import ConeBlock
from evdsl.passes.compaction import with_affines
from evdsl.solving.cones.balance import factors_of, rescaled
from evdsl.solving.scaling.evidence import sample_of

# In powers of two. Costs within this range are left as they are. Otherwise they are centred in it. If they don't fit,
# the small ones come first, until the largest reaches a size that leaves a solver few digits for the rest.
_LEAST_COST, _GREATEST_COST, _LARGEST_COST = -7, 20, 33
# An interior-point solver takes very large costs for a sign that the model is unbounded.
_GREATEST_CONIC_COST = 10
# A rotated cone's factors may differ by this ratio, since its first two entries are their sum and their difference.
_EVEN = 64.0


def scaled(problem: Problem, magnitudes: Floats) -> Problem:
    """The same problem in units that suit a solver. `magnitudes` are in working units, and 0 for integers."""
    units = _column_units(problem, magnitudes)
    if (units != 1).any():
        problem, magnitudes = _with_column_units(problem, units), magnitudes / units
    extremes = np.array([magnitudes.min(initial=1, where=magnitudes > 0), magnitudes.max(initial=1)])
    return replace(
        problem,
        rows=tuple(_scaled_rows(rows, magnitudes, extremes) for rows in problem.rows),
        cones=tuple(replace(cones, block=_scaled_cones(cones.block, magnitudes)) for cones in problem.cones),
        goals=tuple(_scaled_goal(problem, goal, magnitudes) for goal in problem.goals),
    )


def _column_units(problem: Problem, magnitudes: Floats) -> Floats:
    """A product's unit is that of one factor times that of the other, so that it stays their plain product."""
    units = np.ones(problem.width)
    for family in problem.columns:
        own = magnitudes[family.place]
        if len(own):
            units[family.place] = unit_for(own[:1] if own.min() == own.max() else own)
    for atom in problem.atoms:
        assert isinstance(atom, Product)
        left, right = (_factor_units(factor, magnitudes, units) for factor in (atom.left, atom.right))
        units[atom.result] = left * right
    return units


def _factor_units(factor: Affine, magnitudes: Floats, units: Floats) -> Floats:
    """A factor that is one column has that column's unit."""
    return np.where(factor.counts() == 1, units[factor.leading()[0]], unit_for(term_sizes(factor, magnitudes)))


def _with_column_units(problem: Problem, units: Floats) -> Problem:
    original = problem.atoms
    problem = with_affines(problem, lambda body: replace(body, value=body.value * units[body.column]))
    atoms: list[Atom] = []
    for before, atom in zip(original, problem.atoms):
        assert isinstance(before, Product) and isinstance(atom, Product)
        # Either factor may take the rest of the result's unit, unless it is one column and must stay so.
        left, right = (units[factor.leading()[0]] for factor in (before.left, before.right))
        result = units[atom.result]
        shared = np.where(before.right.counts() == 1, result / right, np.exp2(np.rint(np.log2(result) / 2)))
        left = np.where(before.left.counts() == 1, left, shared)
        atoms.append(replace(atom, left=atom.left * (1 / left), right=atom.right * (left / result)))
    columns = []
    for family in problem.columns:
        if ((own := units[family.place]) != 1).any():
            family = replace(family, lower=family.lower / own, upper=family.upper / own, unit=own)
        columns.append(family)
    if (box := problem.box) is not None:
        box = replace(box, lower=box.lower / units[: len(box.lower)], upper=box.upper / units[: len(box.lower)])
    return replace(problem, columns=tuple(columns), atoms=tuple(atoms), box=box)


def term_sizes(body: Affine, magnitudes: Floats) -> Floats:
    """The largest continuous term of each entry. An integer's may be a big-M, so it counts only among integers."""
    body = body.tidy()
    assert body.starts is not None
    sizes = np.zeros(len(body))
    if len(body.value):
        filled = body.counts() > 0
        starts, coefficients = body.starts[:-1][filled], np.abs(body.value)
        found = np.maximum.reduceat(coefficients * magnitudes[body.column], starts)
        sizes[filled] = found if found.all() else np.where(found > 0, found, np.minimum.reduceat(coefficients, starts))
    return sizes


def _scaled_rows(rows: Rows, magnitudes: Floats, extremes: Floats) -> Rows:
    """`extremes` are the least and greatest magnitude. With those, most large families need no look at each row."""
    coefficients = np.abs(rows.body.value)
    if (unit_for(extremes * [coefficients.min(initial=1), coefficients.max(initial=1)]) == 1).all():
        return rows
    if ((units := unit_for(term_sizes(rows.body, magnitudes))) == 1).all():
        return rows
    return replace(rows, body=rows.body * (1 / units), unit=units)


def _scaled_cones(cones: ConeBlock, magnitudes: Floats) -> ConeBlock:
    rotated, plus, minus, rest = factors_of(cones)

    def size_of(body: Affine) -> Floats:
        return np.maximum(term_sizes(body, magnitudes), np.abs(body.constant))

    entries = largest(cones.owner, size_of(rest), len(cones), 0)
    first, second = size_of(plus), size_of(minus)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = second / first
        uneven = rotated & (first * second > 0) & (np.maximum(ratio, 1 / ratio) > _EVEN)
        ratio = np.where(uneven, np.exp2(np.rint(np.log2(ratio) / 2)), 1.0)
    sizes = np.where(rotated, np.sqrt(first * second), entries)
    # The spec may state a cone by its squares, which are far smaller than a size below 1. So any such size is raised.
    zoom = 1 / np.where((sizes > 0) & (sizes < 1), unit_for(sizes * 2.0**LEAST) / 2.0**LEAST, unit_for(sizes))
    return cones if (ratio == 1).all() and (zoom == 1).all() else rescaled(cones, ratio, zoom)


def _scaled_goal(problem: Problem, goal: Goal, magnitudes: Floats) -> Goal:
    """By the usual cost in each family of columns. A solver takes a cost below about 1e-7 for none."""
    body = goal.body.tidy()
    firsts = np.searchsorted(body.column, [*(family.start for family in problem.columns), problem.width])
    usual = [NO_FLOATS]
    for first, last in zip(firsts.tolist(), firsts[1:].tolist()):
        terms = first + sample_of(last - first)
        own = magnitudes[body.column[terms]]
        costs = np.sort(np.abs(body.value[terms]) * np.where(own > 0, np.minimum(own, 1), 1))
        usual.append(costs[len(costs) // 2 :][:1])
    exponents = np.log2(np.concatenate(usual))
    greatest = _GREATEST_CONIC_COST if problem.cones else _GREATEST_COST
    if not len(exponents) or (exponents.min() >= _LEAST_COST and exponents.max() <= greatest):
        return goal
    centred = (exponents.min() + exponents.max() - _LEAST_COST - greatest) / 2
    unit = 2.0 ** round(max(min(centred, exponents.min() - _LEAST_COST), exponents.max() - _LARGEST_COST))
    return replace(goal, body=body * (1 / unit), scale=goal.scale * unit)
