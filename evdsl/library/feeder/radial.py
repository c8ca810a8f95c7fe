"""The AC power flow of a radial feeder at a plan's loads and lines."""

import numpy as np

from evdsl.ground.view import View
from evdsl.ir.arrays import Array, Floats
from evdsl.ir.keys import Keys
from evdsl.library.feeder import power_flow
from evdsl.library.feeder.periods import by_period
from evdsl.library.feeder.survey import NEAR_COLLAPSE, Survey, line_name, supply_limits


def flow_at(plan: View, share: Floats | float = 1.0) -> power_flow.Flow:
    buses = plan.keys("buses")
    demand = by_period(plan, "net_load", buses) + 1j * by_period(plan, "net_reactive_load", buses)
    return _flow(plan, share * demand, plan.values("circuits", plan.keys("lines")))


def replayed(plan: View) -> power_flow.Flow:
    flow = flow_at(plan)
    if (flow.collapse >= 0).any():
        return flow_at(plan, np.where(flow.collapse >= 0, NEAR_COLLAPSE[-1], 1.0))
    return flow


def own_flow(grid: View) -> power_flow.Flow:
    """With the file's loads alone."""
    buses = grid.keys("buses")
    loads = grid.values("bus.load", buses) + 1j * grid.values("bus.reactive_load", buses)
    demand = np.outer(loads, grid.values("profile", grid.keys("periods")))
    return _flow(grid, demand, np.ones(grid.keys("lines").size))


def _flow(grid: View, demand: Array, circuits: Floats) -> power_flow.Flow:
    buses, lines, base = grid.keys("buses"), grid.keys("lines"), grid.scalar("base_power")
    tail, head = (buses.find(Keys.of(column)) for column in lines.columns)
    network = power_flow.Network(
        tail,
        head,
        impedance=(grid.values("resistance", lines) + 1j * grid.values("reactance", lines)) / circuits,
        charging=grid.values("line.charging", lines) * circuits / base,
        tail_tap=grid.values("line.tail_tap", lines),
        head_tap=grid.values("line.head_tap", lines),
        shunt=(grid.values("bus.shunt_load", buses) - 1j * grid.values("bus.capacitor", buses)) / base,
        set_voltage=grid.values("set_voltage", buses),
    )
    return power_flow.solve(network, demand / base)


def survey(plan: View, flow: power_flow.Flow) -> Survey:
    buses, lines, roots = map(plan.keys, ("buses", "lines", "roots"))
    base = plan.scalar("base_power")

    def column(name: str, keys: Keys) -> Floats:
        return plan.values(name, keys)[:, None]

    def place(name: str, row: int) -> str:
        if name in ("current", "apparent"):
            return line_name(lines, row)
        return f"bus {(buses if name == 'voltage' else roots).show(row)}"

    supply = flow.drawn[buses.find(roots)] * base
    values = {
        "voltage": flow.voltage,
        "apparent": flow.apparent * base,
        "line_flow": flow.apparent * base,
        "current": flow.current * column("base_current", lines),
        "supply": supply.real,
        "reactive_supply": supply.imag,
        "apparent_supply": np.abs(supply),
        "losses": flow.losses[None] * base,
    }
    circuits = column("circuits", lines)
    ratings = {"apparent": column("rating", lines) * circuits, "current": column("ampacity", lines) * circuits}
    lower, upper = supply_limits(plan, plan.values("added_supply", roots))
    return Survey(
        plan,
        values,
        {"voltage": column("min_voltage", buses), **lower},
        {"voltage": column("max_voltage", buses), **ratings, **upper},
        ratings,
        {"voltage": np.arange(buses.size), "current": np.arange(lines.size), "apparent": np.arange(lines.size)},
        place,
        {
            int(period): f": the voltage collapses at bus {buses.show(flow.collapse[period])}"
            for period in np.flatnonzero(flow.collapse >= 0)
        },
    )
