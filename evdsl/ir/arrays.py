"""Array types, and operations on ragged arrays.

A ragged array is a flat array of values beside an array `owner`, which says which of `size` groups each is in.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from evdsl.limits import require_size

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]
Array = NDArray[Any]

NO_INTS: Ints = np.zeros(0, np.int64)
NO_FLOATS: Floats = np.zeros(0)


def runs(starts: Array, counts: Array) -> tuple[Ints, Ints]:
    """Spell out the ranges `starts[k] .. starts[k] + counts[k] - 1` as (k, position) pairs."""
    require_size(counts.sum(dtype=float), None)
    if len(counts) == 1:
        return np.zeros(counts[0], np.int64), np.arange(starts[0], starts[0] + counts[0], dtype=np.int64)
    owner = np.repeat(np.arange(len(counts)), counts)
    shift = starts - (np.cumsum(counts) - counts)
    position = np.repeat(shift.astype(np.int64, copy=False), counts)
    position += np.arange(len(owner))
    return owner, position


def offsets(owner: Array, size: int) -> Ints:
    """Where each owner's entries start once sorted by owner, with the total at the end."""
    starts = np.zeros(size + 1, np.int64)
    np.add.accumulate(np.bincount(owner, minlength=size), out=starts[1:])
    return starts


def total(owner: Array, values: Array, size: int) -> Floats:
    """The sum of each owner's values."""
    return np.bincount(owner, weights=values, minlength=size).astype(np.float64, copy=False)


def largest(owner: Array, values: Array, size: int, empty: float = -np.inf) -> Floats:
    """Each owner's largest value, counting `empty` as one of them."""
    result = np.full(size, empty, np.float64)
    np.maximum.at(result, owner, values)
    return result


def smallest(owner: Array, values: Array, size: int, empty: float = np.inf) -> Floats:
    """Each owner's smallest value, counting `empty` as one of them."""
    return -largest(owner, -values, size, -empty)


def repeated(values: Array, size: int) -> Array:
    """`np.broadcast_to`, which takes several times as long, even to do nothing."""
    if values.size == size:
        return values.reshape(size)
    view = np.ndarray(size, values.dtype, values.reshape(1), 0, (0,))
    view.setflags(write=False)
    return view


def spread(values: Array, shape: tuple[int, ...]) -> Array:
    """Values that broadcast to a shape, as one flat array. Repeating is quicker than copying a broadcast view."""
    for dimension in reversed(range(len(shape))):
        if values.shape[dimension] < shape[dimension]:
            values = values.repeat(shape[dimension], dimension)
    return values.ravel()


def along(values: Array, dimension: int, shape: tuple[int, ...]) -> Array:
    """One value for each place along a dimension, as a flat array for the whole shape."""
    return spread(values.reshape([size if k == dimension else 1 for k, size in enumerate(shape)]), shape)


def unrepeated(values: Array) -> Array:
    """An array that only broadcasts one value, cut down to that value. Any other array is given back as it is."""
    return values[:1] if values.strides == (0,) else values


def distinct(values: Array) -> Array:
    """Sorted, each once. `np.unique` is slower, and imports all of `numpy.ma`."""
    ordered = values if (values[1:] >= values[:-1]).all() else np.sort(values)
    return np.concatenate([ordered[:1], ordered[1:][ordered[1:] != ordered[:-1]]])


def is_everything(rows: Array, size: int) -> bool:
    """Whether taking these positions from `size` entries would change nothing."""
    return len(rows) == size > 0 and bool(rows[0] == 0 and rows[-1] == size - 1 and (rows[1:] > rows[:-1]).all())


def flagged(owner: Array, size: int) -> Bools:
    """A mask that is true at the given positions."""
    mask = np.zeros(size, bool)
    mask[owner] = True
    return mask


def positions_of(parts: list[Ints], size: int) -> Ints:
    """For each number below `size`, its position in the parts when they are put end to end, or -1."""
    numbers = np.concatenate([NO_INTS, *parts])
    position = np.full(size, -1)
    position[numbers] = np.arange(len(numbers))
    return position


def mixed(bits: Array) -> Array:
    """Scramble unsigned 64-bit integers, by SplitMix64's finaliser."""
    for shift, multiplier in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(multiplier)
    return np.asarray(bits ^ (bits >> np.uint64(31)))
