"""The magnitude of each continuous variable, by least squares on the logarithms, after Curtis and Reid (1972).

A variable lies somewhere between what it is needed for and its tightest cap, and the numbers alone can't say where:
1e-9 may be an epsilon beside a real bound of 100, or a real demand beside a bound that is merely loose. So both ends
are estimated, and the magnitude nearest to the spec's own units is taken. If the plan proves that wrong, its values
come back as `observed` for a second solve.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from evdsl.diagnostics import Diagnostic
from evdsl.ir.arrays import Floats, Ints, largest, total
from evdsl.ir.magnitudes import RAISED_TO
from evdsl.ir.problem import Problem
from evdsl.ir.records import record
from evdsl.solving.scaling.evidence import Anchor, Evidence, gather

# The weight of a term in a row is 1, and so is that of a need, or of a cap that the estimate exceeds. A lesser weight
# settles only what the greater ones leave open. For the lower estimate, the objective's terms come next, being alike in
# size, and last the caps, which may be loose. For the upper one it is the caps, then needs that are met already.
_SECOND, _THIRD, _LAST, _OWN_UNITS, _CERTAIN = 1e-2, 1e-5, 1e-8, 1e-11, 1e3
# Which anchors lie above the estimate is found by solving this many times.
_ROUNDS = 4
# With more nodes than this, the equations are solved as a sparse system.
_DENSE = 250
# Double precision has 53 bits, and a solver needs about 10 of them to tell two plans apart.
_RESOLVABLE = 43


@record
class Estimate:
    """For each group of columns in the `evidence`: the logarithms of its `least`, `most` and `chosen` magnitude."""

    evidence: Evidence
    least: Floats
    most: Floats
    chosen: Floats

    @classmethod
    def of(cls, problem: Problem, observed: Mapping[str, float]) -> Estimate:
        evidence = gather(problem)
        least, most = np.sort([_Equations(evidence, observed, upper).solve() for upper in (False, True)], axis=0)
        return cls(evidence, least, most, np.clip(RAISED_TO, least, most))

    def by_column(self, exponents: Floats) -> Floats:
        """Magnitudes from their logarithms by group. An integer's is 0."""
        return np.asarray(np.append(np.exp2(exponents), 0.0)[self.evidence.group])

    def too_wide(self, has_plan: bool) -> tuple[Diagnostic, ...]:
        """A warning if two statements measure one variable on scales that no scaling can bring together.

        Two of a library's own statements count only without a plan. Their negligible terms, such as the token impedance
        of a switch, are not the user's to drop, and the plan is checked with them.
        """
        evidence = self.evidence
        row, column, coefficient = evidence.terms
        node, kind, size = evidence.anchors
        needs = kind == Anchor.NEED
        count = len(self.chosen) + len(evidence.spans)
        # The size that each variable must have to matter in a statement: that of the largest other term there.
        term = coefficient + self.least[column]
        top = largest(row, term, count)
        is_top = term == top[row]
        second = np.where(total(row, is_top, count) > 1, top, largest(row[~is_top], term[~is_top], count))
        other = np.maximum(np.where(is_top, second[row], top[row]), largest(node[needs], size[needs], count)[row])
        known = np.flatnonzero(np.isfinite(other))
        scale = (other - coefficient)[known]
        spread = largest(column[known], scale, len(self.chosen)) + largest(column[known], -scale, len(self.chosen))
        for group in sorted(np.flatnonzero(spread > _RESOLVABLE).tolist(), key=lambda one: -spread[one]):
            ours = np.flatnonzero(column[known] == group)
            ends = (row[known[ours[pick(scale[ours])]]] for pick in (np.argmin, np.argmax))
            small, large = (evidence.spans[end - len(self.chosen)] for end in ends)
            if has_plan and small.source.library and large.source.library:
                continue
            message = (
                f"`{small.brief}` and `{large.brief}` weigh `{evidence.families[group].name}` on scales that are "
                f"{2 ** spread[group]:.0e} apart, which is more than a solver can resolve, so the answer may be wrong"
            )
            hint = "drop the negligible term, or rank the objective's terms with `then` in place of a huge weight"
            return (Diagnostic(message, small, hint, ((large.user_span, "the other"),)).for_user(),)
        return ()


class _Equations:
    """The normal equations for the magnitudes as they are needed, or for the `upper` ones that their caps allow."""

    def __init__(self, evidence: Evidence, observed: Mapping[str, float], upper: bool) -> None:
        self.evidence = evidence
        self.upper = upper
        self.count = len(evidence.families) + len(evidence.spans)
        self.entries: list[tuple[Ints, Ints, Floats]] = []
        self.side = np.zeros(self.count)
        row, column, coefficient = evidence.terms
        self._add(
            np.column_stack([row, column]),
            (1, -1),
            coefficient,
            np.where(row < evidence.first_goal, 1, _LAST if upper else _THIRD),
        )
        self._add(evidence.products, (1, 1, -1), 0, 1)
        self._add(evidence.squares, (1, 1, -2), 0, 1)
        self._add(np.arange(self.count)[:, None], (1,), RAISED_TO, _OWN_UNITS)
        for group, family in enumerate(evidence.families):
            if family.variable is not None and family.name in observed:
                self._add(np.array([[group]]), (1,), np.log2(observed[family.name]), _CERTAIN)

    def _add(self, nodes: Ints, factors: tuple[int, ...], side: Floats | float, weight: Floats | float) -> None:
        """One equation per row of `nodes`: the sum of those nodes, each times its factor, equals `side`."""
        weights = np.broadcast_to(weight, len(nodes))
        for one, factor in zip(nodes.T, factors):
            self.side += total(one, weights * factor * side, self.count)
            self.entries += [(one, other, weights * factor * own) for other, own in zip(nodes.T, factors)]

    def solve(self) -> Floats:
        """The groups' magnitudes, with each anchor weighted by the side of the estimate that it lies on."""
        node, kind, size = self.evidence.anchors
        groups = len(self.evidence.families)
        weight = np.ones(len(node))
        for _ in range(_ROUNDS):
            sizes = self._solved(total(node, weight, self.count), total(node, weight * size, self.count))
            above = size > sizes[node]
            before, weight = weight, np.where((kind == Anchor.CAP) & ~above, 1, _SECOND if self.upper else _LAST)
            weight[kind == Anchor.NEED] = np.where(self.upper & ~above, _THIRD, 1)[kind == Anchor.NEED]
            # A variable's own bounds are facts, where its rows are only signs.
            weight[(node < groups) & (kind == np.where(above, Anchor.NEED, Anchor.CAP))] = _CERTAIN
            if (weight == before).all():
                break
        return sizes[:groups]

    def _solved(self, diagonal: Floats, side: Floats) -> Floats:
        each = np.arange(self.count)
        rows, columns, values = map(np.concatenate, zip(*self.entries, (each, each, diagonal)))
        if self.count <= _DENSE:
            matrix = total(rows * self.count + columns, values, self.count**2).reshape(self.count, self.count)
            return np.asarray(np.linalg.solve(matrix, self.side + side), float)
        from scipy.sparse import csc_array
        from scipy.sparse.linalg import spsolve

        return np.asarray(spsolve(csc_array((values, (rows, columns))), self.side + side))
