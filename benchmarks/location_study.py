"""Rebuild the location-routing paper's study from the shipped spec: what forbidding field charging costs."""

from __future__ import annotations

import argparse
import sys
import time
from pathlib import Path

from harness import table

import evdsl
from evdsl.output.report.result import report

SPEC = Path(__file__).resolve().parents[1] / "specs/location_routing.ev"
ALLOWED_SECONDS = 120


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--customers", type=int, nargs="+", default=[8, 100])
    parser.add_argument("--out", type=Path, help="a folder for the reports, whose maps are the paper's Figure 1")
    flags = parser.parse_args()
    rows, slow = [], 0
    for customers in flags.customers:
        costs = []
        for charging in (True, False):
            began = time.monotonic()
            found = evdsl.load(SPEC, {"customers": customers, "field_charging": charging}).solve(brief=True)
            seconds = time.monotonic() - began
            if not found.has_plan:
                raise SystemExit(f"no plan for {customers} customers: {found.status}")
            slow += seconds > ALLOWED_SECONDS
            costs.append(found.objective)
            trucks, sites = found.reports["vehicles"].values.item(), len(found.reports["opened"].values)
            bound = "none" if found.bound is None else f"{found.bound:.2f}"
            change = "" if charging else f"{costs[1] / costs[0] - 1:+.1%}"
            cells = [customers, "yes" if charging else "no", f"{trucks:g}", sites, f"{costs[-1]:.2f}", change, bound]
            rows.append([*map(str, cells), f"{seconds:.0f}"])
            if flags.out:
                flags.out.mkdir(parents=True, exist_ok=True)
                (flags.out / f"{customers}_{cells[1]}.html").write_text(report(found), "utf-8")
    print(
        table(["Customers", "Field charging", "Trucks", "Sites", "Cost, USD", "Change", "Bound, USD", "Seconds"], rows)
    )
    print("\nWithout field charging, the paper's one case takes a further truck and costs 21 % more.")
    return int(slow > 0)


if __name__ == "__main__":
    sys.exit(main())
