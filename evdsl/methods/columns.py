"""Dantzig-Wolfe decomposition with one block per member. Members that are alike are merged before grounding."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from evdsl.diagnostics import Diagnostic, SpecError, counted
from evdsl.ground.evaluator import Evaluator
from evdsl.ground.merging import Merged, classes_of
from evdsl.ground.problem import ground
from evdsl.ir import members as member_codes
from evdsl.ir.arrays import Floats, Ints
from evdsl.ir.assembly import assemble, size_of
from evdsl.ir.backend import Outcome
from evdsl.ir.expressions import Ref
from evdsl.ir.keys import Keys, Labels
from evdsl.ir.problem import Problem
from evdsl.ir.result import Series
from evdsl.ir.traversal import Along
from evdsl.methods import direct
from evdsl.methods.blocks import Decomposition, Owners, decompose
from evdsl.methods.generation import Choice, Generation, Unbounded
from evdsl.methods.job import Answer, Job, Plan
from evdsl.methods.pricing import pricer_for
from evdsl.passes.chain import applied, reformulate
from evdsl.passes.compaction import compact

# Up to this many columns in all, a result has every member's own values, and the whole model is the last resort.
_SMALL = 200_000


def check(job: Job) -> Problem:
    return _Columns(job).problem


def solve(job: Job) -> Answer:
    if job.options.backend is not None:
        job.backend_for(job.size)
    return _Columns(job).run()


class _Columns:
    def __init__(self, job: Job) -> None:
        over, model = job.options.over, job.data.model
        if over is None:
            hint = 'name it in the spec: `solve { method = "columns", over = Taxis }`'
            raise SpecError(
                "`columns` needs the set whose members are its blocks", job.options.spans.get("method"), hint
            )
        if len(model.objectives) > 1:
            raise SpecError(
                "`columns` takes one objective", model.objectives[1].span, "weigh the terms, or use `--method direct`"
            )
        self.job, self.name, self.along = job, over.name, Along(model, over)
        if not any(self.along.among(variable.axes) for variable in model.variables):
            raise SpecError(
                f"there are no blocks: no variable has `{over.name}` as an index", job.options.spans.get("over")
            )
        job.limits.monitor.progress("compiling")
        with job.compiling():
            self.members = job.data.keys(Ref(over.span, over.type, over))
            self.owners, self.like = Owners(self.along, self.members), classes_of(job.data, self.along, self.members)
            grounded = ground(self._data(self.weights))
            if self.weights.max(initial=1) > 1 and not self.owners.stand_apart(grounded):
                self.like = np.arange(self.members.size)
                grounded = ground(job.data)
            reformulated = reformulate(
                self.owners.without_sums_as_bounds(grounded) if self.weights.max(initial=1) > 1 else grounded
            )
            self.problem = compact(reformulated)
        job.size, job.reformulations = size_of(self.problem), applied(reformulated)

    @property
    def weights(self) -> Floats:
        return np.bincount(self.like, minlength=self.members.size).astype(float)

    @cached_property
    def merged(self) -> Merged:
        return Merged.of(self.job.data, self.along, self.members)

    def _data(self, weights: Floats) -> Evaluator:
        return self.job.data if (weights == 1).all() else self.merged.weighted(weights)

    def run(self) -> Answer:
        job, problem = self.job, self.problem
        if problem.contradictions:
            return job.answer(problem, Outcome("infeasible"))
        with job.compiling():
            whole = assemble(problem, problem.goals[0])
            parts = decompose(problem, whole, self.owners, self.weights)
            pricers = [pricer_for(block.program) for block in parts.blocks]
        small = sum(block.count * len(block.columns) for block in parts.blocks) <= _SMALL
        generation = Generation(parts, pricers, job.limits)
        try:
            ending, choice = generation.run() if parts.blocks else ("stopped", None)
        except Unbounded:
            if not small:
                raise SpecError(
                    "`columns` needs blocks that are bounded on their own",
                    job.options.spans.get("method"),
                    "give their variables bounds",
                ) from None
            ending, choice = "stopped", None
        if choice is None and ending == "stopped" and small and not job.limits.over:
            answer = direct.solve(job)
            return replace(
                answer,
                notes=(*answer.notes, Diagnostic("the blocks' plans did not settle this spec, so it was solved whole")),
            )
        job.backend_name = job.solver_name = "highs"
        bound = generation.bound * whole.scale / problem.goals[0].scale
        answer = job.answer(problem, Outcome(ending, None if choice is None else np.zeros(problem.width), bound))  # type: ignore[arg-type]
        if choice is None:
            return answer
        ways = " and ".join(sorted({pricer.name for pricer in pricers}))
        note = f"`{self.name}` has {counted(len(parts.blocks), 'class', 'classes')} of members, priced by {ways}"
        return self._with_plans(replace(answer, notes=(*answer.notes, Diagnostic(note))), parts, choice, small)

    def _with_plans(self, answer: Answer, parts: Decomposition, choice: Choice, small: bool) -> Answer:
        """Hand the plans to members. In a large model, the first member of each plan stands for the others."""
        follows, plans = np.arange(self.members.size), {}
        for position, block in enumerate(parts.blocks):
            waiting = np.flatnonzero(self.like == block.member)
            taken = [(column.plan, count) for column, count in choice.followers if column.block == position]
            if not block.program.integer.any():
                # Any mean of a continuous block's plans is a plan too.
                values = np.concatenate([values * count / block.count for (_, values), count in taken])
                taken = [((np.concatenate([columns for (columns, _), _ in taken]), values), block.count)]
            for (columns, values), count in taken:
                group, waiting = np.split(waiting, [round(count)])
                follows[group] = group[0]
                plans[int(group[0])] = block.columns[columns], values
        weights = np.ones(len(follows)) if small else np.bincount(follows, minlength=len(follows)).astype(float)
        data, labels = self._data(weights), Labels((self.name,), self.members)
        table = {"follows": Series(labels, member_codes.decode(self.members.columns[0][follows]).astype(object))}
        plan = self._values(data, follows, plans, parts.shared, choice.shared)
        return replace(answer, plan=plan, data=data, tables={"columns.members": table})

    def _values(
        self, data: Evaluator, follows: Ints, plans: dict[int, tuple[Ints, Floats]], shared: Ints, values: Floats
    ) -> Plan:
        """Each entry of a variable takes its value from the plan that its member follows, as made for its class."""
        leaders = np.array(sorted(plans), np.int64)
        points = np.zeros((len(leaders) + 1, self.problem.width))
        points[:, shared] = values
        for row, leader in enumerate(leaders.tolist()):
            np.add.at(points[row], *plans[leader])
        row_of = np.where(np.isin(follows, leaders), np.searchsorted(leaders, follows), len(leaders))
        families = {family.name: family for family in self.problem.columns if family.variable}
        plan = {}
        for variable in data.model.variables:
            family, keys = families[variable.name], data.domain(variable)
            places = [k for k, axis in enumerate(variable.axes) if axis in self.along]
            columns, rows = list(keys.columns), np.full(keys.size, len(leaders))
            if len(places) == 1:
                member = self.members.find(Keys.of(columns[places[0]]))
                rows = np.where(member < 0, rows, row_of[member])
                columns[places[0]] = np.where(
                    member < 0, columns[places[0]], self.members.columns[0][self.like[member]]
                )
            plan[variable] = points[
                rows, family.start + family.origin.labels.keys.find(Keys(tuple(columns), keys.size))
            ]
        return plan
