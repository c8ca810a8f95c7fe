"""How far numbers may be from what they stand for, if an export has rounded them."""

import numpy as np

from evdsl.ir.arrays import Floats

# Beyond so many digits, a number is taken as exact.
_MOST_DIGITS = 12


def rounding_errors(values: Floats, least_digits: int) -> Floats:
    """Half of the last digit of each value, for an export that keeps a number of decimals or of significant digits.

    Where no value has `least_digits` significant digits, they were chosen and not rounded, and the errors are 0.
    """
    sizes = np.abs(values)
    nonzero = sizes > 0
    if not nonzero.any() or not np.isfinite(sizes).all():
        return np.zeros(values.shape)
    powers = np.floor(np.log10(sizes[nonzero]) + 1e-12)
    leading = sizes[nonzero] / 10.0**powers
    digits = np.full(len(leading), _MOST_DIGITS)
    for count in range(_MOST_DIGITS - 1, 0, -1):
        digits[np.abs(leading - leading.round(count - 1)) < 1e-13] = count
    if digits.max() < least_digits:
        return np.zeros(values.shape)
    finest = (powers - digits + 1).min()
    last = np.full(values.shape, finest)
    last[nonzero] = np.maximum(powers - digits.max() + 1, finest)
    return 0.5 * 10.0**last
