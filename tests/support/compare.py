"""Holds a compiled program against the naive interpreter's model."""

from math import inf

import numpy as np
from pytest import approx

from support import tuples


def close(expected):
    return approx(expected, rel=1e-9, abs=1e-9)


def sides(sense, body):
    return (-inf if sense == "<=" else -body.constant, inf if sense == ">=" else -body.constant)


def assert_same_program(program, model, same_order=True):
    arrange, rows = list if same_order else sorted, model.rows()
    columns = [(block.name, key) for block in program.column_blocks for key in tuples(block.labels)]
    assert sorted(columns, key=repr) == sorted(model.columns, key=repr)
    for block in program.column_blocks:
        assert arrange(tuples(block.labels)) == arrange(model.variables[block.name]), block.name
    for place, column in enumerate(columns):
        lower, upper, integer = model.columns[column]
        assert (program.lower[place], program.upper[place]) == close((lower, upper)), column
        assert program.integer[place] == integer, column

    def nonzeros(places, values):
        assert len(set(places)) == len(places), "a repeated variable must be merged"
        return {columns[place]: value for place, value in zip(places, values) if abs(value) > 1e-9}

    # A false row without variables is left out too, and a pair of rows that no point satisfies takes its place.
    blocks = [block for block in program.rows if not block.name.startswith("contradiction.")]
    constant_rows = [sides(sense, body) for _, _, sense, body in rows if not body.nonzeros()]
    assert (len(blocks) < len(program.rows)) == any(lower > 1e-9 or upper < -1e-9 for lower, upper in constant_rows)

    found = {}
    for block in blocks:
        for row, key in enumerate(tuples(block.labels)):
            part = slice(block.starts[row], block.starts[row + 1])
            assert part.stop > part.start, f"{block.name}{key} has no variable"
            assert (block.name, key) not in found
            if terms := nonzeros(block.columns[part], block.values[part]):
                found[block.name, key] = (terms, (block.lower[row], block.upper[row]))
    expected = {(name, key): (sense, body) for name, key, sense, body in rows if body.nonzeros()}
    assert found.keys() == expected.keys()
    for block in blocks:
        found_order, order = ([key for name, key in part if name == block.name] for part in (found, expected))
        assert arrange(found_order) == arrange(order), block.name
    for row, (sense, body) in expected.items():
        assert found[row][0] == close(body.nonzeros()), row
        assert found[row][1] == close(sides(sense, body)), row

    objective = model.objective()
    assert program.scale * model.sign > 0
    assert nonzeros(range(len(columns)), program.scale * program.cost) == close(objective.nonzeros())
    assert program.scale * program.offset == close(objective.constant)


def optimum(model):
    """The naive model's optimum by SciPy, or None where it is infeasible."""
    from scipy.optimize import milp

    def dense(body):
        terms = body.nonzeros()
        return np.array([terms.get(column, 0.0) for column in model.columns])

    rows, objective = model.rows(), model.objective()
    lower, upper, integer = map(np.array, zip(*model.columns.values()))
    constraints = [(dense(body), *sides(sense, body)) for _, _, sense, body in rows]
    matrix = tuple(map(np.array, zip(*constraints))) if rows else None
    found = milp(model.sign * dense(objective), integrality=integer, bounds=(lower, upper), constraints=matrix)
    assert found.status in (0, 2), found.message
    return model.sign * found.fun + objective.constant if found.status == 0 else None
