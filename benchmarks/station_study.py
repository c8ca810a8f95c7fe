"""Rebuild the station-planning paper's default case, and the studies that its text announces, from the shipped spec."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from harness import table

import evdsl
from evdsl.output.folder import write_folder

SPEC = Path(__file__).resolve().parents[1] / "specs/station_planning.ev"
HEADER = ("Case", "Satisfied", "Unsatisfied", "Score", "Road cost", "Grid cost", "Sites", "Lines", "Objective")
PAPER = ("The paper's default", "384", "84", "5,015", "4,977", "4,564", "", "", "")
# Plans with a dozen lines or more take far longer with losses.
LOSSLESS = {"flow": "lindistflow"}
STUDIES = {
    "Autonomous drivers": {"drivers": "autonomous"},
    "alpha = 0.5": {"alpha": 0.5},
    "alpha = 4": {"alpha": 4},
    "beta = 0.25": {"beta": 0.25},
    "beta = 4": {"beta": 4},
    "K = 0": {"K": 0},
    "K = 1": {"K": 1},
    "LinDistFlow": LOSSLESS,
    "LinDistFlow, voltage within 5 %": LOSSLESS | {"voltage": "[0.95, 1.05]"},
}


def row(case: str, result: evdsl.Result) -> list[str]:
    if not result.has_plan:
        return [case, result.status, *[""] * (len(HEADER) - 2)]
    figure = {name: series.values.sum() for name, series in result.reports.items() if "." not in name}
    remarks = [f"gap {result.gap:.1%}"] * (result.status != "optimal") + ["fails on AC"] * bool(result.replay_faults)
    return [
        ", ".join([case, *remarks]),
        *(f"{figure[name]:,.0f}" for name in ("satisfied", "unsatisfied", "score")),
        *(f"{figure[name] / 1000:,.0f}" for name in ("road_cost", "grid_cost")),
        *(f"{figure[name]:.0f}" for name in ("open_sites", "added_lines")),
        f"{result.objective / 1000:,.0f}",
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=24, help="scenarios in the studies; the default case has 108 too")
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE", help="such as roads=FILE")
    parser.add_argument("--out", type=Path, help="a folder for the default case's report: the paper's Figure 2")
    flags = parser.parse_args()
    spec = evdsl.load(SPEC, dict(one.split("=", 1) for one in flags.set))

    def show(case: str, **values: object) -> evdsl.Result:
        result = spec.with_values(**values).solve(time_limit=300, brief=True)
        print(f"| {' | '.join(row(case, result))} |", flush=True)
        return result

    print(f"Costs are in kUSD.\n\n{table(HEADER, [PAPER])}")
    default = show("Our default")
    if flags.out:
        write_folder(default, flags.out)
    show(f"With {flags.days} scenarios", days=flags.days)
    for case, values in STUDIES.items():
        show(case, days=flags.days, **values)
    with TemporaryDirectory() as folder:
        write_folder(show("Without the feeder", days=flags.days, connected=False), Path(folder))
        served = str(Path(folder, "served.csv"))
        show("The same stations, then a LinDistFlow feeder", days=flags.days, promised=served, **LOSSLESS)
    print(
        f"\n{default.frame('capacity').round().to_string(index=False)}\n\n{default.frame('lines').to_string(index=False)}"
    )
    return int(not default.has_plan or bool(default.replay_faults))


if __name__ == "__main__":
    sys.exit(main())
