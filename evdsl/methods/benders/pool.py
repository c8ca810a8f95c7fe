"""Every cut that the scenarios have given."""

from __future__ import annotations

import numpy as np

from evdsl.ir.affine import Affine
from evdsl.ir.arrays import Floats, Ints, largest


class Pool:
    """Cut k says that the estimate of a batch, or else 0, is at least `constants[k] + slopes[k] @ first`.

    A point is a first stage followed by the estimates. Cuts are dense, so the slopes are a plain array.
    """

    def __init__(self, size: int, batches: int) -> None:
        self._size, self._batches, self._count = size, batches, 0
        self._planes, self._batch = np.zeros((1, size + 1)), np.zeros(1, np.int64)

    def __len__(self) -> int:
        return self._count

    @property
    def constants(self) -> Floats:
        return self._planes[: self._count, -1]

    def add(self, batch: int | None, constant: float, slope: Floats) -> None:
        if self._count == len(self._batch):
            self._planes, self._batch = np.vstack([self._planes] * 2), np.tile(self._batch, 2)
        self._planes[self._count] = np.append(slope, constant)
        self._batch[self._count] = self._batches if batch is None else batch
        self._count += 1

    def _values(self, first: Floats) -> Floats:
        return np.asarray(self._planes[: self._count] @ np.append(first, 1))

    def estimates(self, first: Floats) -> Floats:
        return largest(self._batch[: self._count], self._values(first), self._batches + 1)[:-1]

    def excess(self, point: Floats) -> Floats:
        """By how much a point breaks each cut, beyond rounding."""
        estimate = np.append(point[self._size :], 0)[self._batch[: self._count]]
        return np.asarray(self._values(point[: self._size]) - estimate - 1e-10 * np.abs(self.constants))

    def take(self, cuts: Ints) -> Affine:
        """Each as an expression in the point that must be at most 0."""
        terms = np.zeros((len(cuts), self._size + self._batches + 1))
        terms[:, : self._size] = self._planes[cuts, :-1]
        terms[np.arange(len(cuts)), self._size + self._batch[cuts]] = -1
        row, column = np.nonzero(terms[:, :-1])
        return Affine(row, column, terms[row, column], self._planes[cuts, -1])
