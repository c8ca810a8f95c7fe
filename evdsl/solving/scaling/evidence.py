"""What a Problem's numbers say about the magnitudes of its continuous variables.

The terms that meet in a row are of about one size, or the smaller ones would hardly matter. That ties variables to
each other, and constants and bounds anchor them. Units are chosen for a family at a time, so the evidence is by family
too: a median over a sample of entries, which no stray 1e-17 in the data can move. All sizes are logarithms to base 2.
"""

from __future__ import annotations

from collections.abc import Iterator
from enum import IntEnum
from itertools import pairwise

import numpy as np

from evdsl.diagnostics import Span
from evdsl.ir.affine import Affine
from evdsl.ir.arrays import NO_FLOATS, NO_INTS, Bools, Floats, Ints, flagged, largest, offsets, total
from evdsl.ir.atoms import Product
from evdsl.ir.problem import Columns, Problem
from evdsl.ir.records import record
from evdsl.solving.cones.balance import factors_of

# The most entries of a family that are looked at.
SAMPLE = 128
# Entries of a family whose costs, bounds or coefficients are this many powers of two apart are scaled separately.
_APART = 20
# A constant that is this small beside the parts that it was summed from is rounding.
_CANCELLED = 1e-9
# A bound this large is a way of writing that there is none.
_ENDLESS = 1e20


class Anchor(IntEnum):
    """What a constant says of the terms beside it."""

    NEED = 0  # They must reach it, as in `x + y >= 400`.
    CAP = 1  # They can't exceed it, but may be far smaller, as in `x <= 1e9 * open`.
    HINT = 2  # They may be larger or smaller, as in `x - y <= 1e-6`.


@record
class Evidence:
    """Relations among *nodes*: first the groups of columns, and then the groups of rows, cones and objectives.

    Attributes:
        group: The node of each column, or -1 for an integer, whose unit is always 1.
        families: The family of each group of columns.
        spans: The text of each further node.
        terms: Each term's row node, column node and coefficient: `row = column + coefficient`.
        anchors: Each constant's node, kind and size.
        products: Triples of nodes for which `first + second = third`.
        squares: Triples of nodes for which `first + second = 2 third`.
        first_goal: The nodes from this one on are objectives, whose terms need not be alike in size.
    """

    group: Ints
    families: list[Columns]
    spans: list[Span]
    terms: tuple[Ints, Ints, Floats]
    anchors: tuple[Ints, Ints, Floats]
    products: Ints
    squares: Ints
    first_goal: int


def sample_of(count: int) -> Ints:
    return np.arange(count) if count <= SAMPLE else np.linspace(0, count - 1, SAMPLE).astype(np.int64)


def gather(problem: Problem) -> Evidence:
    return _Gathering(problem).evidence()


class _Gathering:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.group = np.full(problem.width, -1)
        self.families: list[Columns] = []
        self.anchors = [(NO_INTS, NO_INTS, NO_FLOATS)]
        # Sampled expressions: a part of the problem, its text, and the sense that it is compared with 0 in.
        self.parts: list[tuple[Affine, Span, str]] = []

    def evidence(self) -> Evidence:
        problem = self.problem
        self._group_columns()
        products = [atom for atom in problem.atoms if isinstance(atom, Product)]
        # An envelope's coefficients are bounds, which may be loose. The product itself says more.
        envelopes = {atom.origin.span for atom in products}
        for rows in problem.rows:
            if rows.origin.span not in envelopes:
                self._add(rows.body.take(sample_of(len(rows.body))), rows.origin.span, rows.sense)
        squares = list(self._cones())
        factors = [
            [self._add(part.take(sample_of(len(atom))), atom.origin.span, "factor") for part in _sides_of(atom)]
            for atom in products
        ]
        first_goal = len(self.parts)
        for goal in problem.goals:
            if goal.span is not None:
                self._add(self._sampled_costs(goal.body), goal.span, "goal")

        body = Affine.stack([part for part, _, _ in self.parts])
        part = np.repeat(np.arange(len(self.parts)), [len(part) for part, _, _ in self.parts])
        senses = np.array([sense for _, _, sense in self.parts], str)[part]
        node, part_of_node = self._nodes(body, part, np.isin(senses, ("<=", ">=", "==")))
        self._anchor_constants(body, node, senses)
        first_node = len(self.families) + np.searchsorted(part_of_node, np.arange(len(self.parts) + 1))
        nodes, kinds, sizes = map(np.concatenate, zip(*self.anchors))
        keys, sizes = _medians(nodes * len(Anchor) + kinds, sizes)
        return Evidence(
            self.group,
            self.families,
            [self.parts[position][1] for position in part_of_node.tolist()],
            self._terms(body, node),
            (*np.divmod(keys, len(Anchor)), sizes),
            first_node[np.array(factors, np.int64).reshape(-1, 3)],
            first_node[np.array(squares, np.int64).reshape(-1, 3)],
            int(first_node[first_goal]),
        )

    def _add(self, body: Affine, span: Span, sense: str) -> int:
        self.parts.append((body, span, sense))
        return len(self.parts) - 1

    def _anchor(self, nodes: Ints, kinds: Ints | int, sizes: Floats) -> None:
        known = (sizes > 0) & (sizes < _ENDLESS)
        self.anchors.append((nodes[known], np.broadcast_to(kinds, len(nodes))[known], np.log2(sizes[known])))

    def _group_columns(self) -> None:
        """One group for each family, unless its entries differ vastly in cost or in their bounds."""
        goal = self.problem.goals[-1].body if self.problem.goals else Affine.stack([])
        cost = np.abs(total(goal.column, goal.value, self.problem.width))
        for family in self.problem.columns:
            if family.integral.all():
                continue
            lower, upper = family.lower, family.upper
            reach = np.maximum(*(np.where(np.abs(end) < _ENDLESS, np.abs(end), 0) for end in (lower, upper)))
            bands = _bands(cost[family.place]) * 1000 + _bands(reach)
            group = np.unique(bands, return_inverse=True)[1] if bands.any() else bands
            self.group[family.place] = np.where(family.integral, -1, len(self.families) + group)
            for number in range(group.max() + 1):
                members = np.flatnonzero(group == number)
                chosen = members[sample_of(len(members))]
                nodes = np.full(len(chosen), len(self.families))
                self.families.append(family)
                self._anchor(nodes, Anchor.NEED, np.maximum(lower[chosen], -upper[chosen]))
                closed = upper[chosen] - lower[chosen] < _ENDLESS
                self._anchor(nodes, np.where(closed, Anchor.CAP, Anchor.HINT), reach[chosen])

    def _cones(self) -> Iterator[list[int]]:
        """Add each family of cones. A rotated one, `|e|^2 <= u v`, gives the parts u, v and e."""
        for family in self.problem.cones:
            cones, span = family.block, family.origin.span
            rotated, plus, minus, rest = factors_of(cones)
            entries = Affine(rest.row, rest.column, np.abs(rest.value), np.abs(rest.constant))
            entries = entries.gathered(cones.owner, len(cones))
            if len(plain := np.flatnonzero(~rotated)):
                # Like the row `|e| <= h`, where a constant in e may be cancelled by the terms beside it.
                self._add((entries - cones.head).take(plain[sample_of(len(plain))]), span, "norm")
            if len(chosen := np.flatnonzero(rotated)):
                chosen = chosen[sample_of(len(chosen))]
                yield [self._add(part.take(chosen), span, "factor") for part in (plus, minus, entries)]

    def _sampled_costs(self, goal: Affine) -> Affine:
        """About as many terms of each family, since there may be millions."""
        goal = goal.tidy()
        firsts = np.searchsorted(goal.column, [*(family.start for family in self.problem.columns), self.problem.width])
        terms = np.concatenate([NO_INTS, *(a + sample_of(b - a) for a, b in pairwise(firsts))])
        return Affine(np.arange(len(terms)), goal.column[terms], goal.value[terms], np.zeros(len(terms) or 1))

    def _nodes(self, body: Affine, part: Ints, is_row: Bools) -> tuple[Ints, Ints]:
        """The node of each expression, and the part of each node. Rows that are unlike don't share one."""
        continuous = self.group[body.column] >= 0
        row = body.row[continuous]
        size = np.log2(largest(row, np.abs(body.value[continuous]), len(body), 1e-300))
        parts, usual = _medians(part, size)
        band = np.rint((size - usual[np.searchsorted(parts, part)]) / _APART)
        last_group = largest(row, self.group[body.column[continuous]], len(body), -1)
        keys = np.column_stack([part, band * is_row, last_group * is_row]).astype(np.int64)
        distinct, node = np.unique(keys, axis=0, return_inverse=True)
        return len(self.families) + node.ravel(), distinct[:, 0]

    def _terms(self, body: Affine, node: Ints) -> tuple[Ints, Ints, Floats]:
        """The coefficients of a group add up within a row, as its terms do."""
        count = max(len(self.families), 1)
        continuous = self.group[body.column] >= 0
        keys, position = np.unique((body.row * count + self.group[body.column])[continuous], return_inverse=True)
        sums = total(position, np.abs(body.value[continuous]), len(keys))
        pairs, sizes = _medians(node[keys // count] * count + keys % count, np.log2(sums))
        return pairs // count, pairs % count, sizes

    def _anchor_constants(self, body: Affine, node: Ints, senses: np.ndarray) -> None:
        """An integer counts as a constant that can be switched on, so a big-M is only a cap."""
        body = body * np.where(senses == ">=", -1.0, 1.0)
        integer, count = self.group[body.column] < 0, len(body)
        least, most = (
            body.constant + total(body.row, end(body.value, 0) * integer, count) for end in (np.minimum, np.maximum)
        )
        least, most = (np.where(np.abs(end) > _CANCELLED * np.abs(body.constant), end, 0) for end in (least, most))
        size = np.maximum(np.abs(least), np.abs(most))
        lower, upper = self.problem.lower[body.column], self.problem.upper[body.column]
        may_cancel = flagged(body.row[~integer & np.where(body.value > 0, lower < 0, upper > 0)], count)
        only_constants = ~flagged(body.row[~integer], count)
        at_most = (senses == "<=") | (senses == ">=")
        forced = at_most & (most > 0)
        needed = forced | (senses == "==") | ((senses == "factor") & only_constants)
        kinds = np.select([needed, at_most & ~may_cancel], [Anchor.NEED, Anchor.CAP], Anchor.HINT)
        self._anchor(node, kinds, np.where(forced, most, size))


def _sides_of(product: Product) -> tuple[Affine, Affine, Affine]:
    return product.left, product.right, Affine.of_columns(product.result)


def _bands(sizes: Floats) -> Ints:
    """How many steps of `_APART` each size lies from the usual one. A size of 0 says nothing, so it is usual."""
    known = sizes[sizes > 0]
    if not len(known) or known.max() < known.min() * 2.0 ** (_APART / 2):
        return np.zeros(len(sizes), np.int64)
    usual = np.sort(known[sample_of(len(known))])[min(len(known), SAMPLE) // 2]
    return np.asarray(np.rint(np.log2(np.where(sizes > 0, sizes / usual, 1)) / _APART).astype(np.int64))


def _medians(keys: Ints, values: Floats) -> tuple[Ints, Floats]:
    """The distinct keys, and the upper median of the values of each."""
    distinct, position = np.unique(keys, return_inverse=True)
    starts = offsets(position, len(distinct))
    return distinct, values[np.lexsort((values, position))][(starts[:-1] + starts[1:]) // 2]
