"""Build the linopy model of a program.

A family that is a full product has one dimension per index. Any other has the single dimension `NAME_index`, with
each index as a coordinate along it. linopy has no objective constant and one kind of column per variable, so a
constant is the cost of a variable fixed at 1, and a mixed family is masked into `NAME` and `NAME.integer`.
"""

from __future__ import annotations

import threading
from collections.abc import Container
from dataclasses import dataclass

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from linopy.constants import HELPER_DIMS, TERM_DIM
from linopy.constraints import CSRConstraint
from linopy.csr import Grid
from scipy.sparse import csr_array

from evdsl.ir import members
from evdsl.ir.arrays import Array, Bools, Floats, Ints, is_everything
from evdsl.ir.keys import Labels, unlabelled
from evdsl.ir.program import ColumnBlock, Program, RowBlock

_RESERVED = {"labels", "lower", "upper", "solution", "coeffs", "vars", "const", "sign", "rhs", "dual", "scaling"}
_RESERVED.update(HELPER_DIMS)
_SIGNS = np.array(["=", "<=", ">="])
_options_lock = threading.Lock()


@dataclass(frozen=True, eq=False)
class LinopyModel:
    """`labels` holds linopy's label for each column of the program."""

    model: linopy.Model
    labels: Ints


def build(program: Program) -> LinopyModel:
    with _options_lock, linopy.options as options:
        options.set_value(semantics="v1")
        model = linopy.Model(sparse=True)
        labels = _add_columns(model, program)
        _add_objective(model, program, labels)
        # Unless a family mixes integers with others, linopy numbers the columns as the program does.
        renumbered = None if is_everything(labels, len(labels)) else labels
        for block in program.rows:
            _add_rows(model, block, renumbered)
    return LinopyModel(model, labels)


def allow_extension() -> None:
    """linopy refuses arithmetic on a sparse model unless this process-wide option is set."""
    with _options_lock:
        linopy.options["semantics"] = "v1"


def _unused(name: str, taken: Container[str]) -> str:
    while name in taken:
        name += "_"
    return name


def _coordinate(codes: Ints) -> Array:
    """Integers, or strings if any member is one: netCDF can't hold a mixture."""
    if not members.has_text(codes):
        return codes
    inverse, distinct = pd.factorize(codes)
    values = [members.member(code) for code in distinct.tolist()]
    texts = list(map(str, values))
    if len(set(texts)) < len(texts):
        texts = list(map(members.show, values))
    coordinate: Array = np.array(texts, dtype=object)[inverse]
    return coordinate


def _grid(name: str, labels: Labels) -> Grid:
    names = [_unused(index, {*_RESERVED, *labels.names}) if index in _RESERVED else index for index in labels.names]
    axes = labels.keys.axes()
    if axes is not None:
        return Grid({index: pd.Index(_coordinate(axis), name=index) for index, axis in zip(names, axes)})
    dimension = _unused(f"{name}_index", names)
    coordinates = {index: (dimension, _coordinate(column)) for index, column in zip(names, labels.keys.columns)}
    return Grid({dimension: pd.RangeIndex(len(labels), name=dimension)}, dict(coordinates))


def _add_columns(model: linopy.Model, program: Program) -> Ints:
    blocks = list(program.column_blocks)
    taken = {block.name for block in blocks}
    if unnamed := len(program.cost) - sum(len(block.labels) for block in blocks):
        blocks.append(ColumnBlock(_unused("x", taken), unlabelled(unnamed)))
    labels = np.empty(len(program.cost), np.int64)
    first = 0
    for block in blocks:
        span = slice(first, first + len(block.labels))
        first = span.stop
        grid = _grid(block.name, block.labels)
        lower, upper, integer = program.lower[span], program.upper[span], program.integer[span]
        if integer.any() and not integer.all():
            plain = _add_variable(model, block.name, grid, lower, upper, False, ~integer)
            integral = _add_variable(model, _unused(f"{block.name}.integer", taken), grid, lower, upper, True, integer)
            labels[span] = np.where(integer, integral, plain)
        else:
            labels[span] = _add_variable(model, block.name, grid, lower, upper, bool(integer.any()))
    return labels


def _add_variable(
    model: linopy.Model, name: str, grid: Grid, lower: Floats, upper: Floats, integer: bool, mask: Bools | None = None
) -> Array:
    def shaped(values: Array) -> xr.DataArray:
        return xr.DataArray(values.reshape(grid.shape), coords=grid.indexes, dims=grid.dims)

    if mask is not None:
        lower, upper = np.where(mask, lower, 0.0), np.where(mask, upper, 0.0)
    binary = integer and bool((np.minimum(lower, upper) >= 0).all() and (np.maximum(lower, upper) <= 1).all())
    # Solvers want integer bounds on integers. The others are copied, since a user may edit the model's.
    lower, upper = (np.ceil(lower - 1e-9) + 0.0, np.floor(upper + 1e-9)) if integer else (lower.copy(), upper.copy())
    variable = model.add_variables(
        shaped(lower),
        shaped(upper),
        name=name,
        mask=None if mask is None else shaped(mask),
        binary=binary,
        integer=integer and not binary,
    )
    variable.data.coords.update(grid.aux)
    labels: Array = variable.labels.values.ravel()
    return labels


def _add_rows(model: linopy.Model, block: RowBlock, labels: Ints | None) -> None:
    at_most = block.lower == -np.inf
    kinds = (2 - at_most.view(np.int8)) * (block.lower != block.upper)
    sign = _SIGNS[kinds] if (kinds != kinds[:1]).any() else str(_SIGNS[kinds.max(initial=0)])
    width = max((variable.range[1] for _, variable in model.variables.items()), default=0)
    index = np.int32 if max(width, len(block.values)) < 2**31 else np.int64
    # linopy copies a frozen constraint before it changes it. But SciPy sorts in place, if the columns are out of order.
    columns, values = (block.columns, block.values) if labels is None else (labels[block.columns], block.values.copy())
    terms = values, columns.astype(index), block.starts.astype(index)
    matrix = csr_array(terms, shape=(len(block), width))
    side = np.where(at_most, block.upper, block.lower)
    rows = CSRConstraint(matrix, np.arange(len(block)), side, sign, _grid(block.name, block.labels), model)
    model.add_constraints(rows, name=_unused(block.name, set(model.constraints)))


def _add_objective(model: linopy.Model, program: Program, labels: Ints) -> None:
    # linopy won't solve without an objective, so one with no cost keeps a zero term.
    used = np.flatnonzero(program.cost != 0) if program.cost.any() else np.zeros(1, np.int64)
    costs, variables = program.cost[used], labels[used]
    if program.offset:
        one = model.add_variables(1.0, 1.0, name=_unused("objective_constant", set(model.variables)))
        costs, variables = np.append(costs, program.offset), np.append(variables, one.labels.item())
    terms = xr.Dataset({"coeffs": (TERM_DIM, costs * program.scale), "vars": (TERM_DIM, variables)})
    sense = "max" if program.scale < 0 else "min"
    model.add_objective(linopy.LinearExpression(terms, model), sense=sense, scaling=1 / abs(program.scale))
