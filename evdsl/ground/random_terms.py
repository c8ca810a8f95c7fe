"""Random values: their laws, and terms that have one as a factor.

Such a term's column is `(draw + 1) << 32 | (column + 1)`, where the column is -1 if no variable multiplies it.
Sums, lets and ports therefore carry random terms as they carry any other, and merge those that are equal.
"""

from __future__ import annotations

import numpy as np

from evdsl.diagnostics import SpecError
from evdsl.ground.evaluator import Evaluator
from evdsl.ground.frame import Frame
from evdsl.ground.references import outside_chance
from evdsl.ground.rounding import rounding_errors
from evdsl.ir.affine import Affine
from evdsl.ir.arrays import NO_FLOATS, NO_INTS, Bools, Floats, Ints
from evdsl.ir.atoms import Origin
from evdsl.ir.expressions import MEMBER, Apply, Expr, Index, Ref, Symbol
from evdsl.ir.keys import Keys
from evdsl.ir.laws import Laws, Marginals, RandomFamily
from evdsl.ir.model import Random
from evdsl.limits import require_size

# The bits of a packed column that hold the variable's own column.
_SHIFT = 32


def is_random(body: Affine) -> Bools:
    """Which terms have a random factor."""
    return body.column >= 1 << _SHIFT


def packed(draws: Ints, columns: Ints | int) -> Ints:
    """The packed columns for random values times variables."""
    return (draws + 1) << _SHIFT | (columns + 1)


def split(body: Affine) -> tuple[Affine, Ints, Ints, Affine]:
    """The certain part, then each random term's entry, the number of its random value, and its coefficient."""
    body = body.tidy()
    random = is_random(body)
    if not random.any():
        return body, NO_INTS, NO_INTS, Affine.of_constants(NO_FLOATS)
    certain = body.terms_where(~random)
    terms = np.flatnonzero(random)
    row = body.row[terms]
    both = body.column[terms]
    value = body.value[terms]
    draw = (both >> _SHIFT) - 1
    column = (both & (1 << _SHIFT) - 1) - 1
    alone = column < 0
    if alone.all():
        return certain, row, draw, Affine.of_constants(value)
    fresh = np.append(True, (row[1:] != row[:-1]) | (draw[1:] != draw[:-1]))
    group = np.cumsum(fresh) - 1
    firsts = np.flatnonzero(fresh)
    others = np.flatnonzero(~alone)
    # Within a group, the term without a variable sorts first.
    constant = np.where(alone[firsts], value[firsts], 0.0)
    return certain, row[firsts], draw[firsts], Affine(group[others], column[others], value[others], constant)


def expectation(body: Affine, values: RandomValues) -> Affine:
    """The body with each random value at its mean."""
    if not is_random(body).any():
        return body
    certain, row, draw, coefficients = split(body)
    return certain + (coefficients * Marginals.of(values.laws).mean[draw]).gathered(row, len(body))


class RandomValues:
    """Numbers the random values as they are first used."""

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator = evaluator
        self._families: dict[Symbol, RandomFamily] = {}
        self._random: dict[Symbol, bool] = {}

    @property
    def laws(self) -> Laws:
        return tuple(self._families.values())

    def family(self, symbol: Random) -> RandomFamily:
        if symbol not in self._families:
            mean, deviation, factor = self._evaluator.memo.once("law", symbol, lambda: _law(self._evaluator, symbol))
            origin = Origin(symbol.name, symbol.span, self._evaluator.labels(symbol))
            self._families[symbol] = RandomFamily(origin, sum(map(len, self.laws)), symbol.law, mean, deviation, factor)
        return self._families[symbol]

    def terms(self, symbol: Random, rows: Ints) -> Affine:
        return Affine.of_columns(packed(rows + self.family(symbol).start, -1))

    def occur_in(self, expr: Expr) -> bool:
        """Whether an expression has a random value that no `prob` or `expect` within it takes in."""
        if not expr.varies or (isinstance(expr, Apply) and expr.operator in ("prob", "expect")):
            return False
        if not isinstance(expr, Ref):
            return any(map(self.occur_in, expr.parts))
        symbol = expr.symbol
        if symbol not in self._random:
            self._random[symbol] = isinstance(symbol, Random)
            parts = [*symbol.parts, *(added.value for added in self._evaluator.model.contributions(symbol))]
            self._random[symbol] |= any(map(self.occur_in, parts))
        return self._random[symbol]

    def name(self, draw: int) -> str:
        return next(family for family in self.laws if draw < family.start + len(family)).origin.statement

    def require_certain(self, body: Affine, use: Expr) -> Affine:
        if self._families and is_random(body).any():
            raise outside_chance(self.name((int(body.column.max()) >> _SHIFT) - 1), use)
        return body


def _law(evaluator: Evaluator, symbol: Random) -> tuple[Floats, Floats, Floats | None]:
    """Each entry's mean and standard deviation, and a factor of the covariance where they are joint."""
    frame = evaluator.frame(symbol)
    values = [np.array(evaluator.numbers(parameter, frame)) for parameter in symbol.parameters]

    def require(holds: Bools, position: int, fault: str, remedy: str) -> None:
        if not holds.all():
            row = int(np.argmin(holds))
            shown = f"{values[position][row] / symbol.unit.factor:g} {symbol.unit}".strip()
            name = evaluator.labels(symbol).show(symbol.name, row)
            raise SpecError(f"`{name}` has {fault}: {shown}", symbol.parameters[position].span, remedy)

    for position, value in enumerate(values):
        require(np.isfinite(value), position, "an infinite parameter", "give a finite one")
    if symbol.law == "mvnormal":
        factor = _covariance_factor(evaluator, symbol)
        return values[0], np.sqrt((factor**2).sum(axis=1)), factor
    if symbol.law == "poisson":
        require(values[0] >= 0, 0, "a negative mean", "a Poisson law's mean is at least 0")
        return values[0], np.sqrt(values[0]), None
    if symbol.law == "uniform":
        require(values[0] <= values[1], 0, "its low end above its high end", "write `uniform(low, high)`")
        return (values[0] + values[1]) / 2, (values[1] - values[0]) / np.sqrt(12), None
    require(values[1] >= 0, 1, "a negative standard deviation", "a deviation is at least 0; use 0 for a certain value")
    if symbol.law == "lognormal":
        positive = (values[0] > 0) | ((values[0] == 0) & (values[1] == 0))
        require(positive, 0, "a mean that is not positive", "give the mean of the value, not of its logarithm")
    return values[0], values[1], None


# The most that is put down to rounding: in one correlation, and in an eigenvalue of them all.
_MOST_ROUNDING, _MOST_SHIFT = 0.005, 0.05


def _covariance_factor(evaluator: Evaluator, symbol: Random) -> Floats:
    given = symbol.covariance
    keys = evaluator.domain(symbol)
    assert given is not None
    require_size(keys.size**2, symbol.span)
    first, second = np.divmod(np.arange(keys.size**2), max(keys.size, 1))
    pairs = Keys((*keys.take(first).columns, *keys.take(second).columns), keys.size**2)
    entry = Ref(symbol.span, given.type, given, tuple(Index(symbol.span, MEMBER, axis) for axis in given.axes))
    matrix = evaluator.numbers(entry, Frame.of(given.axes, pairs)).reshape(keys.size, keys.size)
    # Judged as correlations, so that one large variance can't hide a fault among the small ones.
    scale = np.sqrt(np.abs(np.diag(matrix)))
    divisor = np.where(scale == 0, 1, scale)
    with np.errstate(all="ignore"):
        correlation = matrix / np.outer(divisor, divisor)
        errors = rounding_errors(matrix / given.unit.factor, least_digits=3) * given.unit.factor
        errors = np.minimum(errors / np.outer(divisor, divisor), _MOST_ROUNDING)
        lopsided = ~(np.abs(correlation - correlation.T) <= 1e-9 + errors + errors.T)
    if lopsided.any():
        where = pairs.show(int(np.argmax(lopsided)))
        raise SpecError(
            f"the covariance `{given.name}` is not symmetric at [{where}]",
            symbol.span,
            "give both halves the same finite values",
        )
    spreads, directions = np.linalg.eigh((correlation + correlation.T) / 2)
    # By Weyl's inequality, rounding moves no eigenvalue by more than the largest sum of a row's errors.
    slack = 1e-9 * keys.size + min(errors.sum(axis=1).max(initial=0), _MOST_SHIFT)
    if keys.size and (spreads[0] < -slack or matrix[np.diag(matrix) == 0].any()):
        message = f"the covariance `{given.name}` is not positive semidefinite"
        raise SpecError(
            message,
            symbol.span,
            "the diagonal holds variances, and no covariance may exceed the product of two deviations",
        )
    if keys.size and spreads[0] < -1e-9 * keys.size:
        # Drop the negative part that rounding made, and bring the variances back to those given.
        root = directions * np.sqrt(np.maximum(spreads, 0))
        root /= np.where(scale == 0, np.inf, np.linalg.norm(root, axis=1))[:, None]
        spreads, directions = np.linalg.eigh(root @ root.T)
    kept = spreads > 1e-13
    factor: Floats = scale[:, None] * directions[:, kept] * np.sqrt(spreads[kept])
    return factor
