"""Operators on arrays of data, and the faults that they can meet."""

from collections.abc import Callable
from functools import reduce

import numpy as np

from evdsl.ir import members
from evdsl.ir.arrays import Array, Bools, Floats
from evdsl.ir.laws import normal_quantile

# What a plan may miss a constraint by, relative to the size of its terms.
PLAN_TOLERANCE = 1e-6
# Converting units leaves rounding in the last digits, which must not decide `10 min / 5 min == 2`.
ROUNDING = 1e-13


def snapped(values: Floats) -> Floats:
    """Values that miss an integer only by rounding, as that integer."""
    nearest = np.rint(values)
    if (nearest == values).all():
        return nearest
    return np.where(
        np.abs(values - nearest) <= np.clip(10 * ROUNDING * np.abs(values), ROUNDING, 1e-6), nearest, values
    )


def _add(*terms: Floats) -> Floats:
    result: Floats = reduce(np.add, terms)
    size = reduce(np.maximum, map(np.abs, terms))
    return np.where(np.abs(result) < 4e-16 * size, 0.0, result)


def _normal_quantile(level: Floats) -> Floats:
    inside = (level > 0) & (level < 1)
    return np.where(inside, normal_quantile(np.where(inside, level, 0.5)), np.nan)


def _remainder(left: Floats, right: Floats) -> Floats:
    exact = (left == np.rint(left)) & (right == np.rint(right))
    if exact.all():
        return np.mod(left, right)
    quotient = snapped(left / right)
    return np.where(exact | (quotient != np.floor(quotient)), np.mod(left, right), 0.0)


OPERATORS: dict[str, Callable[..., Floats]] = {
    "+": _add,
    "neg": np.negative,
    "*": np.multiply,
    "/": np.divide,
    "div": lambda left, right: np.floor(snapped(left / right)),
    "mod": _remainder,
    "^": np.power,
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "normal_quantile": _normal_quantile,
    "floor": lambda value: np.floor(snapped(value)),
    "ceil": lambda value: np.ceil(snapped(value)),
    "round": lambda value: np.sign(value) * np.floor(snapped(np.abs(value) + 0.5)),
    "min": lambda *values: reduce(np.minimum, values),
    "max": lambda *values: reduce(np.maximum, values),
    "norm": lambda *values: reduce(np.hypot, values[1:], np.abs(values[0])),
}


def first_fault(operator: str, operands: list[Floats], result: Floats) -> tuple[int, str] | None:
    """The first row whose result is no number, and why. An infinity may only come from an infinity."""
    if np.isfinite(result).all():
        return None
    faulty = np.isnan(result) | (np.isinf(result) & reduce(np.logical_and, map(np.isfinite, operands)))
    if operator in ("/", "div", "mod"):
        faulty |= operands[1] == 0
    if not faulty.any():
        return None
    row = int(np.argmax(faulty))
    first, last = operands[0][row], operands[-1][row]
    if (operator in ("/", "div", "mod") and last == 0) or (operator == "^" and first == 0):
        return row, "division by zero"
    if operator == "sqrt":
        return row, f"the square root of a negative number ({first:g}) is not a number (NaN)"
    if operator == "normal_quantile":
        return row, f"`normal_quantile` takes a probability above 0 and below 1, not {first:g}"
    if operator == "log":
        return row, f"the logarithm of {first:g} is not a number (NaN)"
    return row, "a result that is not a number (NaN)" if np.isnan(result[row]) else "a number too large to hold"


def compare(operator: str, left: Array, right: Array, slack: Floats | None = None) -> Bools:
    """Values within `slack` of each other count as equal; by default, those that differ only by rounding."""
    equal: Bools
    if left.dtype == float or right.dtype == float:
        if members.has_text(left) or members.has_text(right):
            text = members.is_text(left) | members.is_text(right)
            left, right = np.where(members.is_text(left), np.inf, left), np.where(members.is_text(right), np.inf, right)
            return np.where(text & (operator == "=="), False, compare(operator, left, right, slack))
        if slack is None:
            slack = np.minimum(ROUNDING * np.minimum(np.abs(left), np.abs(right)), 1e-3)
        equal = (left == right) | (np.abs(left - right) <= np.where(np.isfinite(slack), slack, 0))
    else:
        if operator not in ("==", "!=") and (members.has_text(left) or members.has_text(right)):
            left, right = np.split(members.ranks(np.concatenate([left, right])), 2)
        equal = left == right
    if operator in ("==", "!="):
        return equal if operator == "==" else ~equal
    strictly: Bools = left < right if "<" in operator else left > right
    return strictly | equal if "=" in operator else strictly & ~equal
