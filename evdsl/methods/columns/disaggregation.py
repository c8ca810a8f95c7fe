"""Disaggregation: from the master's counts of plans to a plan for each member, in the spec's own variables."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from evdsl.ground.evaluator import Evaluator
from evdsl.ir import members as member_codes
from evdsl.ir.affine import Affine
from evdsl.ir.arrays import NO_FLOATS, NO_INTS, Floats, Ints, total
from evdsl.ir.backend import Limits
from evdsl.ir.keys import Keys, Labels
from evdsl.ir.problem import Problem
from evdsl.ir.program import Program, RowBlock
from evdsl.ir.result import Series
from evdsl.methods.columns.blocks import Block, Decomposition, Owners
from evdsl.methods.columns.members import MemberPricing
from evdsl.solving.answer import Plan
from evdsl.solving.backends import open_quick
from evdsl.solving.columns.master import MasterSolution


@dataclass(frozen=True, eq=False)
class MemberGroup:
    """`count` members of a block, with the same values in its columns."""

    block: Block
    count: int
    values: Floats


@dataclass(frozen=True, eq=False)
class IntegerSolution:
    shared: Floats
    groups: Sequence[MemberGroup]
    value: float

    @classmethod
    def of(cls, pricing: MemberPricing, solution: MasterSolution) -> IntegerSolution:
        """Each pattern's members follow the mean of its plans."""
        master, groups = pricing.master, []
        for pattern in np.unique(master.pattern[solution.plans]):
            own = master.pattern[solution.plans] == pattern
            plans, counts = [master.plans[plan] for plan in solution.plans[own]], solution.counts[own]
            block = pricing.parts.blocks[plans[0].block]
            values = np.zeros(len(block.columns))
            for plan, share in zip(plans, counts / counts.sum()):
                values[plan.entries[0]] += share * plan.entries[1]
            groups.append(
                MemberGroup(block, round(counts.sum()), np.where(block.program.integer, np.rint(values), values))
            )
        return cls(solution.shared, [group for group in groups if group.count], solution.value)

    def polished(self, parts: Decomposition, limits: Limits) -> IntegerSolution:
        """Keep all integers, and choose the rest freely rather than among the known plans."""
        if all(group.block.program.integer.all() for group in self.groups):
            return self
        programs = [group.block.program.with_integers_fixed(group.values) for group in self.groups]
        programs = [parts.master.with_integers_fixed(self.shared), *programs]
        firsts = np.cumsum([0, *(len(program.cost) for program in programs)])
        links, rows = [parts.links], []
        for group, program, first in zip(self.groups, programs[1:], firsts[1:]):
            own = group.block.links
            links.append(Affine(own.column, first + own.row, own.value * group.count, parts.links.constant))
            rows += [replace(block, name=f"own.{first}", columns=first + block.columns) for block in program.rows]
        counts = [1, *(group.count for group in self.groups)]
        joint = Program(
            np.concatenate([program.lower for program in programs]),
            np.concatenate([program.upper for program in programs]),
            np.zeros(firsts[-1], bool),
            np.concatenate([program.cost * count for program, count in zip(programs, counts)]),
            parts.master.offset,
            rows=tuple(rows),
        ).with_rows(RowBlock.between("links", Affine.sum(links), parts.lower, parts.upper))
        point = open_quick(joint).solve(limits).point
        if point is None or joint.value(point) >= self.value:
            return self
        shared, *values = np.split(point, firsts[1:-1])
        return IntegerSolution(
            shared, [replace(g, values=own) for g, own in zip(self.groups, values)], joint.value(point)
        )


class Disaggregation:
    """For each member, `representative` has the first of its class, and `follows` the first with the same plan."""

    def __init__(self, integer_solution: IntegerSolution, owners: Owners, representative: Ints) -> None:
        self.integer_solution = integer_solution
        self.owners = owners
        self.representative = representative
        self.follows = np.arange(len(representative))
        self._group = np.full(len(representative), -1)
        order = np.argsort(representative, kind="stable")
        next_free = np.searchsorted(representative[order], np.arange(len(representative)))
        for position, group in enumerate(integer_solution.groups):
            members = order[next_free[group.block.member] :][: group.count]
            next_free[group.block.member] += group.count
            self.follows[members], self._group[members] = members[0], position

    @property
    def weights(self) -> Floats:
        """How many members each one stands for."""
        return total(self.follows, np.ones(len(self.follows)), len(self.follows))

    def tables(self, name: str) -> dict[str, dict[str, Series]]:
        members, leaders = self.owners.members, np.flatnonzero(self.weights)
        codes, order = members.columns[0], np.argsort(self.follows, kind="stable")
        followers = np.split(codes[order], np.searchsorted(self.follows[order], leaders[1:]))
        plans = Labels(("plan",), members.take(leaders))
        follows = member_codes.decode(codes[self.follows]).astype(object)
        return {
            "columns.plans": {
                "count": Series(plans, self.weights[leaders]),
                "members": Series(plans, np.array([_listed(own) for own in followers], object)),
            },
            "columns.members": {"follows": Series(Labels((name,), members), follows)},
        }

    def plan(self, evaluator: Evaluator, problem: Problem, shared: Ints) -> Plan:
        """The values of every variable of the evaluator's model.

        The blocks have columns only for each class's representative. So a member's entry is looked up under its
        representative's index, in the values of the group that the member was put in.
        """
        along, members, groups = self.owners.along, self.owners.members, self.integer_solution.groups
        place = np.zeros(problem.width, np.int64)
        for owned in (shared, *(block.columns for block in {group.block for group in groups})):
            place[owned] = np.arange(len(owned))
        # The shared columns come last, where -1 finds them.
        parts = [*(group.values for group in groups), self.integer_solution.shared]
        values, firsts = np.concatenate([NO_FLOATS, *parts]), np.cumsum([0, *map(len, parts)])[:-1]
        families, plan = {family.name: family for family in problem.columns if family.variable}, {}
        for variable in evaluator.model.variables:
            family, keys = families[variable.name], evaluator.domain(variable)
            indices = [k for k, axis in enumerate(variable.axes) if axis in along]
            columns, group = list(keys.columns), np.full(keys.size, -1)
            if len(indices) == 1 and keys.size:
                member = members.find(Keys.of(columns[indices[0]]))
                group = np.append(self._group, -1)[member]
                columns[indices[0]] = np.where(
                    member < 0, columns[indices[0]], members.columns[0][self.representative][member]
                )
            entries = family.origin.labels.keys.find(Keys(tuple(columns), keys.size)) if keys.size else NO_INTS
            own = np.clip(
                values[firsts[group] + place[family.start + entries]], family.lower[entries], family.upper[entries]
            )
            plan[variable] = own * np.broadcast_to(family.unit, len(family))[entries]
        return plan


def _listed(codes: Ints) -> str:
    """Such as `1..4, 9`."""
    breaks = np.flatnonzero((np.diff(codes) != 1) | member_codes.is_text(codes[1:])) + 1
    ends = (dict.fromkeys(run[[0, -1]].tolist()) for run in np.split(codes, breaks))
    return ", ".join("..".join(member_codes.show(member_codes.member(code)) for code in run) for run in ends)
