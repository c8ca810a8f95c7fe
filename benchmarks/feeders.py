"""Solve OpenDSS and pandapower feeders: each published hosting capacity, and a day of charging on IEEE 123.

python benchmarks/feeders.py hosting
python benchmarks/feeders.py day
"""

from __future__ import annotations

import argparse
import csv
from collections.abc import Iterator
from pathlib import Path

from harness import EVDSL, SPECS, measure, result, shared, table


def rows_of(path: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def hosting() -> Iterator[list[str]]:
    for folder in (shared("data/opendss"), shared("data/pandapower")):
        files = {row["case"]: row.get("master", f"{row['case']}.json") for row in rows_of(folder / "power_flow.csv")}
        for row in rows_of(folder / "hosting.csv"):
            bus = row["bus"] if row["bus"].isdigit() else f'"{row["bus"]}"'
            values = {"case": folder / files[row["case"]], "buses": f"{{{bus}}}", "file_limits": "false"}
            values["voltage"] = f"[{row['min_voltage_pu']}, 2]"
            flags = [word for name, value in values.items() for word in ("--set", f"{name}={value}")]
            run = measure([EVDSL, "solve", SPECS.parents[1] / "specs/hosting_capacity.ev", "--json", *flags], 1)
            yield [row["case"], row["bus"], f"{result(run)['objective']:.5g}", row["capacity_kw"], f"{run.seconds:.1f}"]


def day() -> Iterator[list[str]]:
    case = shared("data/opendss/ieee123/IEEE123Master.dss")
    for priced in ("false", "true"):
        flags = ["--set", f"case={case}", "--set", f"losses_priced={priced}"]
        run = measure([EVDSL, "solve", SPECS / "charging_day.ev", "--json", *flags], 1)
        found = result(run)
        lowest = found["reports"]["grid.ac_min_voltage"]["rows"][0][-1]
        faults = str(len(found["replay_faults"]))
        yield [priced, f"{found['objective']:.2f}", f"{lowest:.6f}", faults, f"{run.seconds:.1f}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["hosting", "day"])
    if parser.parse_args().study == "hosting":
        print(table(["Feeder", "Bus", "kW", "By bisection", "Seconds"], list(hosting())))
    else:
        print(table(["Losses priced", "EUR", "Lowest voltage", "AC faults", "Seconds"], list(day())))
