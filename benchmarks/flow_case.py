"""What the hand-written versions of the flow model share: their flags, their roads and their output."""

from __future__ import annotations

import argparse
import json

from harness import shared

LEVELS = 10
START_LEVEL = 3
PLUGS = 2


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description="Build the flow model by hand.")
    parser.add_argument("--horizon", type=int, default=48)
    parser.add_argument("--solve", action="store_true", help="also solve it; horizon 4 gives -9150.89239")
    parser.set_defaults(roads=shared("bench/flow/roads.csv"))
    return parser.parse_args()


def report(columns: int, rows: int, nonzeros: int | None, objective: float | None) -> None:
    size = {"columns": int(columns), "rows": int(rows), "nonzeros": None if nonzeros is None else int(nonzeros)}
    print(json.dumps({"size": size, "objective": objective}))
