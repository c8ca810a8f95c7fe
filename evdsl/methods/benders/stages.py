"""Splitting a Problem into a first stage and one linear or cone program per scenario."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from evdsl.diagnostics import SpecError
from evdsl.ground.evaluator import Evaluator
from evdsl.ir.affine import Affine
from evdsl.ir.arrays import Array, Bools, Floats, Ints, flagged, largest, offsets, runs, smallest
from evdsl.ir.expressions import Ref, Symbol
from evdsl.ir.keys import Keys
from evdsl.ir.problem import Problem
from evdsl.ir.program import ConeBlock, Program, RowBlock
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
    """Each column's scenario, or FIRST. Raises where the second stage is not convex, continuous and separate."""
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
    bodies = [*(rows.body for rows in problem.rows), *(_by_cone(cones.block) for cones in problem.cones)]
    scenario = _spread(Affine.stack(bodies), stated, open_columns)
    _refuse_what_joins(problem, scenario, members)
    return scenario


def _by_cone(cones: ConeBlock) -> Affine:
    """An entry for each cone with all of its columns. Only their presence counts, so none may cancel."""
    row, column = (
        np.append(cones.head.row, cones.owner[cones.body.row]),
        np.append(cones.head.column, cones.body.column),
    )
    return Affine(row, column, np.ones(len(row)), np.zeros(len(cones)))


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
        low, high = extent(_by_cone(cones.block), stated)
        if (low < high).any():
            message = f"`{cones.origin.statement}` joins scenarios of `{members.name}`, which `benders` must split"
            raise SpecError(message, cones.origin.span, f"state it per scenario, or {_DIRECT}")
    for atom in problem.atoms:
        message = f"`benders` needs convex stages, but `{atom.origin.statement}` has a product of continuous variables"
        raise SpecError(message, atom.origin.span, _DIRECT)


@dataclass(frozen=True, eq=False)
class Recourse:
    """One scenario. The program's columns begin with `own`, and end with the first-stage columns `links`.

    Links cost nothing here, and are in no cone.
    """

    program: Program
    own: Ints
    links: Ints

    @property
    def width(self) -> int:
        """The number of columns before the links."""
        return len(self.program.cost) - len(self.links)

    def with_columns(self, lower: Floats, upper: Floats, cost: Floats) -> Recourse:
        """With further columns just before the links."""
        program, width, rows = self.program, self.width, self.program.all_rows()
        widened = Program(
            np.insert(program.lower, width, lower),
            np.insert(program.upper, width, upper),
            np.zeros(len(program.cost) + len(cost), bool),
            np.insert(program.cost, width, cost),
            rows=(replace(rows, columns=np.where(rows.columns < width, rows.columns, rows.columns + len(cost))),),
            cones=program.cones,
        )
        return replace(self, program=widened)

    def with_cones_on_copies(self) -> Recourse:
        """Each link that is in a cone gets a copy, which takes its place there."""
        cones, width = self.program.cones, self.width
        used = np.unique(np.append(cones.head.column, cones.body.column))
        used = used[used >= width]
        if not len(used):
            return self
        free = np.full(len(used), np.inf)
        widened, position = self.with_columns(-free, free, np.zeros(len(used))), np.arange(len(self.program.cost))
        position[used] = width + np.arange(len(used))
        same = RowBlock.of("copy", Affine.of_columns(position[used]) - Affine.of_columns(used + len(used)), "==")
        head, body = (_renumbered(side, position) for side in (cones.head, cones.body))
        return replace(
            widened, program=replace(widened.program.with_rows(same), cones=ConeBlock(head, body, cones.owner))
        )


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
    # In any other row or cone across scenarios, the generated columns are decided in the first stage.
    kept, cones = ~flagged(moved, len(rows)), _by_cone(whole.cones)
    across = np.append(
        body.column[((low < high) & kept)[body.row]], cones.column[np.less(*extent(cones, scenario))[cones.row]]
    )
    scenario[across[~problem.stated[across]]] = FIRST
    scenario[implied] = FIRST
    of_row, of_cone = np.where(kept, extent(body, scenario)[1], np.inf), extent(cones, scenario)[1]
    cone_starts = offsets(whole.cones.owner, len(cones))

    def part(chosen: Ints, chosen_cones: Ints, columns: Ints, position: Ints) -> Program:
        position[columns] = np.arange(len(columns))
        block = RowBlock.between(
            "rows", _renumbered(body.take(chosen), position), rows.lower[chosen], rows.upper[chosen]
        )
        owner, entries = runs(cone_starts[chosen_cones], np.diff(cone_starts)[chosen_cones])
        head, inside = whole.cones.head.take(chosen_cones), whole.cones.body.take(entries)
        own_cones = ConeBlock(_renumbered(head, position), _renumbered(inside, position), owner)
        program = Program(whole.lower[columns], whole.upper[columns], whole.integer[columns], cost[columns])
        return replace(program.with_rows(block), cones=own_cones)

    first = np.flatnonzero(scenario == FIRST)
    in_master, scratch = np.zeros((2, len(cost)), np.int64)
    master = part(np.flatnonzero(of_row == FIRST), np.flatnonzero(of_cone == FIRST), first, in_master)
    master = replace(master, offset=offset, scale=whole.scale)

    count, scenarios, cones = int(scenario.max(initial=FIRST)) + 1, [], cones.tidy()
    for chosen, chosen_cones, own in zip(*(_grouped(one, count) for one in (of_row, of_cone, scenario))):
        if len(own):
            used = np.union1d(body.take(chosen).column, cones.take(chosen_cones).column)
            links = used[scenario[used] == FIRST]
            program = part(chosen, chosen_cones, np.append(own, links), scratch)
            program = replace(
                program, cost=np.append(cost[own], np.zeros(len(links))), integer=np.zeros(len(program.cost), bool)
            )
            scenarios.append(Recourse(program, own, in_master[links]).with_cones_on_copies())
    return Stages(master, first, scenarios, implied, definitions, problem.width)


def _renumbered(body: Affine, position: Ints) -> Affine:
    return Affine(body.row, position[body.column], body.value, body.constant).tidy()


def _grouped(scenario: Array, count: int) -> list[Ints]:
    """The positions that belong to each scenario."""
    items = np.flatnonzero((scenario != FIRST) & (scenario < count))
    group = scenario[items].astype(np.int64)
    ordered = items[np.argsort(group, kind="stable")]
    return [ordered[start:end] for start, end in pairwise(offsets(group, count))]
