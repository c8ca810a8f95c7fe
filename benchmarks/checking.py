"""Time `evdsl check`: on the shuttle spec beside Python's own start-up, and on specs that are long or only brackets."""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from harness import EVDSL, like_for_like, measure, table

ROOT = Path(__file__).resolve().parents[1]
BASELINE = "import numpy, scipy.sparse, lark"
GOAL = 3
STATEMENTS = 20_000
LONG_SPECS = {
    "params": lambda k: [f"param p{k} = {f'p{k - 1} + 1' if k else 0}"],
    "variables and linear constraints": lambda k: [
        f"var x{k} in [0, {k + 1}]",
        f"constraint c{k}: x{k} + 2 * x{k // 2} <= {k + 3}",
    ],
    "statements over 24 periods": lambda k: [
        f"var x{k}[1..24]: kW in [0, {k + 1}]",
        f"constraint c{k}[t in 1..24]: x{k}[t] - (x{k}[t - 1] ?? 0) <= {k} kW",
    ],
}


def refusal_seconds(path: Path) -> float:
    began = time.perf_counter()
    done = subprocess.run([EVDSL, "check", path], capture_output=True, text=True, check=False)
    if "nested too deeply" not in done.stderr:
        raise SystemExit(f"the brackets were not refused: {done.stderr[:200]}")
    return time.perf_counter() - began


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=7, help="runs of each short command; the quickest counts")
    parser.add_argument("--against", type=Path, help="a checkout of another version, to time the long specs there too")
    flags = parser.parse_args()
    repeats, ratios = flags.repeats, []
    like_for_like()
    shuttle = [EVDSL, "check", ROOT / "specs/shuttle_routing.ev"]
    with TemporaryDirectory() as folder:
        os.environ["XDG_CACHE_HOME"], path = folder, Path(folder, "spec.ev")
        first = measure(shuttle, 1).seconds
        pairs = [
            [measure(one, 1).seconds for one in ([sys.executable, "-c", BASELINE], shuttle)] for _ in range(repeats)
        ]
        baseline, ours = map(min, zip(*pairs))
        rows = {f"python -c '{BASELINE}'": baseline, "The shuttle spec": ours, "The same, with an empty cache": first}
        for title, lines in LONG_SPECS.items():
            path.write_text("\n".join(line for k in range(STATEMENTS // len(lines(0))) for line in lines(k)))
            rows[f"{STATEMENTS:,} {title}"] = measure([EVDSL, "check", path], 1).seconds
            if flags.against:
                theirs = measure([sys.executable, flags.against / "cli.py", "check", path], 1).seconds
                ratios.append([title, f"{theirs:.2f}", f"{theirs / rows[f'{STATEMENTS:,} {title}']:.2f}"])
        path.write_text("report r = " + "(" * 50_000 + "1" + ")" * 50_000)
        rows["100 kB of brackets, refused"] = refusal_seconds(path)
    print(table(["Whole process", "Seconds"], [[name, f"{seconds:.2f}"] for name, seconds in rows.items()]))
    if ratios:
        print("", table(["The other version", "Seconds", "Times ours"], ratios), sep="\n")
    print(f"\nThe shuttle spec takes {ours / baseline:.2f} times the imports; the goal is at most {GOAL}.")
    return 0 if ours <= GOAL * baseline else 1


if __name__ == "__main__":
    sys.exit(main())
