"""The values of an indexed name."""

from dataclasses import dataclass

from evdsl.ir.arrays import Array, Bools
from evdsl.ir.keys import Keys


@dataclass(frozen=True, eq=False)
class Stored:
    """One value per key. `present` is None where no cell is empty."""

    keys: Keys
    values: Array
    present: Bools | None = None
