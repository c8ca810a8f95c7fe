"""Every random value of a spec, numbered, with its law."""

from collections.abc import Callable

import numpy as np

from evdsl.ir.arrays import NO_FLOATS, Array, Bools, Floats, Ints, distinct, flagged, largest, smallest, total
from evdsl.ir.atoms import Origin
from evdsl.ir.records import record

LAW_NAMES = ("normal", "uniform", "poisson", "lognormal", "moments")
# Weights that differ by no more than this share are the same but for rounding.
_SAME_WEIGHT = 1e-12


@record
class RandomFamily:
    """The random values numbered from `start`. For a joint normal law, the covariance is `factor @ factor.T`."""

    origin: Origin
    start: int
    law: str
    mean: Floats
    deviation: Floats
    factor: Floats | None = None

    def __len__(self) -> int:
        return len(self.mean)


Laws = tuple[RandomFamily, ...]
NO_LAWS: Laws = ()


@record
class Marginals:
    """The law, mean and standard deviation of each random value by itself. A joint normal counts as `normal`."""

    law: Array
    mean: Floats
    deviation: Floats

    @classmethod
    def of(cls, laws: Laws) -> "Marginals":
        names = np.array([LAW_NAMES.index(family.law.removeprefix("mv")) for family in laws], np.int8)
        return cls(
            np.repeat(names, np.array([len(family) for family in laws], np.int64)),
            np.concatenate([NO_FLOATS, *(family.mean for family in laws)]),
            np.concatenate([NO_FLOATS, *(family.deviation for family in laws)]),
        )

    def follows(self, law: str) -> Bools:
        return np.asarray(self.law == LAW_NAMES.index(law))

    def take(self, draws: Ints) -> "Marginals":
        return Marginals(self.law[draws], self.mean[draws], self.deviation[draws])

    def pooled(self, owner: Ints, weights: Floats, size: int) -> tuple[Bools, Floats, "Marginals"]:
        """Independent Poisson values add up to another. This finds the weighted sums that are a multiple of one.

        Gives, for each of the `size` sums: whether it is, that multiple, and the law.
        """
        counted = np.flatnonzero(weights * self.deviation != 0)
        owner, weights, terms = owner[counted], weights[counted], self.take(counted)
        least, most = smallest(owner, weights, size), largest(owner, weights, size)
        alike = flagged(owner, size) & (most - least <= _SAME_WEIGHT * np.abs(most))
        mean = total(owner, terms.mean * terms.follows("poisson"), size)
        law = Marginals(np.full(size, LAW_NAMES.index("poisson"), np.int8), mean, np.sqrt(mean))
        return alike & ~flagged(owner[~terms.follows("poisson")], size), most, law

    def quantile(self, level: Floats) -> Floats:
        """Each value's quantile at a probability level. The law `moments` has none, and gives its mean."""
        result = self.mean.copy()
        for law, function in _QUANTILES.items():
            rows = np.flatnonzero(self.follows(law) & (self.deviation > 0))
            if len(rows):
                result[rows] = function(self.mean[rows], self.deviation[rows], level[rows])
        return result


def drawn(generator: "np.random.Generator", law: str, mean: Floats, deviation: Floats, samples: int) -> Floats:
    """Independent samples of a law, in a row for each row of `mean` and `deviation`. `moments` is drawn as normal."""
    shape = (len(mean), samples)
    if law == "uniform":
        return mean + deviation * generator.uniform(-(3**0.5), 3**0.5, shape)
    if law == "poisson":
        return np.asarray(generator.poisson(mean, shape), float)
    if law == "lognormal":
        variance = np.log1p((deviation / np.where(mean > 0, mean, 1)) ** 2)
        return mean * generator.lognormal(-variance / 2, np.sqrt(variance), shape)
    return generator.normal(mean, deviation, shape)


def normal_quantile(level: Floats) -> Floats:
    levels = distinct(level)
    if len(levels) < 10_000:
        # Quicker than importing SciPy.
        from statistics import NormalDist

        return np.array(list(map(NormalDist().inv_cdf, levels.tolist())), np.float64)[np.searchsorted(levels, level)]
    from scipy.special import ndtri

    return np.asarray(ndtri(level))


def _lognormal_quantile(mean: Floats, deviation: Floats, level: Floats) -> Floats:
    variance = np.log1p((deviation / mean) ** 2)
    return np.asarray(mean * np.exp(np.sqrt(variance) * normal_quantile(level) - variance / 2))


def _poisson_quantile(mean: Floats, deviation: Floats, level: Floats) -> Floats:
    from scipy.special import pdtr

    low, high = np.full(len(mean), -1.0), np.ceil(mean + 10 * deviation + 40)
    while (open_rows := high - low > np.maximum(1, 4e-16 * high)).any():
        middle = np.floor((low + high) / 2)
        enough = pdtr(middle, mean) >= level
        low, high = np.where(open_rows & ~enough, middle, low), np.where(open_rows & enough, middle, high)
    return np.asarray(high)


_QUANTILES: dict[str, Callable[[Floats, Floats, Floats], Floats]] = {
    "normal": lambda mean, deviation, level: mean + deviation * normal_quantile(level),
    "uniform": lambda mean, deviation, level: mean + deviation * 12**0.5 * (level - 0.5),
    "lognormal": _lognormal_quantile,
    "poisson": _poisson_quantile,
}
