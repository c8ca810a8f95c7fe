"""Run the AC power flow on a solved feeder's loads, and compare the outcome with the feeder's limits."""

from collections.abc import Iterator

import numpy as np

from evdsl.diagnostics import Diagnostic
from evdsl.ground.view import View
from evdsl.ir.arrays import Array, Floats
from evdsl.ir.keys import Keys, Labels, unlabelled
from evdsl.ir.result import Series
from evdsl.library.feeder import power_flow
from evdsl.verify.replays import Findings

# A limit counts as broken beyond these, which lie above the solvers' own tolerances.
_VOLTAGE_MARGIN = 1e-5
_SHARE_MARGIN = 1e-4
# A power limit near 0 gets the margin of one that is this share of the base power.
_SMALLEST_LIMIT = 0.01


def replay(grid: View) -> Findings:
    """The `ac_` reports of a feeder, and a fault for each kind of limit that the AC power flow breaks."""
    if not grid.keys("periods").size:
        return Findings()
    solved = _Solved(grid)
    return Findings(reports=solved.reports(), faults=[*solved.collapses(), *solved.violations()])


class _Solved:
    def __init__(self, grid: View) -> None:
        self.grid = grid
        self.base = grid.scalar("base_power")
        self.buses, self.lines, self.roots, self.periods = map(grid.keys, ("buses", "lines", "roots", "periods"))
        demand = self.by_period("net_load", self.buses) + 1j * self.by_period("net_reactive_load", self.buses)
        circuits = grid.values("circuits", self.lines)
        self.flow = flow = power_flow.solve(self.network(circuits), demand / self.base)
        self.supply = flow.drawn[self.buses.find(self.roots)] * self.base
        self.apparent = flow.apparent * self.base
        self.current = flow.current * self.column("base_current", self.lines)
        self.rating = self.column("rating", self.lines) * circuits[:, None]
        self.ampacity = self.column("ampacity", self.lines) * circuits[:, None]

    def network(self, circuits: Floats) -> power_flow.Network:
        def of_lines(name: str) -> Floats:
            return self.grid.values(name, self.lines)

        def of_buses(name: str) -> Floats:
            return self.grid.values(name, self.buses)

        tail, head = (self.buses.find(Keys.of(column)) for column in self.lines.columns)
        return power_flow.Network(
            tail,
            head,
            impedance=(of_lines("resistance") + 1j * of_lines("reactance")) / circuits,
            charging=of_lines("line.charging") * circuits / self.base,
            tail_tap=of_lines("line.tail_tap"),
            head_tap=of_lines("line.head_tap"),
            shunt=(of_buses("bus.shunt_load") - 1j * of_buses("bus.capacitor")) / self.base,
            set_voltage=of_buses("set_voltage"),
        )

    def with_periods(self, keys: Keys) -> Keys:
        columns = [np.repeat(column, self.periods.size) for column in keys.columns]
        return Keys.of(*columns, *(np.tile(column, keys.size) for column in self.periods.columns))

    def by_period(self, name: str, keys: Keys) -> Floats:
        return self.grid.values(name, self.with_periods(keys)).reshape(keys.size, self.periods.size)

    def column(self, name: str, keys: Keys) -> Floats:
        return self.grid.values(name, keys)[:, None]

    def reports(self) -> dict[str, Series]:
        width = len(self.periods.columns)
        period = ("t",) if width == 1 else tuple(f"t{part + 1}" for part in range(width))

        def series(names: tuple[str, ...], keys: Keys, values: Array, unit: str) -> Series:
            return Series(Labels((*names, *period), self.with_periods(keys)), values.ravel(), unit)

        flow = self.flow
        ends = ("tail", "head")
        reports = {
            "ac_min_voltage": Series(unlabelled(1), np.array([flow.voltage.min()]), "pu"),
            "ac_losses": series((), Keys.of(), flow.losses * self.base, "kW"),
            "ac_voltage": series(("bus",), self.buses, flow.voltage, "pu"),
            "ac_supply": series(("bus",), self.roots, self.supply.real, "kW"),
            "ac_flow": series(ends, self.lines, self.apparent, "kVA"),
            "ac_current": series(ends, self.lines, self.current, "A"),
        }
        if len(limited := np.flatnonzero(np.isfinite(np.minimum(self.rating, self.ampacity)))):
            loading = np.fmax(self.apparent / self.rating, self.current / self.ampacity)
            reports["ac_loading"] = series(ends, self.lines.take(limited), 100 * loading[limited], "%")
        return reports

    def collapses(self) -> Iterator[Diagnostic]:
        if len(failed := np.flatnonzero(self.flow.collapse >= 0)):
            bus = self.buses.show(self.flow.collapse[failed[0]])
            what = f"finds no solution in period {self.periods.show(failed[0])}: the voltage collapses at bus {bus}"
            yield self.fault(what, len(failed), "the feeder can't carry this load")

    def violations(self) -> Iterator[Diagnostic]:
        voltage = self.flow.voltage
        buses = self.buses
        lines = self.lines
        roots = self.roots
        active, reactive = self.supply.real, self.supply.imag
        for side, quantity, keys, values, limit, unit in (
            (-1, "the voltage at bus", buses, voltage, self.column("min_voltage", buses), "p.u."),
            (1, "the voltage at bus", buses, voltage, self.column("max_voltage", buses), "p.u."),
            (1, "the flow on line", lines, self.apparent, self.rating, "kVA"),
            (1, "the current on line", lines, self.current, self.ampacity, "A"),
            (-1, "the supply at bus", roots, active, self.column("min_supply", roots), "kW"),
            (1, "the supply at bus", roots, active, self.grown("max_supply", 1), "kW"),
            (-1, "the reactive supply at bus", roots, reactive, self.grown("min_reactive_supply", -1), "kvar"),
            (1, "the reactive supply at bus", roots, reactive, self.grown("max_reactive_supply", 1), "kvar"),
            (1, "the apparent supply at bus", roots, np.abs(self.supply), self.grown("root_rating", 1), "kVA"),
        ):
            size = np.maximum(
                np.abs(np.nan_to_num(limit, posinf=0, neginf=0)), _SMALLEST_LIMIT * self.base * (unit != "A")
            )
            margin = _VOLTAGE_MARGIN if unit == "p.u." else _SHARE_MARGIN * size
            with np.errstate(all="ignore"):
                excess = np.nan_to_num(side * (values - limit) / margin)
            if broken := int((excess > 1).sum()):
                row, period = map(int, np.unravel_index(excess.argmax(), excess.shape))
                what = (
                    f"puts {quantity} {keys.show(row).replace(', ', '-', len(keys.columns) - 1)} at "
                    f"{values[row, period]:.6g} {unit} in period {self.periods.show(period)}, "
                    f"{'above' if side > 0 else 'below'} its limit of {limit[row, 0]:.6g} {unit}"
                )
                yield self.fault(what, broken, self.cause())

    def grown(self, limit: str, side: int) -> Floats:
        """A root's limit, widened by the capacity that the plan adds."""
        return self.column(limit, self.roots) + side * self.column("added_supply", self.roots)

    def cause(self) -> str:
        if not self.grid.scalar("enforce_limits"):
            return "the plan was made with `enforce_limits = false`"
        if self.grid.scalar("flow") == "socp":
            return (
                "a slack cone hides this with losses that are not real; put a price on `losses`, or tighten the limit"
            )
        return 'LinDistFlow hides this, as it leaves out losses; use `flow = "socp"`, or tighten the limit'

    def fault(self, what: str, count: int, help: str) -> Diagnostic:
        more = f" (and likewise in {count - 1:,} more)" if count > 1 else ""
        instance = self.grid.instance
        return Diagnostic(f"the AC power flow of `{instance.name}` {what}{more}", instance.span, help)
