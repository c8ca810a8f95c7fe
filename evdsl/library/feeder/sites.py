"""A feeder's sites: what a plan may change in each period. Its model is linearised in their settings."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from evdsl.data.sheet import TableData, TableSpec
from evdsl.diagnostics import SpecError
from evdsl.ground.frame import SCALAR
from evdsl.ground.loops import expand
from evdsl.ground.view import View
from evdsl.ir import members
from evdsl.ir.arrays import Floats, Ints
from evdsl.ir.keys import Keys
from evdsl.ir.traversal import uses
from evdsl.library.feeder.periods import crossed, table

# The feeder's ports, each with the number of its indices before the period.
KINDS = {"load": 1, "reactive_load": 1, "phase_load": 2, "added_lines": 2}


@dataclass(frozen=True, eq=False)
class Sites:
    """In order of `period`, a position from 0. `kind` is a position in KINDS, and `other` a phase or a line's head."""

    period: Ints
    kind: Ints
    bus: Ints
    other: Ints

    @classmethod
    def of(cls, grid: View) -> Sites:
        rows = np.unique(np.concatenate([np.zeros((0, 4), np.int64), *_found(grid)]), axis=0)
        return cls(*rows.T.copy())

    def __len__(self) -> int:
        return len(self.period)

    def within(self, period: int) -> slice:
        return slice(*np.searchsorted(self.period, [period, period + 1]))

    @property
    def number(self) -> Ints:
        """From 1 in each period."""
        return np.arange(len(self)) - np.searchsorted(self.period, self.period) + 1

    def settings(self, plan: View) -> Floats:
        """Loads are per unit."""
        periods = plan.keys("periods").take(self.period)
        return plan.values("setting", Keys.of(*periods.columns, self.number), missing=0.0)

    def table(self, spec: TableSpec, at: Floats, reach: Floats) -> TableData:
        kinds = members.encode(list(KINDS))[self.kind]
        columns = {"kind": kinds, "bus": self.bus, "other": self.other, "at": at, "reach": reach}
        return table(spec, (self.period + 1, self.number), columns)


def _found(grid: View) -> Iterator[Ints]:
    evaluator, periods = grid.evaluator, grid.keys("periods")
    generating = Keys.of(grid.values("generator.bus", grid.keys("generators")))
    for kind, (port, width) in enumerate(KINDS.items()):
        targets = [crossed(generating, periods)] if width == 1 and grid.scalar("dispatch") else []
        for added in evaluator.model.contributions(grid.symbol(port)):
            if not grid.scalar("radial") and uses((*added.loop.parts, *added.target.indices), "now"):
                hint = "add to the same buses whatever `now` is, and let the amount depend on it"
                raise SpecError("the buses that are loaded in this feeder can't depend on `now`", added.span, hint)
            frame, _ = expand(evaluator, added.loop, SCALAR)
            keys = Keys.of(*(evaluator.codes(index, frame) for index in added.target.indices))
            # An index outside the port's is reported when the port is grounded.
            keys = keys.take(np.flatnonzero(grid.keys(port).find(keys) >= 0))
            targets.append(crossed(keys, periods) if port == "added_lines" else keys)
        for keys in targets:
            period = periods.find(Keys.of(*keys.columns[width:]))
            other = keys.columns[1] if width == 2 else np.zeros(keys.size, np.int64)
            yield np.column_stack([period, np.full(keys.size, kind), keys.columns[0], other])
