"""Statistics of weighted scenarios."""

import numpy as np

from evdsl.ir.arrays import Floats, Ints, total


def tail_mean(values: Floats, weights: Floats, owner: Ints, level: Floats) -> Floats:
    """The mean of each owner's largest `1 - level`. Every owner has entries, whose weights sum to 1."""
    order = np.lexsort((-values, owner))
    values, weights, owner = values[order], weights[order], owner[order]
    before = np.cumsum(weights) - weights
    before -= before[np.searchsorted(owner, owner)]
    tail = 1 - level[owner]
    return total(owner, values * np.clip(tail - before, 0, weights) / tail, len(level))
