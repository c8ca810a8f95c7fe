"""A depot of 40 vans in 15-minute periods: a month with 20 plugs, and a year with a plug for each van.

    python benchmarks/depot_scale.py [month] [year] [year-direct] [--seed N] [--time-limit SECONDS]

The visits are synthetic, and differ from night to night. The tariff is Southern California Edison's TOU-8 D.
"""

from __future__ import annotations

import argparse
import tempfile
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from harness import EVDSL, measure, result, shared, table

VANS, PLUGS = 40, 20
SPEC = """
param plugs = none
calendar days {{ from = "{first}", until = "{last}", step = 15 min, zone = "America/Los_Angeles" }}
tariff bill {{ calendar = days, file = "{tariff}" }}
depot yard {{ calendar = days, tariff = bill, visits = "visits.csv", power = 11 kW, plugs = plugs }}
minimize cost: bill.total
"""


def write_case(folder: Path, first: datetime, last: datetime, seed: int) -> Path:
    """Each van is back between 16:00 and 20:00, leaves between 05:00 and 08:00, and needs 20 to 55 kWh."""
    generator = np.random.default_rng(seed)
    lines = ["name,arrives,leaves,need"]
    for day in range((last - first).days - 1):
        for van in range(1, VANS + 1):
            back, away = (
                first + timedelta(days=day, minutes=int(generator.integers(60 * a, 60 * b)))
                for a, b in ((16, 20), (29, 32))
            )
            lines.append(f"van {van},{back:%Y-%m-%d %H:%M},{away:%Y-%m-%d %H:%M},{generator.uniform(20, 55):.1f}")
    (folder / "visits.csv").write_text("\n".join(lines))
    tariff = shared("data/tariffs/sce_tou8_d.json").as_posix()
    (folder / "depot.ev").write_text(SPEC.format(first=first.date(), last=last.date(), tariff=tariff))
    return folder / "depot.ev"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=["month", "year"])
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--time-limit", default="50")
    options = parser.parse_args()
    month, year = (datetime(2019, 11, 1), datetime(2019, 12, 1)), (datetime(2019, 1, 1), datetime(2020, 1, 1))
    runs = {
        "month": [
            ("Month, a plug each", month, []),
            (f"Month, {PLUGS} plugs", month, ["--set", f"plugs={PLUGS}", "--time-limit", options.time_limit]),
        ],
        "year": [("Year, a plug each", year, [])],
        "year-direct": [("Year, `--method direct`", year, ["--method", "direct", "--backend", "highs"])],
    }
    rows = []
    for title, span, flags in (run for case in options.cases for run in runs[case]):
        with tempfile.TemporaryDirectory() as folder:
            run = measure([EVDSL, "solve", write_case(Path(folder), *span, options.seed), "--json", *flags], repeats=1)
        found = result(run)
        figures = (
            f"{found['objective']:,.2f}",
            f"{100 * found['gap']:.2f} %",
            f"{run.seconds:.1f} s",
            f"{run.megabytes:,.0f} MB",
        )
        rows.append([title, f"{found['size']['columns']:,}", *figures])
    print(table(["Case", "Columns", "Bill [USD]", "Gap", "Time", "Memory"], rows))


if __name__ == "__main__":
    main()
