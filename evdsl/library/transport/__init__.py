"""What the other families build on: roads, fleets, charging stations, demand and its uncertainty."""

from pathlib import Path

from evdsl.plugins import Family, Hooks

FAMILY = Family(
    Path(__file__).parent,
    components={
        "network": Hooks(),
        "fleet": Hooks(),
        "stations": Hooks(figures=f"{__name__}.figures:stations"),
        "demand": Hooks(),
        "uncertainty": Hooks(),
    },
    readers={
        "central_places": f"{__name__}.centres:central_places",
    },
    helpers={
        "all_places": f"{__name__}.coordinates:all_places",
        "charging_curve": f"{__name__}.equipment:charging_curve",
        "coordinates": f"{__name__}.coordinates:coordinates",
        "declared_columns": "evdsl.library.sources:declared_columns",
        "demand_form": f"{__name__}.demand:demand_form",
        "direct_paths": f"{__name__}.paths:direct_paths",
        "matrix_roads": f"{__name__}.matrix:matrix_roads",
        "pair_demand": f"{__name__}.demand:pair_demand",
        "request_demand": f"{__name__}.demand:request_demand",
        "path_roads": f"{__name__}.paths:path_roads",
        "quickest_paths": f"{__name__}.paths:quickest_paths",
        "road_list": f"{__name__}.roads:road_list",
        "road_nodes": f"{__name__}.roads:road_nodes",
        "station_sites": f"{__name__}.equipment:station_sites",
        "stop_demand": f"{__name__}.demand:stop_demand",
        "straight_roads": f"{__name__}.coordinates:straight_roads",
        "taxi_trips": f"{__name__}.taxi_records:taxi_trips",
        "traffic_times": f"{__name__}.roads:traffic_times",
        "vehicle_kinds": f"{__name__}.equipment:vehicle_kinds",
    },
)
