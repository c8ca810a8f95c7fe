"""The flow model in Pyomo, with sparse index sets and each column's rows gathered in one pass."""

import csv
from collections import defaultdict
from pathlib import Path

import pyomo.environ as pyo
from flow_case import LEVELS, PLUGS, START_LEVEL, arguments, report
from pyomo.common.gc_manager import PauseGC
from pyomo.repn import generate_standard_repn


def build(path: Path, horizon: int) -> pyo.ConcreteModel:
    with path.open() as file:
        roads = {(int(row["tail"]), int(row["head"])): row for row in csv.DictReader(file)}
    steps, drain = ({key: int(row[field]) for key, row in roads.items()} for field in ("steps", "drain"))
    miles, limit = ({key: float(row[field]) for key, row in roads.items()} for field in ("miles", "limit"))
    nodes = sorted({i for i, _ in roads})
    departures = [(i, j, t) for i, j in roads for t in range(1, horizon - steps[i, j] + 1)]
    plugged = [(n, t) for n in nodes if n % 10 == 0 for t in range(1, horizon)]
    states = [(n, t, level) for n in nodes for t in range(1, horizon + 1) for level in range(LEVELS)]

    model = pyo.ConcreteModel()
    moves = [(i, j, t, level) for i, j, t in departures for level in range(drain[i, j], LEVELS)]
    model.move = pyo.Var(moves, domain=pyo.NonNegativeReals)
    model.wait = pyo.Var(states, domain=pyo.NonNegativeReals)
    charges = [(n, t, level) for n, t in plugged for level in range(LEVELS - 1)]
    model.charge = pyo.Var(charges, domain=pyo.NonNegativeReals)

    leaving, arriving, on_road, driving = defaultdict(list), defaultdict(list), defaultdict(list), []
    for (i, j, t, level), move in model.move.items():
        leaving[i, t, level].append(move)
        arriving[j, t + steps[i, j], level - drain[i, j]].append(move)
        on_road[i, j, t].append(move)
        driving.append(miles[i, j] * move)
    for family, gain in ((model.wait, 0), (model.charge, 1)):
        for (n, t, level), stay in family.items():
            leaving[n, t, level].append(stay)
            arriving[n, t + 1, level + gain].append(stay)

    def balance(_, n, t, level):
        return sum(leaving[n, t, level]) - sum(arriving[n, t, level]) == int(t == 1 and level == START_LEVEL)

    def plugs(model, n, t):
        return sum(model.charge[n, t, level] for level in range(LEVELS - 1)) <= PLUGS

    model.balance = pyo.Constraint(states, rule=balance)
    model.road_limit = pyo.Constraint(list(on_road), rule=lambda _, i, j, t: sum(on_road[i, j, t]) <= limit[i, j])
    model.plugs = pyo.Constraint(plugged, rule=plugs)
    position = pyo.quicksum(
        (2 * level + 10 * (n % 7 == 0)) * model.wait[n, horizon, level] for n in nodes for level in range(LEVELS)
    )
    model.cost = pyo.Objective(expr=pyo.quicksum(driving) - position)
    return model


if __name__ == "__main__":
    flags = arguments()
    with PauseGC():
        built = build(flags.roads, flags.horizon)
    nonzeros = objective = None
    if flags.solve:
        # Counting walks every expression, which a timed run should not pay for.
        rows = built.component_data_objects(pyo.Constraint)
        nonzeros = sum(len(generate_standard_repn(row.body).linear_vars) for row in rows)
        pyo.SolverFactory("appsi_highs").solve(built)
        objective = pyo.value(built.cost)
    columns, count = (sum(map(len, built.component_objects(kind))) for kind in (pyo.Var, pyo.Constraint))
    report(columns, count, nonzeros, objective)
