"""Vehicle routing with loads, time windows and charging."""

from pathlib import Path

from evdsl.plugins import Family, Hooks

FAMILY = Family(
    Path(__file__).parent,
    components={
        "routing": Hooks(
            replay=f"{__name__}.routes:replay",
            guide=f"{__name__}.guide:RoutingGuide",
            figures=f"{__name__}.figures:figures",
            preferences=f"{__name__}.timing:preferences",
            conflict=f"{__name__}.conflict:reworded",
        ),
    },
    readers={
        "evrptw": f"{__name__}.evrptw:read_evrptw",
        "pdptw": f"{__name__}.files:read_pdptw",
        "vrp": f"{__name__}.files:read_vrp",
    },
    helpers={
        "routing_clusters": f"{__name__}.tables:read_clusters",
        "routing_legs": f"{__name__}.tables:read_legs",
        "routing_visits": f"{__name__}.tables:read_visits",
        "routing_waits": f"{__name__}.tables:read_waits",
        "pair_names": f"{__name__}.names:pair_names",
        "request_ends": f"{__name__}.names:request_ends",
    },
)
