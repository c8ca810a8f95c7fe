"""Find the thresholds at which a model gains nothing from the wrong branch of an `if`, so that they need no margin.

At the threshold e = 0, the wrong branch differs from the right one by a jump. That is harmless if it is 0, or if it
goes in the direction that the model avoids, as a fixed charge does in a cost.
"""

import numpy as np

from evdsl.ir.affine import Affine
from evdsl.ir.arrays import Bools, Floats, flagged, positions_of
from evdsl.ir.atoms import Choice, Maximum, Threshold
from evdsl.ir.problem import Problem
from evdsl.passes.compaction import affines
from evdsl.passes.rewrite import box_of, sides_of


def harmless_thresholds(problem: Problem) -> Bools:
    """Per column: whether it is the result of a threshold whose every use is such a harmless choice."""
    uses = sum(np.bincount(body.tidy().column, minlength=problem.width) for body in affines(problem))
    cases = _Cases(problem)
    for atom in cases.choices:
        column = atom.switch.leading()[0]
        edge, at_most, beyond = (part.take(cases.position[atom.result]) for part in cases.parts)
        low, high = cases.range_at(cases.settled(beyond, edge).less(cases.settled(at_most, edge)), edge)
        epigraph, hypograph = sides_of(problem, atom)
        uses -= np.bincount(column[(~epigraph | (low >= 0)) & (~hypograph | (high <= 0))], minlength=problem.width)
    return np.asarray(uses == 0)


class _Cases:
    """The functions with two cases. Their `parts` are an edge e, the value where e <= 0, and the value beyond."""

    def __init__(self, problem: Problem) -> None:
        self.box = box_of(problem)
        thresholds = [atom for atom in problem.atoms if isinstance(atom, Threshold)]
        edges = Affine.stack([atom.body for atom in thresholds]).tidy()
        threshold = positions_of([atom.result for atom in thresholds], problem.width)
        ones = Affine.of_constants(np.ones(len(edges)))
        results, parts = [atom.result for atom in thresholds], [(edges, ones, ones * 0.0)]
        # The choices that hang on a single threshold.
        self.choices: list[Choice] = []
        for atom in problem.atoms:
            if isinstance(atom, Choice):
                atom = atom.take(
                    np.flatnonzero((atom.switch.counts() == 1) & (threshold[atom.switch.leading()[0]] >= 0))
                )
                column, sign = atom.switch.leading()
                sides = (_either(taken, atom.chosen, atom.otherwise) for taken in (sign > 0, sign < 0))
                self.choices.append(atom)
                results.append(atom.result)
                parts.append((edges.take(threshold[column]), next(sides), next(sides)))
            elif isinstance(atom, Maximum):
                atom = atom.take(np.flatnonzero(np.bincount(atom.owner, minlength=len(atom)) == 2))
                first, second = (atom.entries.take(2 * np.arange(len(atom)) + k) for k in (0, 1))
                results.append(atom.result)
                parts.append((second.less(first), first, second))
        self.position = positions_of(results, problem.width)
        self.parts = [Affine.stack(part).tidy() for part in zip(*parts)]

    def range_at(self, body: Affine, edge: Affine) -> tuple[Floats, Floats]:
        """The range of each entry where its `edge` is 0."""
        return body.modulo(edge)[1].range(self.box.lower, self.box.upper)

    def settled(self, body: Affine, edge: Affine) -> Affine:
        """With its case in place of each function that is decided where the `edge` is 0, as an `else if` is."""
        while True:
            body = body.tidy()
            terms = np.flatnonzero(self.position[body.column] >= 0)
            own, at_most, beyond = (part.take(self.position[body.column[terms]]) for part in self.parts)
            low, high = self.range_at(own, edge.take(body.row[terms]))
            if not (decided := (high <= 0) | (low > 0)).any():
                return body
            cases = _either(high <= 0, at_most, beyond) * (body.value[terms] * decided)
            body = body.terms_where(~flagged(terms[decided], len(body.row))) + cases.gathered(
                body.row[terms], len(body)
            )


def _either(test: Bools, first: Affine, second: Affine) -> Affine:
    return first * test.astype(float) + second * (~test).astype(float)
