"""A program as LP or free MPS text, with the spec's own objective and numbers that read back exactly."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from evdsl.ir.arrays import Array, Floats
from evdsl.ir.keys import unlabelled
from evdsl.ir.program import ColumnBlock, Program, RowBlock
from evdsl.output.export_names import file_names

# Entries that are turned into text at a time, which bounds the memory.
_CHUNK = 100_000
# Names can be long, and LP readers limit the length of a line.
_TERMS_PER_LINE = 2


def lp_text(program: Program) -> Iterator[str]:
    program = _with_constant_as_column(program)
    columns, objective, row_names = _names(program)
    rows = program.all_rows()
    yield f"{'maximize' if program.scale < 0 else 'minimize'}\n {objective}:\n"
    # Listing every column here keeps their order, and keeps those that are in no row.
    yield from _joined("  ", _numbers(program.cost * program.scale + 0.0, "+"), " ", columns, "\n")
    yield "subject to\n"
    row = rows.left_side().row
    place = np.arange(len(row)) - rows.starts[row]
    before = _choose(place % _TERMS_PER_LINE == 0, "\n  ", " ")
    before[rows.starts[:-1]] = " " + row_names + ": "
    after = np.full(len(row), "", dtype=object)
    after[rows.starts[1:] - 1] = _kinds(rows, " = ", " <= ", " >= ") + _numbers(_sides(rows)) + "\n"
    yield from _joined(before, _numbers(rows.values, "+"), " ", columns[rows.columns], after)
    yield "bounds\n"
    bounded = (program.lower != 0) | (program.upper != np.inf)
    lower, upper = (_numbers(side[bounded], infinity="inf") for side in (program.lower, program.upper))
    yield from _joined(" ", lower, " <= ", columns[bounded], " <= ", upper, "\n")
    if program.integer.any():
        yield "general\n"
        yield from _joined(" ", columns[program.integer], "\n")
    yield "end\n"


def _with_constant_as_column(program: Program) -> Program:
    """Gurobi reads a lone number in an LP file's objective as a variable's name, so a fixed column carries it."""
    if not program.offset:
        return program
    return replace(
        program,
        lower=np.append(program.lower, 1.0),
        upper=np.append(program.upper, 1.0),
        integer=np.append(program.integer, False),
        cost=np.append(program.cost, program.offset),
        offset=0.0,
        column_blocks=(*_column_blocks(program), ColumnBlock("objective_constant", unlabelled(1))),
    )


def _column_blocks(program: Program) -> tuple[ColumnBlock, ...]:
    """A block for every column, named or not."""
    unnamed = len(program.cost) - sum(len(block.labels) for block in program.column_blocks)
    return (*program.column_blocks, ColumnBlock("x", unlabelled(unnamed)))


def mps_text(program: Program) -> Iterator[str]:
    columns, objective, row_names = _names(program)
    rows = program.all_rows()
    yield f"NAME evdsl\nOBJSENSE\n    {'MAX' if program.scale < 0 else 'MIN'}\nROWS\n N  {objective}\n"
    yield from _joined(_kinds(rows, " E  ", " L  ", " G  "), row_names, "\n")
    yield "COLUMNS\n"
    yield from _mps_columns(program, rows, columns, np.append(row_names, objective))
    yield "RHS\n"
    if program.offset:
        yield f"    RHS  {objective}  {-program.offset * program.scale}\n"
    sides = _sides(rows)
    yield from _joined("    RHS  ", row_names[sides != 0], "  ", _numbers(sides[sides != 0]), "\n")
    yield "BOUNDS\n"
    # Readers guess the missing bound of an integer or negative column, so those get both.
    stated = program.integer | (program.lower != 0) | (program.upper != np.inf)
    for side, finite, endless in ((program.lower, " LO", " MI"), (program.upper, " UP", " PL")):
        has = stated & np.isfinite(side)
        lacks = stated & ~np.isfinite(side)
        yield from _joined(finite, " BOUND  ", columns[has], "  ", _numbers(side[has]), "\n")
        yield from _joined(endless, " BOUND  ", columns[lacks], "\n")
    yield "ENDATA\n"


def _mps_columns(program: Program, rows: RowBlock, columns: Array, row_names: Array) -> Iterator[str]:
    """`row_names` ends with the objective's."""
    # A column exists only through an entry, so one that is in no row states even a zero cost.
    costed = np.flatnonzero((program.cost != 0) | (np.bincount(rows.columns, minlength=len(columns)) == 0))
    column = np.append(costed, rows.columns)
    order = np.argsort(column, kind="stable")
    column = column[order]
    row = np.append(np.full(len(costed), len(rows)), rows.left_side().row)[order]
    values = np.append(program.cost[costed] * program.scale + 0.0, rows.values)[order]
    turns = np.diff(program.integer[column].astype(np.int8), prepend=np.int8(0), append=np.int8(0))
    before = _choose(turns[:-1] > 0, "    MARKER  'MARKER'  'INTORG'\n    ", "    ")
    after = _choose(turns[1:] < 0, "\n    MARKER  'MARKER'  'INTEND'\n", "\n")
    yield from _joined(before, columns[column], "  ", row_names[row], "  ", _numbers(values), after)


def _names(program: Program) -> tuple[Array, str, Array]:
    """The names of the columns, of the objective and of the rows."""
    families = [(block.name, block.labels) for block in _column_blocks(program)]
    rows = file_names([*((block.name, block.labels) for block in program.rows), ("objective", unlabelled(1))])
    return file_names(families), rows[-1], rows[:-1]


def _kinds(rows: RowBlock, equal: str, at_most: str, at_least: str) -> Array:
    return np.where(rows.lower == rows.upper, equal, _choose(rows.lower == -np.inf, at_most, at_least))


def _sides(rows: RowBlock) -> Floats:
    return np.where(rows.lower == -np.inf, rows.upper, rows.lower)


def _choose(condition: Array, where_true: str, where_false: str) -> Array:
    return np.array([where_false, where_true], dtype=object)[condition.astype(np.int8)]


def _numbers(values: Floats, sign: str = "", infinity: str = "1e30") -> Array:
    distinct, inverse = np.unique(values, return_inverse=True)
    texts = [format(value, sign).removesuffix(".0").replace("inf", infinity) for value in distinct.tolist()]
    return np.array(texts, dtype=object)[inverse]


def _joined(*fields: Array | str) -> Iterator[str]:
    """Concatenate the fields entry by entry, in chunks. A field is an array of texts, or one text for all entries."""
    count = next(len(field) for field in fields if not isinstance(field, str))
    for first in range(0, count, _CHUNK):
        table = np.empty((min(_CHUNK, count - first), len(fields)), dtype=object)
        for position, field in enumerate(fields):
            table[:, position] = field if isinstance(field, str) else field[first : first + _CHUNK]
        yield "".join(table.ravel().tolist())
