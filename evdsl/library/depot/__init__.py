"""Charging at a depot: calendars, tariffs, visits, solar panels and stationary storage."""

from pathlib import Path

from evdsl.plugins import Family, Hooks

FAMILY = Family(
    Path(__file__).parent,
    components={
        "calendar": Hooks(replay=f"{__name__}.periods:replay"),
        "clock": Hooks(replay=f"{__name__}.clock:replay"),
        "tariff": Hooks(replay=f"{__name__}.bills:replay", figures=f"{__name__}.bills:figures"),
        "depot": Hooks(
            replay=f"{__name__}.replay:replay", guide=f"{__name__}.guide:guide", figures=f"{__name__}.figures:depot"
        ),
        "solar": Hooks(figures=f"{__name__}.figures:solar"),
        "storage": Hooks(figures=f"{__name__}.figures:storage"),
    },
    readers={
        "resample": f"{__name__}.resample:resample",
    },
    helpers={
        "calendar_periods": f"{__name__}.periods:calendar_periods",
        "clock_labels": f"{__name__}.clock:labels",
        "depot_crowds": f"{__name__}.crowds:depot_crowds",
        "depot_visits": f"{__name__}.stays:depot_visits",
        "solar_profile": f"{__name__}.resample:solar_profile",
        "spec_zone": f"{__name__}.periods:spec_zone",
        "tariff_steps": f"{__name__}.tariff_tables:tariff_steps",
        "tariff_table": f"{__name__}.tariff_tables:tariff_table",
    },
)
