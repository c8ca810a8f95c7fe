"""Every random value of a spec, numbered, with its law."""

from dataclasses import dataclass

from evdsl.ir.arrays import Floats
from evdsl.ir.atoms import Origin


@dataclass(frozen=True, eq=False)
class RandomFamily:
    """Values `start` onwards. `factor` is set for a joint normal law, whose covariance is `factor @ factor.T`."""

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
