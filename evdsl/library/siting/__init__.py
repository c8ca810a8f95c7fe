"""Where to build stations, and which of them drivers choose."""

from pathlib import Path

from evdsl.plugins import Family, Hooks

FAMILY = Family(
    Path(__file__).parent,
    components={
        "siting": Hooks(figures=f"{__name__}.figures:figures"),
        "driver_choice": Hooks(),
    },
)
