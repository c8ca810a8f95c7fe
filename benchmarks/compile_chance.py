"""Compile chance constraints beside the same rows with certain values."""

from __future__ import annotations

import argparse
import sys

from harness import EVDSL, SPECS, measure, result, table

MOST_TIMES = 3


def seconds(rows: int, coefficients: str, uncertain: bool, repeats: int) -> tuple[float, float]:
    """The quickest compile, as evdsl reports it, and the quickest whole process."""
    values = {"rows": rows, "coefficients": coefficients, "uncertain": int(uncertain)}
    settings = [f"--set={name}={value}" for name, value in values.items()]
    command = [str(EVDSL), "compile", str(SPECS / "chance_rows.ev"), "--backend", "highs", "--json", *settings]
    runs = [measure(command, 1) for _ in range(repeats)]
    if result(runs[0])["size"]["rows"] < rows:
        raise SystemExit(f"the model with {values} has fewer than {rows} rows")
    return min(result(run)["seconds"]["compile"] for run in runs), min(run.seconds for run in runs)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3, help="runs of each command; the quickest counts")
    parser.add_argument("--rows", type=int, default=100_000)
    flags = parser.parse_args()
    lines, met = [], []
    for coefficients in ("constant", "one_binary", "two_binaries"):
        times = [seconds(flags.rows, coefficients, uncertain, flags.repeats) for uncertain in (False, True)]
        for part, certain, chance in zip(("compile", "whole process"), *times):
            met.append(chance <= MOST_TIMES * certain)
            figures = [f"{certain:.3f}", f"{chance:.3f}", f"{chance / certain:.1f}"]
            lines.append([coefficients, part, *figures, "yes" if met[-1] else "no"])
    print(table(["Coefficients", "Timed", "Certain, s", "Chance, s", "Ratio", f"At most {MOST_TIMES}"], lines))
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
