"""Ground a Model to a Problem. After a faulty statement the rest go on, so that all faults are reported."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from evdsl.diagnostics import Diagnostic, SpecError
from evdsl.ground.arithmetic import ROUNDING, snapped
from evdsl.ground.chance import require_probability
from evdsl.ground.conversion import Undecided
from evdsl.ground.evaluator import Evaluator
from evdsl.ground.frame import SCALAR, Frame, labels_of
from evdsl.ground.linear import Linear
from evdsl.ground.logic import Logic, Place
from evdsl.ground.loops import expand
from evdsl.ground.requirements import enforce
from evdsl.ground.rounding import rounding_errors
from evdsl.ground.scalars import Scalars
from evdsl.ir.affine import Affine
from evdsl.ir.arrays import repeated
from evdsl.ir.atoms import Origin
from evdsl.ir.draft import Draft, require_finite
from evdsl.ir.expressions import Expr, Symbol
from evdsl.ir.keys import unlabelled
from evdsl.ir.model import (
    Constraint,
    Contribution,
    Definition,
    Objective,
    Port,
    Random,
    Requirement,
    Scenarios,
    Statement,
    Table,
    Variable,
)
from evdsl.ir.problem import Columns, Contradiction, Goal, Problem

# Weights written as rounded decimals may miss a sum of 1 by this much.
_WEIGHT_TOLERANCE = 1e-6
# Rounded weights are scaled to sum to 1. Beyond the first gap that is warned of, and beyond the second refused.
_NOTABLE_GAP, _LARGEST_GAP = 1e-3, 0.025
_NO_INDEX = unlabelled(1)
_UNKNOWN = np.broadcast_to(np.nan, 1)


def ground(evaluator: Evaluator) -> Problem:
    """Ground the evaluator's model, or raise every fault in it and its data."""
    return Grounding(evaluator).run()


class Grounding:
    """Builds a Problem statement by statement. A rolling window overrides how each kind is grounded."""

    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator = evaluator
        self.model = evaluator.model
        self.draft = Draft(Problem())
        self.linear = Linear(evaluator, self.draft)
        self.logic = Logic(self.linear, require_probability)
        self.scalars = Scalars(self.linear)
        self.declared: set[Variable] = set()
        self.goals: list[Goal] = []
        self.faults: list[Diagnostic] = []

    def run(self) -> Problem:
        statements = self.model.statements
        for statement in statements:
            self._attempt(partial(self.declare, statement))
        # A failed requirement is the cause of whatever follows, and faulty data would only be met again.
        if self.faults and any(variable not in self.declared for variable in self.model.variables):
            raise SpecError.of(self.faults)
        for constraint in self.model.constraints:
            self._attempt(partial(self.constraint, constraint))
        for objective in self.model.objectives:
            self._attempt(partial(self.objective, objective))
        self.try_the_rest()
        if self.faults:
            raise SpecError.of(self.faults)
        goals = tuple(self.goals) or (Goal(Affine.of_constants(np.zeros(1)), 1.0),)
        return replace(self.draft.problem(), goals=goals, laws=self.linear.random.laws)

    def _attempt(self, step: Callable[[], object]) -> None:
        try:
            step()
        except SpecError as error:
            self.faults += error.diagnostics
        except Undecided:
            pass

    def declare(self, statement: Statement) -> None:
        if isinstance(statement, Variable):
            self.variable(statement)
        elif isinstance(statement, Random):
            self.linear.random.family(statement)
        elif isinstance(statement, Requirement):
            enforce(self.evaluator, statement)
        elif isinstance(statement, Scenarios):
            self._scenarios(statement)
        elif statement.span.source.library:
            # What the library offers is computed only if it is used.
            return
        elif isinstance(statement, Table):
            self.evaluator.table(statement)
        elif isinstance(statement, Definition) and not statement.varies:
            if not statement.loop.generators and (value := self.scalars.stored(statement)):
                self.evaluator.memo.once("values", statement, lambda: value)
            else:
                _evaluate(self.evaluator, statement)

    def variable(self, variable: Variable) -> None:
        if (values := self.evaluator.held.get(variable)) is not None:
            origin = Origin(variable.name, variable.span, self.evaluator.labels(variable))
            columns = self.draft.add_columns(variable.name, origin, values, values, variable.binary, variable=variable)
        elif bounds := self.scalars.bounds(variable):
            labels = self.evaluator.labels(variable) if variable.loop.generators else _NO_INDEX
            origin = Origin(variable.name, variable.span, labels)
            columns = self.draft.add_columns(variable.name, origin, *bounds, variable.integer, variable=variable)
        else:
            columns = self.columns_for(variable, self.evaluator.frame(variable))
        self.linear.starts[variable] = columns.start
        self.declared.add(variable)

    def columns_for(self, variable: Variable, frame: Frame) -> Columns:
        """Add columns, with their bounds, for the entries of a variable that are in the frame."""
        lower, upper = (np.array(0.0), np.array(1.0)) if variable.binary else (np.array(-np.inf), np.array(np.inf))
        for bound in variable.lower:
            lower = np.maximum(lower, self._bound(bound, frame))
        for bound in variable.upper:
            upper = np.minimum(upper, self._bound(bound, frame))
        with np.errstate(invalid="ignore"):
            if variable.integer:
                lower, upper = np.ceil(snapped(lower)), np.floor(snapped(upper))
            crossed = (lower - upper > ROUNDING * np.abs(upper)) | np.isposinf(lower) | np.isneginf(upper)
        origin = Origin(variable.name, variable.span, labels_of(variable.axes, frame.keys(variable.axes)))
        if frame.size and crossed.any():
            row = int(np.argmax(crossed))
            ends = " and ".join(
                f"{np.broadcast_to(end, frame.size)[row] / variable.unit.factor:g}" for end in (lower, upper)
            )
            message = (
                f"`{origin.labels.show(variable.name, row)}` has no value between its bounds, {ends} {variable.unit}"
            )
            excess = float(np.broadcast_to(lower - upper, frame.size)[row])
            found = Contradiction(message.strip(), variable.span, origin=origin.take(np.array([row])), excess=excess)
            self.draft.contradictions.append(found.for_user())
            lower, upper = np.where(crossed, 0, lower), np.where(crossed, 0, upper)
        return self.draft.add_columns(
            variable.name, origin, np.minimum(lower, upper), upper, variable.integer, variable=variable
        )

    def _bound(self, bound: Expr, frame: Frame) -> np.ndarray:
        return self.evaluator.numbers(bound, frame if bound.free or not frame.size else SCALAR)

    def _scenarios(self, scenarios: Scenarios) -> None:
        frame, _ = expand(self.evaluator, scenarios.loop, SCALAR)
        name = scenarios.members.name
        if frame.size == 0:
            raise SpecError(f"the scenario set `{name}` is empty", scenarios.span)
        if scenarios.weight is None:
            return
        weights = self.evaluator.numbers(scenarios.weight, frame)
        span = scenarios.weight.span
        if weights.min() < 0:
            message = f"a scenario has the negative weight {weights.min():g}{frame.where(int(np.argmin(weights)))}"
            raise SpecError(message, span, "weights are probabilities, from 0 to 1")
        gap = abs(weights.sum() - 1)
        message = f"the weights of `{name}` sum to {weights.sum():.10g}, not to 1"
        # Not every weight can have been rounded by a full half.
        rounded = min(0.999 * rounding_errors(weights, least_digits=2).sum(), _LARGEST_GAP)
        if gap > max(rounded, _WEIGHT_TOLERANCE):
            raise SpecError(message, span, "divide each by their sum, or leave out `weight` for equal ones")
        if gap > _NOTABLE_GAP + _WEIGHT_TOLERANCE:
            self.evaluator.remarks.append(Diagnostic(f"{message}, so they are taken as rounded, and scaled", span))

    def constraint(self, constraint: Constraint) -> None:
        if not constraint.loop.generators and (row := self.scalars.row(constraint.body)):
            self.draft.add_row(Origin(constraint.name, constraint.body.span, _NO_INDEX), *row)
            return
        with self.linear.functions.within(constraint.name):
            self.logic.require(constraint.body, Place(expand(self.evaluator, constraint.loop, SCALAR)[0]))

    def objective(self, objective: Objective) -> None:
        parts = []
        for name, term in objective.terms.items():
            with self.linear.functions.within(name):
                body = self.linear.random.require_certain(self.linear.affine(term, SCALAR), term)
            parts.append(require_finite(body, Origin(name, term.span, unlabelled(1)), constant_too=True))
        sign = -1.0 if objective.maximize else 1.0
        self.goals.append(Goal(Affine.sum(parts) * sign, sign / objective.unit.factor, objective.span))

    def try_the_rest(self) -> None:
        """Find the faults in reports, and in lets and ports that no constraint uses, before any solve."""
        unknown = self.evaluator.at(
            {v: repeated(_UNKNOWN, self.evaluator.domain(v).size) for v in self.model.variables}
        )
        unknown.plan_is_unknown = True
        scratch = Linear(unknown, Draft(Problem()))
        for statement in self.model.statements:
            symbol = statement.target.symbol if isinstance(statement, Contribution) else statement
            numeric = isinstance(symbol, Port | Definition) and symbol.varies and symbol.type.kind != "logic"
            if (
                numeric
                and not statement.span.source.library
                and isinstance(symbol, Symbol)
                and not self.linear.has_expanded(symbol)
                and not self.scalars.lets.get(symbol)
            ):
                self._attempt(partial(scratch.whole, symbol))
        for report in self.model.reports:
            self._attempt(partial(_evaluate, unknown, report))


def _evaluate(evaluator: Evaluator, symbol: Definition) -> None:
    if symbol.type.kind == "set":
        evaluator.named_sets(symbol)
    else:
        evaluator.stored(symbol)
