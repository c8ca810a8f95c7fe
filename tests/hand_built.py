"""Hand-built programs for the backend and export tests."""

import itertools
from dataclasses import replace
from functools import cache
from importlib.metadata import entry_points

import numpy as np
import pytest

from evdsl.diagnostics import SpecError
from evdsl.ir import members
from evdsl.ir.affine import Affine
from evdsl.ir.backend import Limits
from evdsl.ir.keys import Keys, Labels
from evdsl.ir.program import ColumnBlock, ConeBlock, Program, RowBlock
from evdsl_backends import commercial

BACKENDS = {entry.name: entry.load() for entry in entry_points(group="evdsl.backends")}
COMMERCIAL = sorted(commercial.SOLVERS)


def require(solver):
    """Skip the test where a commercial solver is absent or has no licence."""
    if solver in COMMERCIAL and (reason := _why_unusable(solver)):
        pytest.skip(reason)


@cache
def _why_unusable(solver):
    try:
        commercial.SOLVERS[solver].load(wyndor()).solve(Limits())
    except SpecError as error:
        if "not installed" not in str(error) and "no licence" not in str(error):
            raise
        return str(error)
    return None


def labels(names, tuples):
    columns = tuple(members.encode([entry[k] for entry in tuples]) for k in range(len(names)))
    return Labels(tuple(names), Keys(columns, len(tuples)))


def rows(matrix, sense, sides, name="rows", index=None):
    matrix = np.array(matrix, float)
    row, column = np.nonzero(matrix)
    return RowBlock.of(name, Affine(row, column, matrix[row, column], -np.array(sides, float)), sense, index)


def program(cost, *blocks, lower=0.0, upper=np.inf, integer=False, **fields):
    size = len(cost)
    bounds = np.full(size, lower, float), np.full(size, upper, float)
    return Program(*bounds, np.full(size, integer, bool), np.array(cost, float), rows=blocks, **fields)


def wyndor(**fields):
    """Hillier and Lieberman's Wyndor Glass: 36 at (2, 6), with shadow prices 0, 1.5 and 1."""
    return program([-3, -5], rows([[1, 0], [0, 2], [3, 2]], "<=", [4, 12, 18]), **{"scale": -1.0, **fields})


def knapsack():
    """A program, and its optimum by trying every choice."""
    random = np.random.default_rng(1)
    worth, weight = random.integers(5, 60, 12), random.integers(5, 40, (2, 12))
    choices = np.array(list(itertools.product([0, 1], repeat=12)))
    best = (choices @ worth)[(choices @ weight.T <= 100).all(axis=1)].max()
    return program(-worth, rows(weight, "<=", [100, 100]), upper=1, integer=True, scale=-1.0), -float(best)


def market_split(slack):
    """Cornuejols and Dawande's family, which takes hours. With slack, a first point is easy."""
    weight = np.random.default_rng(0).integers(0, 100, (6, 50))
    sides = weight.sum(axis=1) // 2
    if not slack:
        return program(np.ones(50), rows(weight, "==", sides), upper=1, integer=True)
    split = rows(np.hstack([weight, np.eye(6), -np.eye(6)]), "==", sides)
    whole = np.arange(62) < 50
    return program(~whole, split, upper=np.where(whole, 1, np.inf), integer=whole)


def in_a_ball(model, columns, radius):
    """The program with the norm of these columns at most `radius`."""
    body = Affine.of_columns(np.array(columns))
    return replace(
        model, cones=ConeBlock(Affine.of_constants(np.array([float(radius)])), body, np.zeros(len(body), int))
    )


ODD_MEMBERS = ["a b", "a_b", "a-b", "Zürich", "x" * 300, "x" * 301, "", "1", 1, -1, "c:\\d\n[e]", "東京"]


def labelled():
    """Every shape of family. The optimum, a maximum, is 1115."""
    columns = (
        ColumnBlock("van.power", labels(["v", "t"], [("a", 1), ("a", 2), (7, 1), (7, 2)])),
        ColumnBlock("inflow", labels(["i", "lower"], [(1, "x"), (2, "y"), (2, 3)])),
        ColumnBlock("none", labels(["i", "j"], [])),
        ColumnBlock("end", labels([], [()])),
        ColumnBlock("on", labels(["m"], [(member,) for member in ODD_MEMBERS])),
        ColumnBlock("free", labels([], [()])),
        ColumnBlock("idle", labels([], [()])),
    )
    unit = np.eye(22)
    blocks = (
        rows([unit[0] + unit[1], unit[2] + unit[3]], "<=", [3, 4], "van.limit", labels(["v"], [("a",), (7,)])),
        rows(np.zeros((0, 22)), "<=", [], "nothing", labels(["t"], [])),
        rows([unit[20] - unit[7]], ">=", [-3.5], "objective", labels([], [()])),
        rows([unit[4], unit[5]], "<=", [9, 9], "bounds", labels(["k"], [("same",), ("same",)])),
    )
    # van.power 7, inflow 2 + 2.5 + 2, end -4, on 12 and free -0.5 make 21; then 10 * (21 + 90.5).
    return program(
        [-1] * 7 + [1] + [-1] * 12 + [1, 0],
        *blocks,
        lower=[0] * 7 + [4] + [0] * 12 + [-np.inf, -np.inf],
        upper=[np.inf] * 4 + [2.5] * 3 + [np.inf] + [1] * 12 + [np.inf, -2],
        integer=[True] * 4 + [True, False, True] + [False] + [True] * 12 + [False, True],
        offset=-90.5,
        scale=-10.0,
        column_blocks=columns,
    )
