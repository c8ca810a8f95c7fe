"""Buses on a timetable: its trips, the blocks that drive them, and the stays that those leave for charging."""

from pathlib import Path

from evdsl.plugins import Family, Hooks

FAMILY = Family(
    Path(__file__).parent,
    components={
        "timetable": Hooks(),
        "blocks": Hooks(
            replay=f"{__name__}.replay:replay",
            guide=f"{__name__}.guide:BlocksGuide",
            figures=f"{__name__}.figures:figures",
            preferences=f"{__name__}.guide:preferences",
        ),
        "stays": Hooks(),
    },
    readers={
        "evsp": f"{__name__}.evsp:read_evsp",
    },
    helpers={
        "block_bound": f"{__name__}.tables:block_bound",
        "block_day": f"{__name__}.tables:block_day",
        "block_depots": f"{__name__}.places:block_depots",
        "block_links": f"{__name__}.tables:block_links",
        "block_moments": f"{__name__}.tables:block_moments",
        "block_pools": f"{__name__}.tables:block_pools",
        "block_stays": f"{__name__}.stays:block_stays",
        "block_trips": f"{__name__}.tables:block_trips",
        "station_loads": f"{__name__}.stays:station_loads",
        "timetable_stops": f"{__name__}.timetable:timetable_stops",
        "timetable_trips": f"{__name__}.timetable:timetable_trips",
    },
)
