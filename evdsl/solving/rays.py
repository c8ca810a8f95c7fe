"""Unbounded rays: directions in which a program's objective falls without end."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from evdsl.diagnostics import SolverError
from evdsl.ir.affine import Affine
from evdsl.ir.arrays import Floats
from evdsl.ir.backend import Limits
from evdsl.ir.program import ConeBlock, Program, RowBlock
from evdsl.solving.backends import open_quick


def improving_ray(program: Program, limits: Limits, held: Sequence[Affine] = ()) -> Floats | None:
    """A ray of the continuous relaxation along which no expression in `held` rises, or None if none is found.

    It is the shortest in the 1-norm, so that it moves few columns.
    """
    width, rows, cones = len(program.cost), program.all_rows(), program.cones

    def split(body: Affine) -> Affine:
        """In terms of each column's rise and its fall."""
        return (body.terms - replace(body.terms, column=body.column + width)).tidy()

    priced = np.flatnonzero(program.cost)
    gain = Affine(np.zeros(len(priced), np.int64), priced, program.cost[priced], np.zeros(1))
    sides = (np.where(np.isfinite(side), 0.0, side) for side in (rows.lower, rows.upper))
    blocks = (
        RowBlock.between("rows", split(rows.left_side()), *sides),
        RowBlock.of("goals", Affine.stack([*map(split, held), split(gain) + np.abs(program.cost).max()]), "<="),
    )
    rays = Program(
        np.zeros(2 * width),
        np.where(np.isfinite(np.append(program.upper, program.lower)), 0.0, np.inf),
        np.zeros(2 * width, bool),
        np.ones(2 * width),
        rows=tuple(block for block in blocks if len(block)),
        cones=ConeBlock(split(cones.head), split(cones.body), cones.owner) if len(cones) else cones,
    )
    try:
        point = open_quick(rays).solve(limits).point
    except SolverError:
        return None
    return None if point is None else point[:width] - point[width:]
