"""Mixed-integer cones by outer approximation, over a linear model that is kept between solves.

Each cone is replaced by planes that touch it. The MILP then gives a bound and a choice of integers; the cone
program with those integers fixed gives a plan; and planes at both points are added until the two meet.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from evdsl.diagnostics import SolverError
from evdsl.ir.arrays import Floats
from evdsl.ir.backend import Limits, Outcome, Session, is_closed, standing, with_grace
from evdsl.ir.program import NO_CONES, Program, RowBlock
from evdsl.solving.cones.outline import Outline

_VIOLATED = 1e-7
# A value this near an integer counts as one, and rounding the others may take this share of the time.
_WHOLE, _ROUNDING_SHARE = 1e-6, 0.5
# Rounds of cuts on the relaxation, and on a choice of integers that the cone program found infeasible.
_ROOT_ROUNDS, _EXCLUDING_ROUNDS = 5, 200
# With this many nonzeros for each entry of a cone, a model is mostly linear, and the simplex method is far quicker
# on its relaxation than an interior-point solver.
_MOSTLY_LINEAR = 10


class CutSession(Session):
    """`cut_points` are where its solves made planes, so that a similar model can begin with them.

    With `rounds_first`, it looks for a plan by rounding the relaxation before it solves the whole MILP.
    """

    rounds_first = False

    def __init__(
        self, program: Program, load_linear: Callable[[Program], Session], load_conic: Callable[[Program], Session]
    ) -> None:
        self._load_conic, self._width = load_conic, len(program.cost)
        self.cut_points: list[Floats] = []
        self._outline = Outline(program.cones, self._width)
        self._linear = load_linear(
            replace(
                program,
                lower=self._padded(program.lower, 0),
                upper=self._padded(program.upper, math.inf),
                integer=self._padded(program.integer, False),
                cost=self._padded(program.cost, 0),
                cones=NO_CONES,
                column_blocks=(),
            )
        )
        self._linear.add_rows(RowBlock.of("cone.outline", self._outline.first_planes(), "<="))
        super().__init__(program, f"{self._linear.solver} with cone cuts")

    def _padded(self, values: np.ndarray, filler: float) -> np.ndarray:
        return np.pad(values, (0, self._outline.extra), constant_values=filler)

    @property
    def native(self) -> object:
        return self._linear.native

    def add_rows(self, block: RowBlock) -> None:
        super().add_rows(block)
        self._linear.add_rows(block)

    def cut_at(self, point: Floats) -> None:
        """Add planes where a point, such as an earlier plan, lies on or outside the cones. NaN leaves a cone out."""
        self._cut(self._outline.extended(point), -1e-6)

    def _cut(self, point: Floats, least_violation: float = _VIOLATED) -> bool:
        planes = self._outline.planes(point, least_violation)
        if len(planes):
            self._linear.add_rows(RowBlock.of("cone.cut", planes, "<="))
            self.cut_points.append(point[: self._width])
        return len(planes) > 0

    def _linear_solve(self, program: Program, limits: Limits, start: Floats | None = None) -> Outcome:
        self._linear.set_bounds(self._padded(program.lower, 0), self._padded(program.upper, math.inf))
        self._linear.set_integer(self._padded(program.integer, False))
        self._linear.set_cost(self._padded(program.cost, 0), program.offset)
        return self._linear.solve(limits, None if start is None else self._outline.extended(start))

    def _cut_rounds(self, program: Program, limits: Limits, rounds: int) -> Outcome:
        for _ in range(rounds):
            outcome = self._linear_solve(program, limits)
            if outcome.point is None or limits.over or not self._cut(outcome.point):
                break
        return outcome

    def solve(self, limits: Limits, start: Floats | None = None) -> Outcome:
        program, quiet = self.program, limits.quiet()
        if not program.integer.any():
            return self._load_conic(program).solve(quiet)
        best = None if start is None else self._from_start(start, quiet)
        root = self._root(quiet)
        if root.point is None:
            if best is not None and root.ending in ("stopped", "infeasible"):
                return Outcome("stopped", best)
            return Outcome(root.ending if root.ending in ("stopped", "infeasible") else "infeasible_or_unbounded")

        value, bound, tried = math.inf if best is None else program.value(best), root.bound, set()
        if self.rounds_first and not is_closed(value, bound, limits.gap):
            plan = self._rounded(root.point[: self._width], quiet)
            if plan is not None and program.value(plan) < value:
                best, value = plan, program.value(plan)
        while not is_closed(value, bound, limits.gap) and not limits.over:
            outcome = self._linear_solve(program, replace(quiet, gap=limits.gap / 2), best)
            if outcome.ending == "infeasible":
                return Outcome("infeasible") if best is None else Outcome("optimal", best, value)
            if outcome.point is None and outcome.ending != "stopped":
                raise SolverError("cone cuts can't bound this model; bound its variables, or use `--backend scip`")
            bound = max(bound, outcome.bound)
            if outcome.point is None or is_closed(value, bound, limits.gap):
                break
            outside = self._cut(outcome.point)
            choice = np.rint(outcome.point[: self._width][program.integer]).astype(np.int64).tobytes()
            if choice in tried and not outside:
                break
            if choice not in tried:
                tried.add(choice)
                plan = self._with_integers_of(outcome.point[: self._width], quiet)
                if plan is not None and program.value(plan) < value:
                    best, value = plan, program.value(plan)
            limits.monitor.progress(f"cone cuts: {standing(value, bound, program.scale)}")
        return Outcome("optimal" if is_closed(value, bound, limits.gap) else "stopped", best, min(bound, value))

    def _rounded(self, point: Floats, limits: Limits) -> Floats | None:
        """A good plan among those that round each integer up or down: Berthold's RENS, a far smaller MILP."""
        program = self.program
        lower = np.where(program.integer, np.maximum(program.lower, np.floor(point + _WHOLE)), program.lower)
        upper = np.where(program.integer, np.minimum(program.upper, np.ceil(point - _WHOLE)), program.upper)
        if (lower > upper).any():
            return None
        rough = replace(limits.share(_ROUNDING_SHARE), gap=limits.gap / 2)
        found = self._linear_solve(replace(program, lower=lower, upper=upper), rough).point
        return None if found is None else self._with_integers_of(found[: self._width], limits)

    def _from_start(self, start: Floats, limits: Limits) -> Floats | None:
        rounded = np.where(self.program.integer, np.rint(start), start)
        if not self.program.violation(rounded) <= _VIOLATED:
            return self._with_integers_of(start, limits)
        self.cut_at(rounded)
        return rounded

    def _root(self, limits: Limits) -> Outcome:
        """Outline the cones where the relaxation's optimum lies, and give a bound."""
        relaxed = replace(self.program, integer=np.zeros_like(self.program.integer))
        if relaxed.size.nonzeros >= _MOSTLY_LINEAR * len(relaxed.cones.body):
            outcome = self._cut_rounds(relaxed, limits, _ROOT_ROUNDS)
            if outcome.ending in ("optimal", "infeasible"):
                return outcome
        root = self._load_conic(relaxed).solve(limits)
        if root.point is not None:
            self.cut_at(root.point)
            self._cut_rounds(relaxed, limits, _ROOT_ROUNDS)
        return root

    def _with_integers_of(self, point: Floats, limits: Limits) -> Floats | None:
        fixed = self.program.with_integers_fixed(point)
        try:
            plan = self._load_conic(fixed).solve(with_grace(limits)).point
        except SolverError:
            plan = None
        if plan is not None:
            self.cut_at(plan)
            return plan
        # Cut until the linear model, too, rules these integers out.
        outcome = self._cut_rounds(fixed, limits, _EXCLUDING_ROUNDS)
        found = None if outcome.point is None else outcome.point[: self._width]
        return found if found is not None and fixed.violation(found) <= 10 * _VIOLATED else None
