"""Distribution feeders: their files, their flow equations, and the AC power flow that replays a plan."""

from pathlib import Path

from evdsl.plugins import Family, Hooks

FAMILY = Family(
    Path(__file__).parent,
    components={
        "feeder": Hooks(replay=f"{__name__}.replay:replay", figures=f"{__name__}.figures:figures"),
        "feeder_expansion": Hooks(),
    },
    readers={
        "feeder_buses": f"{__name__}.tables:feeder_buses",
    },
    helpers={
        "feeder_generators": f"{__name__}.tables:feeder_generators",
        "feeder_lines": f"{__name__}.tables:feeder_lines",
        "polygon_faces": f"{__name__}.tables:polygon_faces",
    },
)
