"""Solve synthetic specs with continuous products as evdsl does, and by SCIP alone on the same compiled model."""

from __future__ import annotations

import argparse
import sys
import time
from contextlib import nullcontext
from unittest.mock import patch

from harness import SPECS, table

import evdsl
from evdsl import plugins
from evdsl.ir.assembly import assemble
from evdsl.ir.backend import Limits, Outcome
from evdsl.ir.problem import Goal, Problem
from evdsl.solving.bilinear import refinement
from evdsl.solving.bilinear.products import with_factor_columns


def scip_alone(problem: Problem, goal: Goal, limits: Limits, *_: object) -> Outcome:
    widened, products, _ = with_factor_columns(problem)
    session = plugins.backend("scip").load(assemble(widened, goal))
    session.add_products(products.result, products.factors[products.left], products.factors[products.right])
    found = session.solve(limits)
    return Outcome(found.ending, None if found.point is None else found.point[: problem.width], found.bound)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--time-limit", type=float, default=12)
    seconds, rows, agree = parser.parse_args().time_limit, [], True
    for path in sorted((SPECS / "global").glob("*.ev")):
        cells, optima = [], []
        for way in (nullcontext(), patch.object(refinement, "refine", scip_alone)):
            began = time.perf_counter()
            with way:
                result = evdsl.load(path).solve(time_limit=seconds, brief=True)
            proven = result.status == "optimal"
            optima += [result.objective] if proven else []
            unproven = "no plan" if result.gap is None else f"gap {result.gap:.1%}"
            cells.append(f"{time.perf_counter() - began:.1f} s" if proven else unproven)
        agree &= not optima or max(optima) - min(optima) <= 2e-4 * abs(optima[0])
        rows.append([path.stem, *cells])
    print(table(["Spec", "evdsl", "SCIP alone"], rows))
    return 0 if agree else "the optima disagree"


if __name__ == "__main__":
    sys.exit(main())
