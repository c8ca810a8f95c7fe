"""Planes that touch cones from outside."""

import numpy as np

from evdsl.ir.affine import Affine
from evdsl.ir.arrays import NO_INTS, Bools, Floats, Ints, total
from evdsl.ir.program import ConeBlock

# A longer cone is split into one small cone per entry, which takes far fewer planes to outline.
_LONGEST = 3


class Outline:
    """The cones, with each long one split: `b_j^2 <= h s_j` for every entry, and `sum s_j <= h`."""

    def __init__(self, cones: ConeBlock, width: int) -> None:
        is_long = np.bincount(cones.owner, minlength=len(cones)) > _LONGEST
        split, whole = np.flatnonzero(is_long[cones.owner]), np.flatnonzero(~is_long[cones.owner])
        self.extra = len(split)
        self._heads, self._entries = cones.head.take(cones.owner[split]), cones.body.take(split)
        shares = Affine.of_columns(width + np.arange(self.extra))
        self.sums = (shares.gathered(cones.owner[split], len(cones)) - cones.head).take(np.flatnonzero(is_long))
        short = np.flatnonzero(~is_long)
        self.head = Affine.stack([cones.head.take(short), (self._heads + shares) * 0.5]).tidy()
        self.body = Affine.stack([cones.body.take(whole), (self._heads - shares) * 0.5, self._entries]).tidy()
        own = len(short) + np.arange(self.extra)
        self.owner: Ints = np.concatenate([NO_INTS, np.searchsorted(short, cones.owner[whole]), own, own])

    def extended(self, point: Floats) -> Floats:
        heads = self._heads.at(point)
        return np.append(point, np.where(heads > 1e-12, self._entries.at(point) ** 2 / np.maximum(heads, 1e-12), 0))

    def box(self) -> Affine:
        """Two planes for each entry of `body`, which keep it within its head."""
        heads = self.head.take(self.owner)
        return Affine.stack([self.body - heads, -self.body - heads]).tidy()

    def first_planes(self) -> Affine:
        return _with_variables(Affine.stack([self.sums, self.box()]))

    def missed(self, point: Floats) -> Floats:
        """How far a point is outside each cone, as a share of its size. At a cone's axis no plane would help."""
        norms = np.sqrt(total(self.owner, self.body.at(point) ** 2, len(self.head)))
        return np.where(norms > 1e-9, (norms - self.head.at(point)) / np.maximum(norms, 1), -np.inf)

    def planes_at(self, point: Floats, chosen: Bools) -> Affine:
        entries, size = self.body.at(point), len(self.head)
        norms = np.sqrt(total(self.owner, entries**2, size))
        direction = np.where(chosen[self.owner], entries / np.maximum(norms, 1e-9)[self.owner], 0)
        direction[np.abs(direction) < 1e-9] = 0
        terms = (self.body * direction).gathered(self.owner, size) - self.head
        return terms.terms_where(chosen[terms.row]).take(np.flatnonzero(chosen))

    def planes(self, point: Floats, least_violation: float) -> Affine:
        return _with_variables(self.planes_at(point, self.missed(point) > least_violation))


def _with_variables(rows: Affine) -> Affine:
    rows = rows.tidy()
    return rows.take(np.flatnonzero(rows.counts() > 0))
