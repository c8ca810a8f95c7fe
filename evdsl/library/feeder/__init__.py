"""Distribution feeders: their files, their flow equations, and the AC power flow that replays a plan."""

from pathlib import Path

from evdsl.plugins import Family, Hooks

FAMILY = Family(
    Path(__file__).parent,
    components={
        "feeder": Hooks(
            replay=f"{__name__}.replay:replay",
            figures=f"{__name__}.figures:figures",
            correction=f"{__name__}.correction:first",
            conflict=f"{__name__}.conflict:reworded",
        ),
        "feeder_expansion": Hooks(),
    },
    readers={
        "feeder_buses": f"{__name__}.tables:feeder_buses",
    },
    helpers={
        "feeder_form": f"{__name__}.tables:feeder_form",
        "feeder_phases": f"{__name__}.tables:feeder_phases",
        "feeder_generators": f"{__name__}.tables:feeder_generators",
        "feeder_lines": f"{__name__}.tables:feeder_lines",
        "polygon_faces": f"{__name__}.tables:polygon_faces",
    },
)
