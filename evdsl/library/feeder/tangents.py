"""The correction of a radial feeder: tangent planes of each line's squared current, at the AC power flow of a plan.

With w the squared voltage times the number of circuits, the squared current is (P^2 + Q^2) / w. That is convex, so it
lies above its tangent 2 a P + 2 b Q - (a^2 + b^2) w, where (a, b) is (P, Q) / w at any point. At first the tangents
pile up, which relaxes the true equations. A period in which a plan gains by a current above the true one is pinned:
its currents equal their latest tangents from then on, which is Newton's method.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from evdsl.data.sheet import TableData, TableSpec
from evdsl.ground.corrections import Correction
from evdsl.ground.view import View
from evdsl.ir.arrays import Array, Bools, Floats
from evdsl.ir.keys import Keys
from evdsl.library.feeder import radial
from evdsl.library.feeder.periods import by_period, entries, table
from evdsl.library.feeder.sites import Sites
from evdsl.library.feeder.survey import QUANTITIES, Survey
from evdsl.solving.corrections import AGREED
from evdsl.solving.move_limits import MoveLimits

# An older tangent is dropped where the newest one is this close to it.
_SAME_TANGENT = 1e-4
# Slack may be an accident of a tie, and pinning ends the relaxation. So it waits for this many plans while tangents are
# still missing, and for the second number while their lack breaks a limit.
_PATIENCE, _MOST_PATIENCE = 3, 8
# The shares of the last plan's error that a pinned current is allowed in turn, while there is no plan.
_ALLOWANCES = (0.05, 0.5)
# Where the voltage collapses, a tangent is taken at no less than this squared voltage.
_LEAST_SQUARED = 0.1


@dataclass(frozen=True, eq=False)
class _Point:
    """Where tangents touch, by line or root and by period. Directions are complex powers of length 1."""

    slope: Array
    tail_direction: Array
    head_direction: Array
    root_direction: Array
    kept: Bools


@dataclass(frozen=True, eq=False)
class Tangents(Correction):
    lines: Keys
    roots: Keys
    sites: Sites
    settings: Floats
    limits: MoveLimits
    pinned: Bools
    # Whether the periods that are not pinned have their cones.
    cones: bool = False
    # The newest comes first.
    points: tuple[_Point, ...] = ()
    plans: int = 0
    # How far each squared current was from the true one at the last plan, and the share of that which is allowed now.
    misfit: Floats = field(default_factory=lambda: np.zeros((1, 1)))
    allowed: float = 0.0

    @classmethod
    def first(cls, grid: View) -> Tangents:
        sites, pinned = Sites.of(grid), np.zeros(grid.keys("periods").size, bool)
        start = cls(
            grid.keys("lines"), grid.keys("roots"), sites, np.zeros(len(sites)), MoveLimits.none(len(sites)), pinned
        )
        if grid.scalar("flow") == "socp":
            return start.curved()
        flow = radial.own_flow(grid)
        return replace(start, points=(_point(grid, flow.entering, flow.sending, flow.drawn, ~pinned),))

    @property
    def relaxes(self) -> bool:
        return not self.pinned.any()

    @property
    def damped(self) -> bool:
        return self.limits.active

    def curved(self) -> Tangents:
        return replace(self, cones=True)

    def undamped(self) -> Tangents:
        return replace(self, limits=MoveLimits.none(len(self.sites)))

    def eased(self) -> Tangents | None:
        allowed = next((share for share in _ALLOWANCES if share > self.allowed), None)
        return None if allowed is None or self.relaxes or self.error <= AGREED else replace(self, allowed=allowed)

    def bounded(self) -> Tangents | None:
        """Invented losses may be what has no end, so they are taken away."""
        if self.pinned.all():
            return None
        shape = (self.lines.size, len(self.pinned))
        flat = np.zeros(shape, complex)
        point = _Point(flat, flat, flat, np.zeros((self.roots.size, shape[1]), complex), np.ones(shape, bool))
        return replace(self, pinned=np.ones_like(self.pinned), points=(point,))

    def at(self, plan: View) -> Tangents:
        lines, buses = self.lines, plan.keys("buses")
        indices = {"voltage_squared": buses, "active_flow": lines, "reactive_flow": lines, "current_squared": lines}
        own = {name: by_period(plan, name, keys) for name, keys in indices.items()}
        circuits = plan.values("circuits", lines)[:, None]
        flow = radial.flow_at(plan)
        solved = flow.collapse < 0
        exact = (flow.voltage**2, flow.entering.real, flow.entering.imag, flow.current**2 / circuits)
        # Without a solution, the model's own point is the best guess. At the very nose it is a true one.
        true = {name: np.where(solved, values, own[name]) for name, values in zip(indices, exact)}
        weight = circuits * np.maximum(by_period(plan, "sending", lines), _LEAST_SQUARED)
        cone = (own["active_flow"] ** 2 + own["reactive_flow"] ** 2) / weight
        slack = (own["current_squared"] - cone) / (1 + cone)
        errors = [np.abs(own[name] - true[name]) / (1 + np.abs(true[name])) for name in indices]
        error = np.concatenate([*errors, np.abs(slack) * ~solved]).max(axis=0, initial=0)

        survey = radial.survey(plan, flow)
        is_cone = plan.scalar("flow") == "socp"
        lacking = not self.cones and (slack[:, ~self.pinned] < -AGREED).any()
        patience = 0 if not lacking else _MOST_PATIENCE if _overloaded(survey) else _PATIENCE
        pinned = self.pinned | ((slack > AGREED).any(axis=0) & (self.plans >= patience))
        # A plan at a point that has no solution must fail its check, which a slack current would pass.
        true["current_squared"] = np.where(solved | (error <= AGREED), true["current_squared"], np.nan)

        entering = true["active_flow"] + 1j * true["reactive_flow"]
        weight = np.where(solved, circuits * flow.sending, weight)
        newest = _point(plan, entering, weight, flow.drawn, pinned | (not is_cone))
        older = [
            replace(point, kept=point.kept & ~pinned & (np.abs(point.slope - newest.slope) > _SAME_TANGENT))
            for point in self.points
        ]
        settings = self.sites.settings(plan)
        limits = self.limits
        if self.pinned.any():
            worst = float(error[self.pinned].max())
            limits = limits.after(settings - self.settings, worst, self.pinned[self.sites.period])
        return replace(
            self,
            settings=settings,
            limits=limits,
            pinned=pinned,
            points=(newest, *(point for point in older if point.kept.any())),
            plans=self.plans + 1,
            misfit=np.abs(own["current_squared"] - np.where(solved, true["current_squared"], cone)),
            allowed=0.0,
            error=float(error.max(initial=0)),
            values={name: entries(plan, name, keys, true[name]) for name, keys in indices.items()},
            trouble=next(survey.faults(""), None),
        )

    def table(self, name: str, spec: TableSpec) -> TableData:
        if name == "site":
            return self.sites.table(spec, self.settings, self.limits.reach)
        if name in ("pinned", "curved"):
            periods = self.pinned if name == "pinned" else ~self.pinned & self.cones
            return table(spec, [np.flatnonzero(periods) + 1], {})
        keys = self.lines if name == "tangent" else self.roots

        def stacked(part: str, rows: int = keys.size) -> Array:
            parts = [getattr(point, part) for point in self.points]
            return np.stack(parts, axis=2) if parts else np.zeros((rows, len(self.pinned), 0), complex)

        kept = stacked("kept", self.lines.size)
        if name != "tangent":
            kept = np.broadcast_to(kept.any(axis=0), (keys.size, *kept.shape[1:]))
        row, period, number = found = np.nonzero(kept)
        index = [*keys.take(row).columns, period + 1, number + 1]
        if name != "tangent":
            direction = stacked("root_direction")[found]
            return table(spec, index, {"along": direction.real, "across": direction.imag})
        slope, tail, head = (stacked(part)[found] for part in ("slope", "tail_direction", "head_direction"))
        allowance = self.allowed * np.broadcast_to(self.misfit, kept.shape[:2])[row, period]
        columns = {"active": slope.real, "reactive": slope.imag}
        columns |= {
            "tail_along": tail.real,
            "tail_across": tail.imag,
            "head_along": head.real,
            "head_across": head.imag,
        }
        return table(spec, index, columns | {"allowance": np.where(self.pinned[period], allowance, np.nan)})


def _point(grid: View, entering: Array, weight: Floats, drawn: Array, periods: Bools) -> _Point:
    """`weight` is the squared voltage where the power enters, times the circuits."""
    buses, lines = grid.keys("buses"), grid.keys("lines")
    charging = grid.values("line.charging", lines)[:, None] / (2 * grid.scalar("base_power")) * weight
    delivered = drawn[buses.find(Keys.of(lines.columns[1]))]
    powers = (entering - 1j * charging, delivered, drawn[buses.find(grid.keys("roots"))])
    with np.errstate(all="ignore"):
        tail, head, root = (np.where(np.abs(power) > 0, power / np.abs(power), 1.0) for power in powers)
        return _Point(np.nan_to_num(entering / weight), tail, head, root, np.broadcast_to(periods, entering.shape))


def _overloaded(survey: Survey) -> bool:
    """Whether a limit is broken that more losses in the model would have kept."""
    sides = {name: -1 if name == "voltage" else 1 for name in QUANTITIES}
    broken = any((survey.excess(name, side) > 1).any() for name, side in sides.items())
    return bool(survey.collapses) or (broken and survey.grid.scalar("enforce_limits"))
