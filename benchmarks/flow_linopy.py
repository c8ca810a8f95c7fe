"""The flow model in linopy's sparse mode: masked variables, shifts and grouped sums."""

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from flow_case import LEVELS, PLUGS, START_LEVEL, arguments, report


def build(table: pd.DataFrame, horizon: int) -> linopy.Model:
    linopy.options["semantics"] = "v1"
    model = linopy.Model(sparse=True)
    road = table.rename_axis("road").to_xarray()
    nodes = pd.Index(np.unique(table["tail"]), name="n")
    periods, levels = pd.RangeIndex(1, horizon + 1, name="t"), pd.RangeIndex(LEVELS, name="l")
    node, period, level = xr.DataArray(nodes), xr.DataArray(periods), xr.DataArray(levels)

    departs = road["steps"] + period <= horizon
    roads = road.indexes["road"]
    move = model.add_variables(0, coords=[roads, periods, levels], mask=departs & (level >= road["drain"]), name="move")
    wait = model.add_variables(0, coords=[nodes, periods, levels], name="wait")
    plugged = (node % 10 == 0) & (period < horizon)
    charge = model.add_variables(0, coords=[nodes, periods, levels], mask=plugged & (level < LEVELS - 1), name="charge")

    # Each road has its own shift in time and level, so one vectorised look-up finds the moves that arrive.
    left_at, left_with = period - road["steps"], level + road["drain"]
    labels = move.labels.values[
        np.arange(len(roads))[:, None, None],
        left_at.transpose("road", "t").values.clip(1)[:, :, None] - 1,
        left_with.transpose("road", "l").values.clip(max=LEVELS - 1)[:, None, :],
    ]
    arrived = move.labels.copy(data=labels).where((left_at >= 1) & (left_with < LEVELS), -1)
    arriving = linopy.Variable(move.data.assign(labels=arrived), model, "move")

    moving = move.fillna(0)
    leaves = moving.groupby(road["tail"].rename("n")).sum()
    arrives = arriving.fillna(0).groupby(road["head"].rename("n")).sum()
    stays = wait - wait.shift(t=1).fillna(0) + charge.fillna(0) - charge.shift(t=1, l=1).fillna(0)
    supply = ((period == 1) & (level == START_LEVEL)).astype(float)
    model.add_constraints(leaves - arrives + stays == supply, name="balance")
    model.add_constraints(moving.sum("l") <= road["limit"], mask=departs, name="road_limit")
    model.add_constraints(charge.fillna(0).sum("l") <= PLUGS, mask=plugged, name="plugs")

    worth = 2 * level + 10 * (node % 7 == 0)
    model.add_objective((moving * road["miles"]).sum() - (wait.sel(t=horizon, drop=True) * worth).sum())
    return model


if __name__ == "__main__":
    flags = arguments()
    built = build(pd.read_csv(flags.roads), flags.horizon)
    nonzeros = None
    if flags.solve:
        # Counting assembles the whole matrix, which a timed run should not pay for.
        nonzeros = built.matrices.A.nnz
        built.solve("highs", io_api="direct", output_flag=False)
    report(built.nvars, built.ncons, nonzeros, built.objective.value)
