"""Check that the spec and the generated rows accept the same sampled values of the user's variables.

This tests grounding and all the passes together. A relaxed product and its factors are fixed at their true values,
as refinement would make them; a solver is free to choose every other generated column.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from evdsl.diagnostics import Span, SpecError, counted
from evdsl.explain import meaning
from evdsl.explain.naming import Value
from evdsl.explain.probes import Selection, System
from evdsl.ground.conversion import Undecided
from evdsl.ground.frame import SCALAR, Frame
from evdsl.ground.loops import expand
from evdsl.ir.affine import Affine
from evdsl.ir.arrays import NO_FLOATS, Bools, Floats
from evdsl.ir.assembly import size_of
from evdsl.ir.atoms import Origin, Product, Threshold
from evdsl.ir.keys import unlabelled
from evdsl.ir.magnitudes import unit_for
from evdsl.ir.model import Constraint, Objective
from evdsl.ir.problem import Goal, Rows
from evdsl.solving.scaling.estimate import Estimate
from evdsl.solving.scaling.units import term_sizes
from evdsl.validate import sampling
from evdsl.validate.context import Context
from evdsl.validate.findings import Assessment
from evdsl.verify.check import check, violation

# There are as many points as fit in `_WORK` numbers, within these limits.
_POINTS = 48
_FEWEST_POINTS = 8
_WORK = 3_000_000
# A constraint's entries share one formula, so a few stand for the rest.
_ENTRIES = 4
# With binaries to choose, each point takes a MILP, so fewer are tried.
_SEARCHES = 12
# A larger system would take too long to solve for each point, and is skipped.
_MOST_ROWS = 5_000
_MOST_INTEGERS = 100
# A violation between these two is too close to call.
_TRUE, _FALSE = 1e-9, 1e-3
# And so is a condition that is this near its threshold, but not at it.
_NEAR = 1e-5


def rows_match_spec(context: Context) -> Iterator[Assessment]:
    """Assess the derived bounds, each constraint and each level of the objective."""
    if context.problem.width:
        tests = _Tests(context)
        yield from tests.bounds()
        yield from map(tests.constraint, context.evaluator.model.constraints)
        yield from map(tests.objective, context.evaluator.model.objectives, context.problem.goals)


class _Tests:
    def __init__(self, context: Context) -> None:
        self.context = context
        self.problem = context.problem
        self.random = context.random("end to end")
        problem = context.problem
        estimate = Estimate.of(problem, {})
        self.magnitudes = estimate.by_column(estimate.chosen)
        self.units = unit_for(self.magnitudes)
        self.own = ~context.provenance.generated
        self.points = meaning.completed(context.functions, self._sampled())
        self._leave_out_margins()
        variables = [(family.variable, family.place) for family in problem.columns if family.variable]
        usual = {name: self.magnitudes[place] for name, place in variables if not name.integer}
        self.plans = [
            context.evaluator.at({name: point[place] for name, place in variables}, usual) for point in self.points.T
        ]
        self.computed = self.own.copy()
        self.fixed = self.own.copy()
        for function in context.functions:
            self.computed[function.result] = True
        for atom in problem.atoms:
            if isinstance(atom, Product):
                self.fixed[np.concatenate([atom.result, atom.left.column, atom.right.column])] = True
        self.outside = self._beyond(*sampling.bounds(problem, problem.box))
        self.forbidden = self._beyond(problem.lower, problem.upper) & self.fixed[:, None]

    def _leave_out_margins(self) -> None:
        """Just past a threshold, the check takes the two sides for equal and the rows may have a margin."""
        for record in self.problem.reformulations:
            if isinstance(atom := record.before, Threshold):
                body = meaning.values(atom.body, self.points)
                near = _NEAR * np.maximum(1, meaning.sizes(atom.body, self.points))
                is_near = (np.abs(body) > 1e-9 * near) & (np.abs(body) < near + dict(record.numbers)["margin"][:, None])
                self.points[atom.result] = np.where(is_near, np.nan, self.points[atom.result])

    def _beyond(self, lower: Floats, upper: Floats) -> Bools:
        room = 1e-9 * np.maximum(self.units[:, None], np.abs(self.points))
        return (self.points < lower[:, None] - room) | (self.points > upper[:, None] + room)

    def _sampled(self) -> Floats:
        """Within the derived bounds, within the declared ones, and near the plan, where equalities hold."""
        problem = self.problem
        grounded = self.context.grounded
        own = np.flatnonzero(self.own)
        count = int(np.clip(_WORK // (problem.width + size_of(problem).nonzeros), _FEWEST_POINTS, _POINTS))
        lower, upper = sampling.bounds(problem, problem.box)

        def within(lower: Floats, upper: Floats, count: int) -> Floats:
            units = self.units[own]
            ends = lower[own] / units, upper[own] / units
            return np.asarray(sampling.box_points(*ends, problem.integral[own], count, self.random) * units[:, None])

        drawn = within(lower, upper, count)
        part = count // 4
        drawn[:, :part] = within(grounded.lower, grounded.upper, part)
        if self.context.at_plan is not None:
            moved = self.random.random((len(own), part)) < np.linspace(0, 0.5, part)
            drawn[:, -part:] = np.where(moved, drawn[:, -part:], self.context.at_plan[own])
        points = np.full((problem.width, count), np.nan)
        points[own] = drawn
        return points

    def bounds(self) -> Iterator[Assessment]:
        """Every M and envelope rests on the derived bounds, so those must cut off no feasible point."""
        # Bounds that follow from a safe form may cut off true points, as that form does.
        if self.problem.box is None or any(record.kind == "safe" for record in self.problem.reformulations):
            return
        defined = ~np.isnan(self.points[self.computed]).any(axis=0)
        beyond = np.flatnonzero(self.outside.any(axis=0) & defined)
        for point in beyond:
            with suppress(SpecError, Undecided):
                if check(self.plans[point]).max_violation <= _TRUE:
                    name = self.context.names.column(int(np.argmax(self.outside[:, point]))).name
                    message = f"the bounds derived for `{name}` cut off a point that meets every constraint"
                    example = self.context.names.values(np.flatnonzero(self.own), self.points[self.own, point])
                    yield Assessment("end_to_end", "fails", "derived bounds", message, counterexample=example)
                    return
        if len(beyond):
            message = f"the spec too refuses the {counted(len(beyond), 'point')} outside them"
            yield Assessment("end_to_end", "holds", "derived bounds", message, figures={"points": len(beyond)})

    def constraint(self, constraint: Constraint) -> Assessment:
        provenance = self.context.provenance
        subject = f"`{constraint.name}`"
        span = constraint.span
        frame, _ = expand(self.context.evaluator, constraint.loop, SCALAR)
        by_entry = provenance.by_entry(constraint)
        frame = frame.take(sampling.some_entries(frame.size, _ENTRIES, self.random)) if by_entry else frame
        amounts = np.stack([self._violation(constraint, frame, point) for point in range(len(self.plans))], axis=1)
        if not by_entry and frame.size:
            amounts = amounts.max(axis=0, keepdims=True)
        records = self.problem.reformulations
        safe = any(record.kind == "safe" and record.before.origin.statement == constraint.name for record in records)
        labels = frame.labels()
        tested = 0
        for entry, amount in enumerate(amounts):
            selection = provenance.with_definitions(provenance.own(constraint, labels.keys.take(np.array([entry]))))
            # A contradiction refuses every point without being a row.
            false = (amount > _FALSE) & np.isfinite(amount) & (not self.problem.contradictions)
            count, fault, example = self._compare(selection, (amount <= _TRUE) & (not safe), false)
            tested += count
            if fault:
                name = labels.show(constraint.name, entry) if by_entry else constraint.name
                message = {
                    "refused": f"`{name}` holds at this point, but its rows refuse it",
                    "admitted": f"`{name}` is broken at this point, but its rows admit it",
                }[fault]
                return Assessment("end_to_end", "fails", subject, message, span, counterexample=example)
        return _agreement(subject, span, tested)

    def _violation(self, constraint: Constraint, frame: Frame, point: int) -> Floats:
        try:
            return violation(self.plans[point], constraint.body, frame)
        except (SpecError, Undecided):
            return np.full(frame.size, np.nan)

    def objective(self, objective: Objective, goal: Goal) -> Assessment:
        """The generated objective can reach the spec's own value, and nothing better."""
        subject = f"the objective `{', '.join(objective.terms)}`"
        sign = -1 if objective.maximize else 1
        true = sign * np.array([sum(at.numbers(t, SCALAR)[0] for t in objective.terms.values()) for at in self.plans])
        magnitude = term_sizes(goal.body, self.magnitudes)
        step = _FALSE * np.maximum(unit_for(magnitude), meaning.sizes(goal.body, np.nan_to_num(self.points))[0])
        selection = self.context.provenance.with_definitions({}, goal.body.column)
        body = goal.body - Affine.of_columns(np.array([self.problem.width]))
        selection[Rows("", Origin("", objective.span, unlabelled(1)), body.tidy(), "<=")] = np.zeros(1, np.int64)
        every, none = np.isfinite(true), np.zeros(len(true), bool)
        tested = 0
        for cap, holds, breaks in ((true, every, none), (true - step, none, every)):
            count, fault, example = self._compare(selection, holds, breaks, cap, magnitude)
            tested = max(tested, count)
            if fault:
                how = "can't reach" if fault == "refused" else "can be better than"
                message = f"the generated objective {how} the spec's own value at this point"
                return Assessment("end_to_end", "fails", subject, message, objective.span, counterexample=example)
        return _agreement(subject, objective.span, tested)

    def _compare(
        self, selection: Selection, true: Bools, false: Bools, cap: Floats | None = None, magnitude: Floats = NO_FLOATS
    ) -> tuple[int, str, tuple[Value, ...]]:
        """How many points were decided, and the first wrong verdict.

        `cap` has the values of one further column, and `magnitude` its magnitude.
        """
        system = System.of(selection)
        problem = self.problem
        columns = system.columns[system.columns < problem.width]
        fixed = self.fixed[columns]
        at = self.points[columns]
        integer = problem.integer[columns] & ~fixed
        if (not fixed.all() and len(system.rows) + len(system.cones) > _MOST_ROWS) or integer.sum() > _MOST_INTEGERS:
            return 0, "", ()
        usable = ~(np.isnan(at[self.computed[columns]]).any(axis=0) | self.forbidden[columns].any(axis=0))
        # Rows may refuse a point that other constraints rule out, which the derived bounds tell.
        true = true & ~self.outside[columns].any(axis=0)
        most = _SEARCHES // 2 if integer.any() else len(true)
        probes = np.concatenate(
            [self.random.permutation(np.flatnonzero(usable & kind))[:most] for kind in (true, false)]
        )
        if not len(probes):
            return 0, "", ()
        ends = [np.where(fixed[:, None], at, end[columns, None])[:, probes] for end in (problem.lower, problem.upper)]
        if cap is not None:
            ends = [np.vstack([end, cap[probes]]) for end in ends]
            integer = np.append(integer, False)
        magnitudes = np.append(self.magnitudes[columns], magnitude)
        lower, upper = (end / unit_for(magnitudes)[:, None] for end in ends)
        verdicts = system.scaled(magnitudes).judge(lower, upper, integer, self.context.solve)
        for fault, wrong in (
            ("refused", verdicts.refused & true[probes]),
            ("admitted", verdicts.admitted & false[probes]),
        ):
            if wrong.any():
                own = self.own[columns]
                return len(probes), fault, self.context.names.values(columns[own], at[own, probes[np.argmax(wrong)]])
        return int((verdicts.admitted | verdicts.refused).sum()), "", ()


def _agreement(subject: str, span: Span, points: int) -> Assessment:
    if not points:
        return Assessment("end_to_end", "skipped", subject, "it is empty or too large, or no point decides it", span)
    message = f"the spec and its rows agree at {counted(points, 'point')}"
    return Assessment("end_to_end", "holds", subject, message, span, {"points": points})
