"""Shared taxis: a day's battery plan, and the simulation of a day."""

from pathlib import Path

from evdsl.plugins import Family, Hooks

FAMILY = Family(
    Path(__file__).parent,
    components={
        "battery_rules": Hooks(),
        "battery_graph": Hooks(figures=f"{__name__}.figures:battery_day"),
        "battery_balance": Hooks(figures=f"{__name__}.figures:battery_day"),
        "taxi_simulation": Hooks(simulator=f"{__name__}.simulation.day:simulate"),
    },
)
