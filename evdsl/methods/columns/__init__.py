"""Dantzig-Wolfe decomposition with one block per member. Members that are alike are merged before grounding."""

from __future__ import annotations

import copy
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from evdsl.diagnostics import Diagnostic, SpecError, counted
from evdsl.ground.evaluator import Evaluator
from evdsl.ground.merging import Merged
from evdsl.ground.problem import ground
from evdsl.ground.symmetry import Asymmetric, asymmetric_reports, classes_of
from evdsl.ir.arrays import Floats, Ints
from evdsl.ir.assembly import assemble
from evdsl.ir.backend import Outcome, Unbounded, is_closed, with_grace
from evdsl.ir.expressions import Ref
from evdsl.ir.model import Definition
from evdsl.ir.problem import Problem
from evdsl.ir.traversal import Along
from evdsl.methods import direct
from evdsl.methods.columns.blocks import Decomposition, Owners, decompose, require_linear
from evdsl.methods.columns.disaggregation import Disaggregation, IntegerSolution
from evdsl.methods.columns.members import MemberPricing
from evdsl.methods.columns.pricing import pricer_for
from evdsl.plugins import Method
from evdsl.solving.answer import Answer
from evdsl.solving.columns.generation import Generation
from evdsl.solving.columns.master import MasterSolution
from evdsl.solving.formulation import Formulation
from evdsl.solving.job import Job

# Up to this many columns in all, a result has every member's own values, and the whole model is the last resort.
_SMALL = 200_000
# And up to this many, if a report needs them.
_LISTABLE = 20_000_000
# With more linking rows than this, the user is told that `direct` may be quicker.
_FEW_LINKS = 1_000


def check(job: Job) -> Problem:
    columns = _Columns(job)
    if columns.asymmetric and columns.width <= _LISTABLE:
        ground(job.evaluator)  # For the faults in those reports.
    return columns.problem


def reduced(job: Job) -> Job:
    """The job itself if its model is small; otherwise one with a member for each class, to be looked at, not solved."""
    columns = _Columns(job)
    if columns.width <= _SMALL or not columns.merges:
        return job
    return Job.of(
        columns.evaluator(columns.weights), job.options, job.limits, job.compiler.seconds, columns.formulation
    )


def solve(job: Job) -> Answer:
    return _Columns(job).run()


class _Columns:
    def __init__(self, job: Job) -> None:
        over, model, spans = job.options.over, job.evaluator.model, job.options.spans
        if over is None:
            hint = 'name it in the spec: `solve { method = "columns", over = Members }`'
            raise SpecError("`columns` needs the set whose members are its blocks", spans.get("method"), hint)
        if len(model.objectives) > 1:
            hint = "weigh the terms, or use `--method direct`"
            raise SpecError("`columns` takes one objective", model.objectives[1].span, hint)
        self.job = job
        self.name = over.name
        along = Along(model, over)
        if not any(len(along.among(variable.axes)) == 1 for variable in model.variables):
            message = f"there are no blocks: no variable has exactly one index from `{over.name}`"
            raise SpecError(message, spans.get("over"), "name another set, or use `--method direct`")
        job.limits.monitor.progress("compiling")
        self.notes: list[Diagnostic] = []
        self.asymmetric: tuple[Definition, ...] = ()
        with job.compiler.timed():
            self.owners = Owners(along, job.evaluator.keys(Ref(over.span, over.type, over)))
            self.formulation = self._merged() or self._unmerged()
            self.problem = self.formulation.problem
        require_linear(self.problem)
        job.solvers.require_able(self.formulation.size)

    def _merged(self) -> Formulation | None:
        evaluator, owners = self.job.evaluator, self.owners
        # A fault is met again in the whole model, which also has the bounds that only sums imply.
        with suppress(SpecError):
            try:
                self.representative = classes_of(evaluator, owners.along, owners.members)
                if self.merges:
                    self.asymmetric = asymmetric_reports(evaluator, owners.along, owners.members, self.representative)
                    grounded = ground(self.evaluator(self.weights))
                    owners.require_separable(grounded)
                    return self.job.compiler.formulate(owners.without_sums_as_bounds(grounded))
            except Asymmetric as reason:
                message = f"the members of `{self.name}` can't be merged, as {reason}; so each is a block of its own"
                self.notes.append(Diagnostic(message, reason.span).for_user())
        return None

    def _unmerged(self) -> Formulation:
        self.representative = np.arange(self.owners.members.size)
        self.asymmetric = ()
        return self.job.compiler.formulate(ground(self.job.evaluator))

    @property
    def weights(self) -> Floats:
        return np.bincount(self.representative, minlength=len(self.representative)).astype(float)

    @property
    def merges(self) -> bool:
        return bool(self.weights.max(initial=1) > 1)

    @property
    def width(self) -> int:
        """The columns that the whole model would have."""
        return int(np.append(self.weights, 1)[self.owners.of_columns(self.problem)].sum())

    @cached_property
    def _model(self) -> Merged:
        evaluator = copy.copy(self.job.evaluator)
        evaluator.model = replace(
            evaluator.model, reports=tuple(r for r in evaluator.model.reports if r not in self.asymmetric)
        )
        return Merged.of(evaluator, self.owners.along, self.owners.members)

    def evaluator(self, weights: Floats) -> Evaluator:
        return self.job.evaluator if (weights == 1).all() else self._model.weighted(weights)

    def run(self) -> Answer:
        job, problem = self.job, self.problem
        if problem.contradictions:
            return self._answer(Outcome("infeasible"))
        with job.compiler.timed():
            whole = assemble(problem, problem.goals[0])
            parts = decompose(problem, whole, self.owners, self.weights)
            pricers = [pricer_for(block.program) for block in parts.blocks]
        if not parts.blocks:
            return self._whole(f"no member of `{self.name}` has a variable")
        pricing = MemberPricing(parts, pricers)
        generation = Generation(pricing, job.limits)
        try:
            solution = generation.run()
        except Unbounded:
            reason = "the cost of a member's plan, or of a shared variable, has no limit of its own"
            if self.width <= _SMALL:
                return self._whole(reason)
            hint = "give the variables bounds, or use `--method direct`"
            raise SpecError(f"`columns` doesn't apply: {reason}", job.options.spans.get("method"), hint) from None
        if solution == "stopped" and not job.limits.over:
            reason = "the plans that were found don't fit together in whole numbers"
            if self.width <= _SMALL:
                return self._whole(reason)
            self.notes.append(Diagnostic(reason, help="let the shared limits be missed at a cost"))
        self._describe(parts, sorted({pricer.name for pricer in pricers}))
        bound = generation.proven_bound
        if not isinstance(solution, MasterSolution):
            answer = self._answer(Outcome(solution, None, bound))
            if answer.status == "infeasible":
                answer = self._with_cause(answer, pricing, generation.blocking)
            return self._noted(answer)
        integer_solution = IntegerSolution.of(pricing, solution)
        if not is_closed(integer_solution.value, generation.proven_bound, job.limits.gap):
            integer_solution = integer_solution.polished(parts, with_grace(job.limits.quiet()))
        closed = is_closed(integer_solution.value, generation.proven_bound, job.limits.gap)
        answer = self._answer(Outcome("optimal" if closed else "stopped", np.zeros(problem.width), bound))
        if not closed and not job.limits.over:
            hint = "the model is small enough to try `--method direct`" if self.width <= _SMALL else ""
            self.notes.append(Diagnostic("`columns` does not branch, so it leaves this gap open", help=hint))
        return self._noted(
            self._disaggregated(answer, parts, Disaggregation(integer_solution, self.owners, self.representative))
        )

    def _with_cause(self, answer: Answer, pricing: MemberPricing, blocking: Ints) -> Answer:
        parts, families = pricing.parts, self.problem.rows
        if pricing.empty_block is not None:
            member = self.owners.members.show(parts.blocks[pricing.empty_block].member)
            message = f"the member {member} of `{self.name}` has no plan, even on its own"
        else:
            ends = np.cumsum([len(family.body) for family in families])
            found = np.searchsorted(ends, parts.linking[blocking], "right").tolist()
            names = ", ".join(dict.fromkeys(f"`{families[position].origin.statement}`" for position in found))
            message = f"each member has plans of its own, but no mix of them meets {names}"
        self.notes.append(Diagnostic(message))
        return (
            replace(answer, infeasible=ground(self.job.evaluator))
            if self.width <= _SMALL
            else replace(answer, certified=True)
        )

    def _whole(self, reason: str) -> Answer:
        self.notes = [Diagnostic(f"this spec was solved whole, as {reason}")]
        return self._noted(direct.solve(self.job))

    def _answer(self, outcome: Outcome) -> Answer:
        return Answer.of(self.formulation, outcome, self.job.limits)

    def _noted(self, answer: Answer) -> Answer:
        return answer.noting(*self.notes)

    def _describe(self, parts: Decomposition, ways: list[str]) -> None:
        links = len(parts.lower)
        message = (
            f"`{self.name}` has {counted(len(parts.blocks), 'class', 'classes')} of members, "
            f"linked by {counted(links, 'row')} and priced by {' and '.join(ways)}"
        )
        hint = "`columns` suits few linking rows, so `--method direct` may be quicker" if links > _FEW_LINKS else ""
        self.notes.append(Diagnostic(message, help=hint))
        self.notes += self.job.solvers.only_quick(self.formulation.size)

    def _disaggregated(self, answer: Answer, parts: Decomposition, disaggregation: Disaggregation) -> Answer:
        """In a large model, the first member of each plan stands for the others."""
        evaluator = self.job.evaluator
        if self.width > (_LISTABLE if self.asymmetric else _SMALL):
            evaluator = self.evaluator(disaggregation.weights)
        if evaluator is not self.job.evaluator:
            message = (
                f"results by member of `{self.name}` list each distinct plan once, under its first member; "
                "`columns.plans` and `columns.members` say who follows it"
            )
            self.notes.append(Diagnostic(message))
            for report in self.asymmetric:
                message = f"`{report.name}` is left out: it tells members apart, and there are too many to list"
                self.notes.append(Diagnostic(message, report.span).for_user())
        plan = disaggregation.plan(evaluator, self.problem, parts.shared)
        return replace(answer, plan=plan, outcome=None, evaluator=evaluator, tables=disaggregation.tables(self.name))


METHOD = Method(solve, check, reduced)
