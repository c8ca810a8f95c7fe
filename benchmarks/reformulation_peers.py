"""The rows of specs/{products,implications,cones}.ev, reformulated by hand in linopy and CVXPY."""

import argparse
import json
import time
from importlib import import_module

import numpy as np


def switched(size: int, lowest: float):
    """A linopy model with the variables and objective that both linear cases have."""
    import linopy
    import pandas as pd
    import xarray as xr

    linopy.options["semantics"] = "v1"
    model, index = linopy.Model(sparse=True), pd.RangeIndex(1, size + 1, name="i")
    i = xr.DataArray(index)
    cap = 5.0 + i % 7
    on = model.add_variables(coords=[index], binary=True, name="on")
    amount = model.add_variables(lowest, cap, name="amount")
    model.add_objective(((1 + i % 3) * on).sum() + amount.sum())
    return model, on, amount, cap


def products(size: int):
    model, on, amount, cap = switched(size, 1)
    delivered = model.add_variables(coords=cap.coords, name="delivered")
    model.add_constraints(delivered - cap * on <= 0, name="off_above")
    model.add_constraints(delivered - on >= 0, name="off_below")
    model.add_constraints(delivered - amount - on <= -1, name="on_above")
    model.add_constraints(delivered - amount - cap * on >= -cap, name="on_below")
    model.add_constraints(delivered.sum() == 3 * size, name="demand")
    return model


def implications(size: int):
    model, on, amount, cap = switched(size, 0)
    model.add_constraints(amount - (cap - 1) * on <= 1, name="idle")
    model.add_constraints(amount.sum() >= 3 * size, name="demand")
    return model


def cones(size: int):
    import cvxpy as cp

    i = np.arange(1, size + 1)
    x, y, distance = (cp.Variable(size) for _ in range(3))
    near = cp.SOC(distance, cp.vstack([x - i % 7, y - i % 5]), axis=0)
    return cp.Problem(cp.Minimize((1 + i % 3) @ distance), [near, cp.sum(x) + cp.sum(y) == 3 * size])


CASES = {"products": (products, "linopy"), "implications": (implications, "linopy"), "cones": (cones, "cvxpy")}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=CASES)
    parser.add_argument("--size", type=int, default=100_000)
    parser.add_argument("--solve", action="store_true")
    parser.add_argument("--warm", action="store_true", help="first build a small one, to pay for lazy imports")
    parser.add_argument("--matrices", action="store_true", help="CVXPY is lazy: go on to the solver's matrices")
    parser.add_argument("--spec", help="build this spec with evdsl instead, to time it under the same conditions")
    flags = parser.parse_args()
    build, library = CASES[flags.case]
    import_module(library)
    if flags.spec:
        from evdsl.api import load

        def build(size: int):
            return load(flags.spec, {"size": size}).compile(library).native

    if flags.warm:
        build(10)
    began = time.perf_counter()
    built = build(flags.size)
    if flags.matrices:
        built.get_problem_data("CLARABEL")
    answer = {"seconds": time.perf_counter() - began}
    if flags.solve and library == "linopy":
        built.solve("highs", io_api="direct", output_flag=False, mip_rel_gap=0)
        answer["objective"] = built.objective.value
    elif flags.solve:
        answer["objective"] = built.solve("CLARABEL")
    print(json.dumps(answer))
