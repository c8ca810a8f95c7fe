"""Electric buses on public timetables and instances, each run as a whole process.

python benchmarks/buses.py fleet        the least fleet without batteries
python benchmarks/buses.py range        Tampa with 280 km of range and no top-up, and with 282 km and top-ups
python benchmarks/buses.py evsp         the five published scheduling instances
python benchmarks/buses.py depot        Tampa from the zip to the report, with a tariff and an OpenDSS feeder
"""

from __future__ import annotations

import csv
import resource
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from harness import EVDSL, SPECS, measure, result, shared, table


def solved(spec: Path, *flags: str, **values: object) -> tuple[Any, list[str]]:
    """The result's JSON, and the wall seconds, CPU seconds and megabytes."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    settings = [part for name, value in values.items() for part in ("--set", f"{name}={value}")]
    run = measure([EVDSL, "solve", spec, "--json", *flags, *settings], repeats=1)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    cpu = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return result(run), [f"{run.seconds:.0f}", f"{cpu:.0f}", f"{run.megabytes:.0f}"]


def rows_of(name: str) -> list[dict[str, str]]:
    with shared(name).open() as file:
        return list(csv.DictReader(file))


def fleet() -> Iterator[list[str]]:
    yield ["Feed", "Trips", "Buses", "Known", "Status"]
    for known in rows_of("data/gtfs/answers.csv"):
        if int(known["bus_trips"]) > 3000 and not known["agency"]:
            found, used = solved(SPECS / "bus_fleet.ev", feed=shared(f"data/gtfs/{known['feed']}"), date=known["date"])
            yield [
                known["feed"],
                known["bus_trips"],
                f"{found['objective']:g}",
                known["min_fleet"],
                found["status"],
                *used,
            ]


def ranges() -> Iterator[list[str]]:
    yield ["Battery", "Top-up", "Buses", "Bound"]
    for battery, top_up in (("437.5 kWh", "false"), ("440 kWh", "true")):
        feed = shared("data/gtfs/hart.zip")
        found, used = solved(
            SPECS / "bus_fleet.ev", feed=feed, date="2018-07-11", garage=6968, battery=battery, top_up=top_up
        )
        yield [battery, top_up, f"{found['objective']:g}", f"{found['bound']:g}", *used]


def evsp() -> Iterator[list[str]]:
    yield ["Instance", "Buses", "Published", "Empty running", "Published", "Bound"]
    for known in rows_of("data/evsp/published.csv"):
        if known["file_included"] == "True":
            found, used = solved(
                SPECS.parents[1] / "specs/evsp.ev", instance=shared(f"data/evsp/{known['instance']}.txt")
            )
            buses = [f"{found['terms']['vehicles']:g}", known["vehicles"]]
            empty = (found["objective"], float(known["routing_cost"]), found["bound"])
            yield [known["instance"], *buses, *(f"{one:.1f}" for one in empty), *used]


def depot() -> Iterator[list[str]]:
    yield ["Buses", "Chargers", "Connection, kW", "Bill, USD", "Unmanaged, USD", "AC faults"]
    files = {
        "feed": "gtfs/hart.zip",
        "rates": "tariffs/sce_tou8_d.json",
        "circuit": "opendss/ckt5/Master_ckt5.dss",
    }
    with tempfile.TemporaryDirectory() as folder:
        found, used = solved(
            SPECS / "bus_depot.ev", "-o", folder, **{name: shared(f"data/{one}") for name, one in files.items()}
        )
        assert Path(folder, "report.html").exists()
    sizes = (found["variables"][name]["rows"][0][0] for name in ("chargers", "connection"))
    bills = found["terms"]["energy"], found["reports"]["yard.unmanaged_cost"]["rows"][0][0]
    yield [*(f"{one:,.0f}" for one in (found["terms"]["size"], *sizes, *bills, len(found["replay_faults"]))), *used]


if __name__ == "__main__":
    parts = {"fleet": fleet, "range": ranges, "evsp": evsp, "depot": depot}
    for part in sys.argv[1:] or parts:
        rows = parts[part]()
        print(table([*next(rows), "Wall s", "CPU s", "MB"], []), flush=True)
        for row in rows:
            print(f"| {' | '.join(row)} |", flush=True)
