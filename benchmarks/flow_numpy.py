"""The flow model as index arithmetic in NumPy, loaded into HiGHS column by column."""

import highspy
import numpy as np
from flow_case import LEVELS, PLUGS, START_LEVEL, arguments, report


def build(roads: np.ndarray, horizon: int) -> highspy.Highs:
    nodes = np.unique(roads["tail"])
    stations = np.flatnonzero(nodes % 10 == 0)
    tail, head = np.searchsorted(nodes, roads["tail"]), np.searchsorted(nodes, roads["head"])
    steps, drain = roads["steps"], roads["drain"]
    # Periods count from 0 here.
    balance = np.arange(len(nodes) * horizon * LEVELS, dtype=np.int32).reshape(len(nodes), horizon, LEVELS)
    road, period = np.nonzero(np.arange(horizon) + steps[:, None] < horizon)
    departure, level = np.nonzero(np.arange(LEVELS) >= drain[road, None])
    r, t = road[departure], period[departure]
    plugs = balance.size + len(road) + np.arange(len(stations) * (horizon - 1))

    # A column leaves one balance row, enters another, and may count against a limit; -1 marks no entry.
    move = balance[tail[r], t, level], balance[head[r], t + steps[r], level - drain[r]], balance.size + departure
    later = np.full_like(balance, -1)
    later[:, :-1] = balance[:, 1:]
    wait = balance.ravel(), later.ravel(), np.full(balance.size, -1)
    charge = balance[stations, :-1, :-1].ravel(), balance[stations, 1:, 1:].ravel(), np.repeat(plugs, LEVELS - 1)
    entries = np.concatenate([np.stack(family, axis=1, dtype=np.int32) for family in (move, wait, charge)])
    present = entries >= 0
    values = np.broadcast_to([1.0, -1.0, 1.0], entries.shape)[present]
    counts = present.sum(axis=1, dtype=np.int32)

    position = np.zeros(balance.shape)
    position[:, -1] = -(2 * np.arange(LEVELS) + 10 * (nodes[:, None] % 7 == 0))
    cost = np.concatenate([roads["miles"][r], position.ravel(), np.zeros(len(charge[0]))])
    supply = np.zeros(balance.shape)
    supply[:, 0, START_LEVEL] = 1
    upper = np.concatenate([supply.ravel(), roads["limit"][road], np.full(len(plugs), PLUGS)])
    lower = np.where(np.arange(len(upper)) < balance.size, upper, -np.inf)

    highs = highspy.Highs()
    highs.silent()
    size = len(cost)
    highs.passModel(
        size,
        len(upper),
        len(values),
        int(highspy.MatrixFormat.kColwise),
        int(highspy.ObjSense.kMinimize),
        0.0,
        cost,
        np.zeros(size),
        np.full(size, np.inf),
        lower,
        upper,
        np.cumsum(counts, dtype=np.int32) - counts,
        entries[present],
        values,
        np.zeros(size, np.int32),
    )
    return highs


if __name__ == "__main__":
    flags = arguments()
    model = build(np.genfromtxt(flags.roads, delimiter=",", names=True, dtype=None), flags.horizon)
    if flags.solve:
        model.run()
    report(model.getNumCol(), model.getNumRow(), model.getNumNz(), model.getObjectiveValue() if flags.solve else None)
