"""A feeder's true figures in each period, beside their limits."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from evdsl.diagnostics import Diagnostic
from evdsl.ground.view import View
from evdsl.ir.arrays import Floats, Ints
from evdsl.ir.keys import Keys

# The figures that can have limits: how a message names each, and its unit.
QUANTITIES = {
    "voltage": ("the voltage at", "p.u."),
    "apparent": ("the flow on", "kVA"),
    "current": ("the current on", "A"),
    "supply": ("the supply at", "kW"),
    "reactive_supply": ("the reactive supply at", "kvar"),
    "apparent_supply": ("the apparent supply at", "kVA"),
}
# A limit counts as broken beyond these, which lie above the solvers' own tolerances.
_VOLTAGE_MARGIN = 1e-5
_SHARE_MARGIN = 1e-4
# A figure is at its limit within this many margins.
_NEAR = 2
# A power limit near 0 gets the margin of one that is this share of the base power.
_SMALLEST_LIMIT = 0.01
# A plan may lie right at the voltage collapse, where iterations stall. It is then replayed with a hair less load.
NEAR_COLLAPSE = (1.0, 1 - 1e-5, 1 - 1e-4)

# Matrices by name, with a row for each place, and a column for each period or one for all.
Figures = Mapping[str, Floats]


@dataclass(frozen=True, eq=False)
class Survey:
    """The outcome of the AC power flow.

    Attributes:
        values: Those of QUANTITIES, `losses`, and each line's apparent power as `line_flow`. NaN without a solution.
        lower: The limits that there are.
        upper: Likewise.
        ratings: Of `current` and `apparent`. They are below `upper` where the file's own loads exceed them.
        owner: For each `voltage` its bus, and for each `current` and `apparent` its line or -1, as positions.
        place: Names a row of a figure.
        collapses: What is known of each period without a solution.
    """

    grid: View
    values: Figures
    lower: Figures
    upper: Figures
    ratings: Figures
    owner: Mapping[str, Ints]
    place: Callable[[str, int], str]
    collapses: Mapping[int, str]

    def excess(self, name: str, side: int) -> Floats:
        """How far each value is beyond its upper (1) or lower (-1) limit, in margins. Above 1, the limit is broken."""
        limit = (self.upper if side > 0 else self.lower).get(name, np.full((1, 1), np.nan))
        unit = QUANTITIES[name][1]
        smallest = _SMALLEST_LIMIT * self.grid.scalar("base_power") * (unit != "A")
        size = np.maximum(np.abs(np.nan_to_num(limit, posinf=0, neginf=0)), smallest)
        margin = _VOLTAGE_MARGIN if unit == "p.u." else _SHARE_MARGIN * size
        with np.errstate(all="ignore"):
            return np.asarray(np.nan_to_num(side * (self.values[name] - limit) / margin))

    def breaches(self) -> Iterator[tuple[str, int]]:
        """For each kind of limit that is broken: its worst case in words, and the number of cases."""
        for name, (quantity, unit) in QUANTITIES.items():
            for side, limits in ((-1, self.lower), (1, self.upper)):
                excess = self.excess(name, side)
                if broken := int((excess > 1).sum()):
                    row, period = map(int, np.unravel_index(excess.argmax(), excess.shape))
                    limit = np.broadcast_to(limits[name], excess.shape)[row, period]
                    what = (
                        f"puts {quantity} {self.place(name, row)} at {self.values[name][row, period]:.6g} {unit} "
                        f"in period {self.grid.keys('periods').show(period)}, "
                        f"{'above' if side > 0 else 'below'} its limit of {limit:.6g} {unit}"
                    )
                    yield what, broken

    def at_limit(self) -> dict[int, str]:
        """For each period in which a figure is at a limit or beyond: the worst of each kind, in words."""
        found: dict[int, list[str]] = {}
        for name, (quantity, unit) in QUANTITIES.items():
            for side, limits in ((-1, self.lower), (1, self.upper)):
                if name not in limits or not self.values[name].size:
                    continue
                bounds = np.broadcast_to(limits[name], self.values[name].shape)
                excess = np.where(np.isfinite(bounds + self.values[name]), self.excess(name, side), -np.inf)
                for period in np.flatnonzero(excess.max(axis=0) > -_NEAR).tolist():
                    row = int(excess[:, period].argmax())
                    what = f"{quantity} {self.place(name, row)}, {'at most' if side > 0 else 'at least'}"
                    found.setdefault(period, []).append(f"{what} {bounds[row, period]:.6g} {unit}")
        return {period: "; ".join(found[period]) for period in sorted(found)}

    def faults(self, remedy: str) -> Iterator[Diagnostic]:
        for period, detail in list(self.collapses.items())[:1]:
            what = f"finds no solution in period {self.grid.keys('periods').show(period)}{detail}"
            yield self._fault(what, len(self.collapses), "the feeder can't carry this load")
        for what, count in self.breaches():
            yield self._fault(what, count, remedy)

    def _fault(self, what: str, count: int, help: str) -> Diagnostic:
        more = f" (and likewise in {count - 1:,} more)" if count > 1 else ""
        instance = self.grid.instance
        return Diagnostic(f"the AC power flow of `{instance.name}` {what}{more}", instance.span, help)


def supply_limits(grid: View, added: Floats) -> tuple[Figures, Figures]:
    """The roots' lower and upper limits, widened by the capacity that is added to each."""

    def grown(limit: str, side: int) -> Floats:
        return (grid.values(limit, grid.keys("roots")) + side * added)[:, None]

    lower = {"supply": grown("min_supply", 0), "reactive_supply": grown("min_reactive_supply", -1)}
    upper = {"supply": "max_supply", "reactive_supply": "max_reactive_supply", "apparent_supply": "root_rating"}
    return lower, {name: grown(limit, 1) for name, limit in upper.items()}


def line_name(lines: Keys, row: int) -> str:
    return f"line {lines.show(row).replace(', ', '-', 1)}"
