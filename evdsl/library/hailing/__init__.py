"""Ride hailing: cars and riders on a time-expanded road network, and simple policies to compare with."""

from pathlib import Path

from evdsl.plugins import Family, Hooks

FAMILY = Family(
    Path(__file__).parent,
    components={
        "hailing": Hooks(replay=f"{__name__}.dispatch:replay", figures=f"{__name__}.figures:figures"),
    },
    helpers={
        "hailing_policy": f"{__name__}.policies:hailing_policy",
        "mistaken_requests": f"{__name__}.rides:mistaken_requests",
        "ride_legs": f"{__name__}.rides:ride_legs",
        "ride_paths": f"{__name__}.rides:ride_paths",
        "ride_requests": f"{__name__}.rides:ride_requests",
    },
)
