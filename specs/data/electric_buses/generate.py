"""Write the synthetic GTFS feed in `feed/`: three bus lines through one town centre, on weekdays and at weekends."""

import math
from pathlib import Path

CENTRE = (47.0, 9.0)
# Each line's outer terminal, its direction in degrees, its length in km, and the minutes that a trip takes.
LINES = {"1": ("Hillside", 80, 13, 42), "2": ("Harbour", 200, 16, 50), "3": ("Airport", 330, 21, 52)}
# From, until, and the minutes between two trips.
HEADWAYS = {"weekday": [(5, 7, 40), (7, 9, 20), (9, 16, 40), (16, 18, 20), (18, 23, 60)], "weekend": [(7, 22, 60)]}
KM_PER_DEGREE = 111.2


def point(direction: float, along: float, aside: float = 0) -> str:
    east = along * math.cos(math.radians(direction)) - aside * math.sin(math.radians(direction))
    north = along * math.sin(math.radians(direction)) + aside * math.cos(math.radians(direction))
    longitude = CENTRE[1] + east / KM_PER_DEGREE / math.cos(math.radians(CENTRE[0]))
    return f"{CENTRE[0] + north / KM_PER_DEGREE:.5f},{longitude:.5f}"


def clock(minutes: int) -> str:
    return f"{minutes // 60:02}:{minutes % 60:02}:00"


files = {
    "agency": ["agency_name,agency_url,agency_timezone", "Synthetic Transit,https://example.org,Europe/Zurich"],
    "calendar": [
        "service_id,monday,tuesday,wednesday,thursday,friday,saturday,sunday,start_date,end_date",
        "weekday,1,1,1,1,1,0,0,20250101,20251231",
        "weekend,0,0,0,0,0,1,1,20250101,20251231",
    ],
    "stops": ["stop_id,stop_name,stop_lat,stop_lon", f"Centre,Centre,{point(0, 0)}"],
    "routes": ["route_id,route_short_name,route_type"],
    "shapes": ["shape_id,shape_pt_lat,shape_pt_lon,shape_pt_sequence"],
    "trips": ["route_id,service_id,trip_id,shape_id"],
    "stop_times": ["trip_id,arrival_time,departure_time,stop_id,stop_sequence"],
    "frequencies": ["trip_id,start_time,end_time,headway_secs"],
}
for number, (line, (terminal, direction, length, minutes)) in enumerate(LINES.items()):
    files["stops"].append(f"{terminal},{terminal},{point(direction, length)}")
    files["routes"].append(f"{line},{line},3")
    bends = [point(direction, length * share, aside) for share, aside in ((0, 0), (0.3, 2), (0.7, -2), (1, 0))]
    for way, step, offset in (("out", 1, 5 * number), ("in", -1, 5 * number + 20)):
        files["shapes"] += [f"{line}{way},{bend},{k}" for k, bend in enumerate(bends[::step], 1)]
        for service, spells in HEADWAYS.items():
            trip = f"{line}{way}" + "-weekend" * (service == "weekend")
            files["trips"].append(f"{line},{service},{trip},{line}{way}")
            for k, stop in enumerate(("Centre", terminal)[::step]):
                files["stop_times"].append(f"{trip},{clock(k * minutes)},{clock(k * minutes)},{stop},{k + 1}")
            for first, last, headway in spells:
                files["frequencies"].append(
                    f"{trip},{clock(60 * first + offset)},{clock(60 * last + offset)},{60 * headway}"
                )

folder = Path(__file__).with_name("feed")
folder.mkdir(exist_ok=True)
for name, lines in files.items():
    (folder / f"{name}.txt").write_text("\n".join(lines) + "\n")
