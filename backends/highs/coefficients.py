"""Fit rows into the range of coefficients that a solver takes without dropping or refusing any."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from evdsl.diagnostics import SolverError, SpecError
from evdsl.ir.arrays import Floats, largest, smallest
from evdsl.ir.program import RowBlock
from evdsl.ir.records import record

USUAL_SMALLEST = 1e-9
SMALLEST = 1e-12
LARGEST = 1e15
# A row with nothing larger is within the solver's tolerances of 0, and its presolve may then call it infeasible.
_FAINT = 1e-5
# Coefficients are looked at this many at a time, which spares a copy of them all.
_STRETCH = 1 << 16


@record
class FittedRows:
    """The same rows, each multiplied by a power of two. `factors` is None where all are 1."""

    block: RowBlock
    factors: Floats | None
    least: float
    greatest: float


def fit(block: RowBlock, solver: str = "HiGHS", floor: float = SMALLEST) -> FittedRows:
    stretches = (np.abs(block.values[first : first + _STRETCH]) for first in range(0, len(block.values), _STRETCH))
    ends = np.array([1.0, *(end for sizes in stretches for end in (sizes.min(), sizes.max()))])
    least, greatest = ends.min(), ends.max()
    if not np.isfinite(greatest) or np.isnan(block.lower).any() or np.isnan(block.upper).any():
        raise SolverError(f"`{block.name}` holds a number that is not finite")
    if least > _FAINT and greatest < LARGEST:
        return FittedRows(block, None, least, greatest)
    row, sizes = block.left_side().row, np.abs(block.values)
    factors = _factors(
        block,
        solver,
        floor,
        smallest(row, np.where(sizes > 0, sizes, np.inf), len(block)),
        largest(row, sizes, len(block)),
    )
    if (factors == 1).all():
        return FittedRows(block, None, least, greatest)
    block = replace(block, values=block.values * factors[row], lower=block.lower * factors, upper=block.upper * factors)
    sizes = np.abs(block.values[sizes > 0])
    return FittedRows(block, factors, sizes.min(initial=1.0), sizes.max(initial=1.0))


def _factors(block: RowBlock, solver: str, floor: float, least: Floats, greatest: Floats) -> Floats:
    rows = np.flatnonzero((least <= USUAL_SMALLEST) | (greatest >= LARGEST) | ((greatest > 0) & (greatest <= _FAINT)))
    low, high = np.log2(least[rows]), np.log2(greatest[rows])
    at_least, at_most = np.floor(np.log2(floor) - low) + 1, np.ceil(np.log2(LARGEST) - high) - 1
    if (at_least > at_most).any():
        row = int(rows[np.argmax(at_least > at_most)])
        raise SpecError(
            f"`{block.labels.show(block.name, row)}` has coefficients from {least[row]:g} to {greatest[row]:g}, "
            f"too far apart for {solver}",
            help="remove the negligible term, or give the variables units of a more similar size",
        )
    # Scaling moves the row's tolerance too, so go only as far as it takes to bring a coefficient to about 1.
    wanted = np.round(np.clip(0.0, -high, -low))
    factors = np.ones(len(block))
    factors[rows] = np.exp2(np.clip(wanted, at_least, at_most))
    return factors
