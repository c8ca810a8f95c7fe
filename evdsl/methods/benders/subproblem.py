"""One scenario, held in a solver between rounds. Its cones are outlined by planes, which come and go as needed."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from evdsl.ir.affine import Affine
from evdsl.ir.arrays import NO_INTS, Bools, Floats, Ints, total
from evdsl.ir.backend import Ending, Limits, Outcome
from evdsl.ir.program import NO_CONES, RowBlock
from evdsl.methods.benders.sides import Ends, Sides
from evdsl.methods.benders.stages import Recourse
from evdsl.solving.backends import open_quick
from evdsl.solving.cones.outline import Outline
from evdsl.solving.precision import sharpened

# In a plan, a cone may be missed by this share of its size.
_EXACT = 3e-8
# While only a cut is wanted, it may be missed by this share, unless that is worth the second share of the objective.
_ROUGH, _WORTH = 0.3, 5e-5
# Planes are magnified, so that the solver's tolerance can't hide what they cut off.
_MAGNIFIED = 16.0
_MOST_PASSES = 200
# With more than the first number of planes per cone, those that were tight of late are kept, up to the second.
_MOST_PLANES, _KEPT_PLANES = 5, 3
_SLACK = 1e-6


@dataclass(frozen=True, eq=False)
class Solved:
    """The scenario costs at least `value + slope @ (links - those asked)`. `point` is set only if it is a plan."""

    ending: Ending
    value: float = -math.inf
    slope: Floats | None = None
    point: Floats | None = None


class Subproblem:
    def __init__(self, scenario: Recourse) -> None:
        self.scenario = scenario
        cones = scenario.program.cones
        self._outline = Outline(cones, scenario.width) if len(cones) else None
        self._sides = Sides.of(_outlined(scenario, self._outline) if self._outline else scenario)
        self._session = open_quick(self._sides.program)
        self._rows = self._sides.program.all_rows().left_side()
        # Each plane has its cone, and the last solve at which it was tight.
        self._planes, self._cone, self._tight_at, self._solves = Affine.stack([]).tidy(), NO_INTS, NO_INTS, 0
        if self._outline:
            self._add(self._outline.box(), np.tile(self._outline.owner, 2))

    def floor(self, limits: Limits) -> float:
        """The least that it can cost, with the first stage anywhere within its bounds."""
        program, width = self.scenario.program, self.scenario.width
        outcome = self._run(self._sides.loosest(program.lower[width:], program.upper[width:]), limits)
        return outcome.bound if outcome.ending == "optimal" else -math.inf

    def solve(self, links: Floats, exact: bool, limits: Limits) -> Solved:
        """Unless `exact`, the planes that a solve shows to be missing wait for the next, and there is no plan."""
        ends = self._sides.at(links)
        for _ in range(_MOST_PASSES if exact else 1):
            outcome = self._run(ends, limits)
            if outcome.ending != "optimal" or outcome.point is None or outcome.duals is None:
                return Solved(outcome.ending)
            of_rows, of_planes = np.split(outcome.duals, [len(self._rows)])
            slope = self._sides.slope(ends, np.append(self._reduced_costs(of_rows, of_planes), of_rows))
            worth = None if exact else np.abs(of_planes) / max(abs(outcome.bound), 1e-9)
            if not self._outline or not self._cut(self._outline, outcome.point, worth):
                return Solved(
                    "optimal", outcome.bound, slope, outcome.point[: len(self.scenario.own)] if exact else None
                )
        return Solved("optimal", outcome.bound, slope)

    def _run(self, ends: Ends, limits: Limits) -> Outcome:
        width, open_below = len(self._sides.program.cost), np.full(len(self._planes), -np.inf)
        self._session.set_bounds(ends.lower[:width], ends.upper[:width])
        self._session.set_sides(
            np.append(ends.lower[width:], open_below), np.append(ends.upper[width:], -self._planes.constant)
        )
        return sharpened(self._session.program, self._session.solve(limits), limits)

    def _reduced_costs(self, of_rows: Floats, of_planes: Floats) -> Floats:
        reduced = self._sides.program.cost
        for rows, duals in ((self._rows, of_rows), (self._planes, of_planes)):
            reduced = reduced - total(rows.column, duals[rows.row] * rows.value, len(reduced))
        return reduced

    def _cut(self, outline: Outline, point: Floats, worth: Floats | None) -> bool:
        """Add planes where a point misses the cones. With each plane's `worth`, do so only where it matters."""
        missed = np.maximum(outline.missed(point), 0)
        chosen, self._solves = missed > _EXACT, self._solves + 1
        if worth is not None and self._solves > 1:
            chosen &= (missed > _ROUGH) | (_MAGNIFIED * total(self._cone, worth, len(missed)) * missed > _WORTH)
        # Dropping only slack planes keeps the basis, and so the objective stays bounded.
        self._tight_at[self._planes.at(point) > -_SLACK] = self._solves
        if self._solves == 1 or len(self._planes) > _MOST_PLANES * len(missed):
            oldest = np.sort(self._tight_at)[-_KEPT_PLANES * len(missed) :].min(initial=self._solves - 1)
            self._keep(self._tight_at > oldest)
        if chosen.any():
            self._add(outline.planes_at(point, chosen), np.flatnonzero(chosen))
        return bool(chosen.any())

    def _keep(self, kept: Bools) -> None:
        self._session.keep_rows(np.append(np.ones(len(self._rows), bool), kept))
        self._planes = self._planes.take(np.flatnonzero(kept))
        self._cone, self._tight_at = self._cone[kept], self._tight_at[kept]

    def _add(self, planes: Affine, cone: Ints) -> None:
        # A plane without variables matters only if it is broken.
        used = np.flatnonzero((planes.counts() > 0) | (planes.constant > _EXACT))
        planes = planes.take(used) * _MAGNIFIED
        self._session.add_rows(RowBlock.of("planes", planes, "<="))
        self._planes, self._cone = Affine.stack([self._planes, planes]).tidy(), np.append(self._cone, cone[used])
        self._tight_at = np.append(self._tight_at, np.full(len(used), self._solves))


def _outlined(scenario: Recourse, outline: Outline) -> Recourse:
    """Without its cones, but with the columns and rows that split the long ones."""
    widened = scenario.with_columns(np.zeros(outline.extra), np.full(outline.extra, np.inf), np.zeros(outline.extra))
    program = widened.program.with_rows(RowBlock.of("split", outline.sums, "<="))
    return replace(widened, program=replace(program, cones=NO_CONES))
