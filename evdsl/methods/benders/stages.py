"""Splitting a Problem into a first stage and one linear program per scenario."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from evdsl.diagnostics import SpecError
from evdsl.ground.evaluator import Evaluator
from evdsl.ir.affine import Affine
from evdsl.ir.arrays import Bools, Floats, Ints, flagged, largest, offsets, smallest
from evdsl.ir.expressions import Ref, Symbol
from evdsl.ir.keys import Keys, unlabelled
from evdsl.ir.problem import Problem
from evdsl.ir.program import Program, RowBlock
from evdsl.ir.traversal import Along

FIRST = -1
_DIRECT = "use `--method direct`"


def scenario_set(evaluator: Evaluator) -> Symbol:
    declared, over = [item.members for item in evaluator.model.scenarios], evaluator.model.options.over
    if not declared:
        hint = f"declare one, as in `scenarios Days`, or {_DIRECT}"
        raise SpecError(
            "`benders` splits a spec by its scenario set, and this spec has none",
            evaluator.model.options.spans.get("method"),
            hint,
        )
    return over if over in declared and over is not None else declared[0]


def scenario_of_columns(evaluator: Evaluator, problem: Problem) -> Ints:
    """Each column's scenario, or FIRST. Raises where the second stage is not linear, continuous and separate."""
    members = scenario_set(evaluator)
    along, keys = Along(evaluator.model, members), evaluator.keys(Ref(members.span, members.type, members))
    stated, open_columns = np.full(problem.width, FIRST), ~problem.integer
    for family in problem.columns:
        if family.variable is None:
            continue
        open_columns[family.place] = False
        columns = [
            column for axis, column in zip(family.variable.axes, family.origin.labels.keys.columns) if axis in along
        ]
        if len(columns) >= len(keys.columns) and len(family):
            if family.integer:
                message = f"`benders` needs a continuous second stage, but `{family.name}` is an integer in it"
                raise SpecError(message, family.origin.span, f"make it continuous, or {_DIRECT}")
            stated[family.place] = keys.find(Keys.of(*columns[: len(keys.columns)]))
    scenario = _spread(Affine.stack([rows.body for rows in problem.rows]), stated, open_columns)
    _refuse_what_joins(problem, scenario, members)
    return scenario


def extent(body: Affine, scenario: Ints) -> tuple[Floats, Floats]:
    """The first and last scenario in each entry; the last is FIRST where there is none."""
    second = scenario[body.column] != FIRST
    owner, values = body.row[second], scenario[body.column[second]].astype(float)
    return smallest(owner, values, len(body)), largest(owner, values, len(body), FIRST)


def _spread(rows: Affine, stated: Ints, open_columns: Bools) -> Ints:
    """A generated column takes the scenario of the rows that it is in, and is first-stage if they differ."""
    scenario, of_row = stated.copy(), np.full(len(rows), FIRST)
    while True:
        low, high = extent(rows, scenario)
        fresh = (of_row == FIRST) & (low == high)
        of_row[fresh] = high[fresh]
        first, last = extent(Affine(rows.column, rows.row, rows.value, np.zeros(len(stated))), of_row)
        if (torn := open_columns & (first < last)).any():
            open_columns = open_columns & ~torn
            scenario, of_row = stated.copy(), np.full(len(rows), FIRST)
        elif (reached := open_columns & (first == last) & (scenario == FIRST)).any():
            scenario[reached] = last[reached]
        else:
            return scenario


def _refuse_what_joins(problem: Problem, scenario: Ints, members: Symbol) -> None:
    stated = np.where(problem.stated, scenario, FIRST)
    for goal in problem.goals[:-1]:
        low, high = extent(goal.body, stated)
        if (low < high).any():
            message = f"holding this objective for the next would join scenarios of `{members.name}`"
            hint = f"weigh the objectives into one, or {_DIRECT}"
            raise SpecError(f"{message}, which `benders` must split", goal.span, hint)
    for rows in problem.rows:
        low, high = extent(rows.body, stated)
        if (low < high).any():
            where = rows.origin.labels.where(int(np.argmax(low < high)))
            message = (
                f"`{rows.origin.statement}` joins scenarios of `{members.name}`{where}, which `benders` must split"
            )
            raise SpecError(message, rows.origin.span, f"state it per scenario, move it to the objective, or {_DIRECT}")
    for cones in problem.cones:
        origin = cones.origin
        if (scenario[np.append(cones.block.head.column, cones.block.body.column)] != FIRST).any():
            raise SpecError(
                f"`benders` needs a linear second stage, but `{origin.statement}` has a cone in it",
                origin.span,
                _DIRECT,
            )
    for atom in problem.atoms:
        message = f"`benders` needs linear stages, but `{atom.origin.statement}` has a product of continuous variables"
        raise SpecError(message, atom.origin.span, _DIRECT)


@dataclass(frozen=True, eq=False)
class Recourse:
    """One scenario. The program's columns are `own`, then the first-stage columns `links`, which cost nothing here."""

    program: Program
    own: Ints
    links: Ints


@dataclass(frozen=True, eq=False)
class Stages:
    """`master` has the columns `first` of the whole problem. `links` are positions among them.

    `implied` columns were replaced by their `definitions`, and are worked out last.
    """

    master: Program
    first: Ints
    scenarios: list[Recourse]
    implied: Ints
    definitions: Affine
    width: int


def split(problem: Problem, scenario: Ints, whole: Program) -> Stages:
    """`whole` is the problem's program for one goal."""
    rows, cost, offset = whole.all_rows(), whole.cost.copy(), whole.offset
    body, scenario = rows.left_side(), scenario.copy()
    low, high = extent(body, scenario)

    # A row such as cvar's, `r >= a sum over scenarios`, whose r is only minimised, moves into the objective.
    in_cones = flagged(np.append(whole.cones.head.column, whole.cones.body.column), len(cost))
    lone = (
        (np.bincount(body.column, minlength=len(cost)) == 1)
        & ~problem.stated
        & ~whole.integer
        & ~in_cones
        & (cost > 0)
        & np.isinf(whole.lower)
    )
    side = np.where(body.value > 0, rows.lower[body.row], rows.upper[body.row])
    terms = np.flatnonzero(
        lone[body.column] & (low < high)[body.row] & np.isfinite(side) & np.isinf(whole.upper[body.column])
    )
    terms = terms[np.unique(body.row[terms], return_index=True)[1]]
    implied, moved = body.column[terms], body.row[terms]
    definitions = (Affine.of_columns(implied) - (body.take(moved) - side[terms]) * (1 / body.value[terms])).tidy()
    offset += float(cost[implied] @ definitions.constant)
    np.add.at(cost, definitions.column, cost[implied][definitions.row] * definitions.value)
    cost[implied] = 0
    # In any other row across scenarios, the generated columns are decided in the first stage.
    kept = ~flagged(moved, len(rows))
    scenario[body.column[((low < high) & kept)[body.row] & ~problem.stated[body.column]]] = FIRST
    scenario[implied] = FIRST
    of_row = np.where(kept, extent(body, scenario)[1], np.inf)

    def part(chosen: Ints, columns: Ints, position: Ints) -> Program:
        position[columns] = np.arange(len(columns))
        taken = body.take(chosen)
        taken = Affine(taken.row, position[taken.column], taken.value, taken.constant).tidy()
        assert taken.starts is not None
        block = RowBlock(
            "rows",
            unlabelled(len(chosen)),
            taken.starts,
            taken.column,
            taken.value,
            rows.lower[chosen],
            rows.upper[chosen],
        )
        return Program(whole.lower[columns], whole.upper[columns], whole.integer[columns], cost[columns]).with_rows(
            block
        )

    first, in_master, scratch = (
        np.flatnonzero(scenario == FIRST),
        np.zeros(len(cost), np.int64),
        np.zeros(len(cost), np.int64),
    )
    master = part(np.flatnonzero(of_row == FIRST), first, in_master)
    head, entries = (replace(side, column=in_master[side.column]) for side in (whole.cones.head, whole.cones.body))
    master = replace(master, offset=offset, scale=whole.scale, cones=replace(whole.cones, head=head, body=entries))

    count, scenarios = int(scenario.max(initial=FIRST)) + 1, []
    second_rows, second_columns = np.flatnonzero((of_row != FIRST) & kept), np.flatnonzero(scenario != FIRST)
    groups = [
        _grouped(second_rows, of_row[second_rows].astype(np.int64), count),
        _grouped(second_columns, scenario[second_columns], count),
    ]
    for chosen, own in zip(*groups):
        if len(own):
            used = np.unique(body.take(chosen).column)
            links = used[scenario[used] == FIRST]
            program = part(chosen, np.append(own, links), scratch)
            program = replace(
                program, cost=np.append(cost[own], np.zeros(len(links))), integer=np.zeros(len(program.cost), bool)
            )
            scenarios.append(Recourse(program, own, in_master[links]))
    return Stages(master, first, scenarios, implied, definitions, problem.width)


def _grouped(items: Ints, group: Ints, count: int) -> list[Ints]:
    ordered = items[np.argsort(group, kind="stable")]
    return [ordered[start:end] for start, end in pairwise(offsets(group, count))]
