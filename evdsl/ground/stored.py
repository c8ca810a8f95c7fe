"""The values of an indexed name."""

import numpy as np

from evdsl.ir.arrays import Array, Bools
from evdsl.ir.keys import Keys
from evdsl.ir.records import record

# Integers below this can be added up in 64 bits, and turned into floats, without loss.
SMALL_INTEGER = 1 << 40


@record
class Stored:
    """One value per key. `present` is None where no cell is empty."""

    keys: Keys
    values: Array
    present: Bools | None = None

    @classmethod
    def of(cls, keys: Keys, values: Array, present: Bools | None = None) -> "Stored":
        """Integer values are held as integers, so that indices made from them need no conversion."""
        if values.dtype == float and ((np.abs(values) < SMALL_INTEGER) & (values == np.rint(values))).all():
            values = values.astype(np.int64)
        return cls(keys, values, None if present is None or present.all() else present)
