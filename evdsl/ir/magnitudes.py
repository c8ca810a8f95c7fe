"""The unit in which a quantity of some magnitude is handed to a solver, and measured by the check."""

import numpy as np

from evdsl.ir.arrays import Floats

# All in powers of two. Solvers' tolerances are absolute, about 1e-7, and suit magnitudes from 1/8 to 8,192, which are
# left as they are. Smaller ones are brought to 8, and larger ones to 128.
LEAST, GREATEST = -3, 13
RAISED_TO, _LOWERED_TO = 3, 7
# Beside a quantity's resolution, a smaller value is a solver's noise.
_NOISE = 1e-9


def unit_for(magnitude: Floats) -> Floats:
    """A power of two, so that dividing by it loses no digit. It is 1 for a magnitude that is 0 or not finite."""
    with np.errstate(divide="ignore", invalid="ignore"):
        exponent = np.nan_to_num(np.log2(magnitude), nan=0, posinf=0, neginf=0)
    shift = np.where(exponent < LEAST, exponent - RAISED_TO, np.where(exponent > GREATEST, exponent - _LOWERED_TO, 0))
    return np.asarray(np.exp2(np.rint(shift)))


def resolution(magnitude: Floats) -> Floats:
    """What a tolerance is relative to, where a quantity of this magnitude happens to be near 0."""
    return np.asarray(np.minimum(magnitude, unit_for(magnitude)))


def without_noise(values: Floats, magnitude: Floats | float = 1.0) -> Floats:
    """With 0 in place of what is a solver's noise, for a quantity of this magnitude."""
    return np.where(np.abs(values) < _NOISE * resolution(np.asarray(magnitude)), 0.0, values)
