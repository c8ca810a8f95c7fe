"""The first correction of a feeder's model, which is made at the file's own loads."""

from evdsl.ground.corrections import Correction
from evdsl.ground.view import View
from evdsl.library.feeder.tangents import Tangents


def first(grid: View) -> Correction:
    if grid.scalar("radial"):
        return Tangents.first(grid)
    from evdsl.library.feeder.sensitivities import Sensitivities

    return Sensitivities.first(grid)
