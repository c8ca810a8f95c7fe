"""The probability of an event at a plan, from the declared laws themselves.

It is exact for one inequality whose terms are all normal, or all Poisson with one weight, or which has one term. A
`moments` value has no one law, so there it is what holds for every law: Cantelli's bound, and Boole's across
inequalities. Anything else is simulated.
"""

from __future__ import annotations

import numpy as np

from evdsl.ground import random_terms
from evdsl.ground.arithmetic import PLAN_TOLERANCE
from evdsl.ground.chance import inequalities
from evdsl.ground.evaluator import Evaluator
from evdsl.ground.frame import Frame
from evdsl.ground.linear import Linear
from evdsl.ground.tolerance import at_magnitudes
from evdsl.ir.affine import Affine
from evdsl.ir.arrays import NO_INTS, Bools, Floats, flagged, largest, total
from evdsl.ir.draft import Draft
from evdsl.ir.expressions import Aggregate, Apply, Expr
from evdsl.ir.laws import Marginals, drawn
from evdsl.ir.magnitudes import resolution
from evdsl.ir.problem import Problem

# A simulation takes `_SAMPLES`, or fewer to keep within `_MOST_DRAWS` values, which bounds its time. One with fewer
# than `_FEWEST_SAMPLES` would settle nothing. Batches bound its memory.
_SAMPLES = 200_000
_FEWEST_SAMPLES = 2_000
_MOST_DRAWS = 200_000_000
_BATCH_DRAWS = 2_000_000


def reported_probability(plan: Evaluator, expr: Apply, frame: Frame) -> Floats:
    """The value of `prob(...)` under declared laws, at a plan."""
    event = expr.operands[0]
    if isinstance(event, Apply | Aggregate) and event.operator in ("or", "any") and event.varies:
        opposite = Event(plan, event, frame, holds=False)
        # With `moments` this would be the most that the probability can be, where a report gives the least.
        if not opposite.terms.follows("moments").any():
            return 1 - opposite.probability()
    return Event(plan, event, frame).probability()


def expectation(plan: Evaluator, expr: Apply, frame: Frame) -> Floats:
    """The value of `expect(...)` under declared laws, at a plan."""
    linear = Linear(plan, Draft(Problem()))
    return random_terms.expectation(linear.affine(expr.operands[0], frame), linear.random).constant


class Event:
    """Row r happens if `sum(weight[j] * random[draws[j]] for j with inequality[j] == k) <= room[k]` for all its k."""

    def __init__(self, plan: Evaluator, event: Expr, frame: Frame, holds: bool = True) -> None:
        linear = Linear(plan, Draft(Problem()))
        parts = list(inequalities(linear, event, frame, holds))
        self.size = frame.size
        self.laws = linear.random.laws
        self.owner = np.concatenate([NO_INTS, *(owner for *_, owner in parts)])
        certain, self.inequality, self.draws, weights = random_terms.split(
            Affine.stack([body for _, body, _, _ in parts])
        )
        self.weight = weights.constant
        self.terms = Marginals.of(self.laws).take(self.draws)
        strict = np.repeat(
            np.array([part[2] == "<" for part in parts], bool), np.array([len(part[1]) for part in parts], np.int64)
        )
        self.exact_room = -certain.constant
        sizes = self._sizes()
        if (typical := at_magnitudes(plan)) is not None:
            usual = Event(typical, event, frame, holds)._sizes()
            # Where a variable chooses between inequalities, the two plans may not have the same ones.
            sizes = np.maximum(sizes, resolution(usual)) if len(usual) == len(sizes) else sizes
        slack = PLAN_TOLERANCE * sizes
        self.room = self.exact_room + np.where(strict & ~self._has(~self.terms.follows("poisson")), -slack, slack)

    def _sizes(self) -> Floats:
        """The largest term of each inequality, which its tolerance is relative to."""
        random = np.abs(self.weight) * np.maximum(np.abs(self.terms.mean), self.terms.deviation)
        sizes = np.maximum(np.abs(self.exact_room), largest(self.inequality, random, len(self.owner), 0))
        return np.asarray(np.nan_to_num(sizes, posinf=0))

    def _has(self, kind: Bools) -> Bools:
        return flagged(self.inequality[kind & (self.weight * self.terms.deviation != 0)], len(self.owner))

    def probability(self, needed: Floats | None = None) -> Floats:
        """Each row's probability, for comparing with the one that is `needed`.

        The plan is allowed the check's tolerance, and a simulation counts against it only if it leaves no doubt.
        """
        smooth = self._has(~self.terms.follows("poisson")) & (
            np.sqrt(self._variance()) > np.abs(self.room - self.exact_room)
        )
        each, exact = self._of_inequalities(
            np.where(smooth, self.exact_room, self.room) if needed is None else self.room
        )
        bound = np.maximum(1 - total(self.owner, 1 - each, self.size), 0)
        uncertain = total(self.owner, self._has(np.ones(len(self.draws), bool)), self.size)
        unsettled = (uncertain > 1) | flagged(self.owner[~exact], self.size)
        unsettled &= ~flagged(self.owner[self._has(self.terms.follows("moments"))], self.size) & ~np.isnan(bound)
        if needed is not None:
            unsettled &= bound < needed
        samples = min(_SAMPLES, _MOST_DRAWS // max(len(self.draws), 1))
        if not unsettled.any() or samples < _FEWEST_SAMPLES:
            return bound
        share = self.count(np.random.default_rng(0), samples) / samples
        doubt = 0 if needed is None else 4 * np.sqrt((share * (1 - share) + 4 / samples) / samples)
        return np.where(unsettled, np.maximum(bound, share - doubt), bound)

    def _variance(self) -> Floats:
        count = len(self.owner)
        variance = np.zeros(count)
        alone = np.ones(len(self.draws), bool)
        for family in self.laws:
            if family.factor is not None:
                from scipy.sparse import csr_array

                joint = (self.draws >= family.start) & (self.draws < family.start + len(family))
                places = (self.inequality[joint], self.draws[joint] - family.start)
                variance += ((csr_array((self.weight[joint], places), (count, len(family))) @ family.factor) ** 2).sum(
                    axis=1
                )
                alone &= ~joint
        return variance + total(self.inequality[alone], (self.weight * self.terms.deviation)[alone] ** 2, count)

    def _of_inequalities(self, room: Floats) -> tuple[Floats, Bools]:
        """A lower bound on each inequality's probability, and whether that bound is exact."""
        from scipy.special import ndtr

        variance = self._variance()
        margin = room - total(self.inequality, self.weight * self.terms.mean, len(room))
        normal = ~self._has(~self.terms.follows("normal"))
        cantelli = np.where(margin > 0, 1 / (1 + variance / margin**2), 0)
        each = np.where(variance == 0, margin >= 0, np.where(normal, ndtr(margin / np.sqrt(variance)), cantelli))

        spread = self.weight * self.terms.deviation != 0
        single = (total(self.inequality, spread, len(room)) == 1) & ~normal & ~self._has(self.terms.follows("moments"))
        terms = np.flatnonzero(spread & single[self.inequality])
        rows = self.inequality[terms]
        law = self.terms.take(terms)
        each[rows] = _tail(law, law.mean + margin[rows] / self.weight[terms], self.weight[terms] > 0)
        pooled, multiple, sums = self.terms.pooled(self.inequality, self.weight, len(room))
        rows = np.flatnonzero(pooled & ~single)
        each[rows] = _tail(sums.take(rows), room[rows] / multiple[rows], multiple[rows] > 0)
        return np.where(np.isnan(margin + variance), np.nan, each), normal | single | pooled

    def count(self, generator: np.random.Generator, samples: int) -> Floats:
        """In how many fresh samples each row happens."""
        from scipy.sparse import csr_array

        used, position = np.unique(self.draws, return_inverse=True)
        sums = csr_array((self.weight, (self.inequality, position)), (len(self.owner), len(used)))
        rows = csr_array(
            (np.ones(len(self.owner)), (self.owner, np.arange(len(self.owner)))), (self.size, len(self.owner))
        )
        happened = np.zeros(self.size)
        batch = max(1, _BATCH_DRAWS // max(len(used), len(self.owner), 1))
        for done in range(0, samples, batch):
            broken = ~(sums @ self._draw(generator, used, min(batch, samples - done)) <= self.room[:, None])
            happened += (rows @ broken.astype(np.float32) == 0).sum(axis=1)
        return happened

    def _draw(self, generator: np.random.Generator, used: np.ndarray, samples: int) -> Floats:
        values = np.empty((len(used), samples))
        for family in self.laws:
            ours = (used >= family.start) & (used < family.start + len(family))
            rows = used[ours] - family.start
            mean = family.mean[rows, None]
            if family.factor is not None:
                values[ours] = mean + family.factor[rows] @ generator.standard_normal((family.factor.shape[1], samples))
            else:
                values[ours] = drawn(generator, family.law, mean, family.deviation[rows, None], samples)
        return values


def _tail(law: Marginals, value: Floats, at_most: Bools) -> Floats:
    """P(X <= value) where `at_most`, else P(X >= value)."""
    from scipy.special import ndtr, pdtr

    log_variance = np.log1p((law.deviation / law.mean) ** 2)
    count = np.where(at_most, np.floor(value), np.ceil(value) - 1)
    below = np.select(
        [law.follows("uniform"), law.follows("poisson")],
        [
            np.clip(0.5 + (value - law.mean) / (law.deviation * 12**0.5), 0, 1),
            np.where(count < 0, 0, pdtr(count, law.mean)),
        ],
        np.where(value > 0, ndtr((np.log(value / law.mean) + log_variance / 2) / np.sqrt(log_variance)), 0),
    )
    return np.where(at_most, below, 1 - below)
