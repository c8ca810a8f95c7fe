"""The correction of a feeder that an engine solves: each figure at the last plan, and its slope in each site.

Slopes are finite differences of the AC power flow, with the controls held. A limit is watched, and so becomes a row,
once a plan breaks it or is heading for it. The row that cut a plan off stays for as long as no later power flow
contradicts it, so that the plans can't come back.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from evdsl.data.sheet import TableData, TableSpec
from evdsl.ground.corrections import Correction
from evdsl.ground.view import View
from evdsl.ir import members
from evdsl.ir.arrays import NO_INTS, Array, Bools, Floats, Ints, largest
from evdsl.ir.keys import Keys
from evdsl.ir.unit_names import parse_unit
from evdsl.library.feeder.periods import table
from evdsl.library.feeder.sites import KINDS
from evdsl.library.feeder.study import LIMITED, Study
from evdsl.library.feeder.survey import QUANTITIES
from evdsl.solving.corrections import AGREED
from evdsl.solving.move_limits import MoveLimits

# The load of a finite difference, in kW per kV squared, moves a voltage by about 0.0001 p.u. It has a least value in
# kW, and a greatest as a share of the base power.
_PROBE, _LEAST_PROBE, _MOST_PROBE = 0.1, 0.02, 1e-3
# A setting that has moved by less than this keeps its power flow and slopes.
_UNMOVED = 1e-11
# How many limits are newly watched in a period: of those that are broken, and of those ahead in each direction.
_MOST_BROKEN, _MOST_AHEAD = 12, 2
# An old row is contradicted if it overstates its figure by this share.
_CONTRADICTED = 1e-7
# A period whose limits so many plans broke has figures that jump. Its rows then all stay, so that the plans settle.
_MOST_MISSES = 8
# The shares by which the limits are widened in turn, while there is no plan.
_LEEWAYS = (0.01, 0.2)
# A way to a plan without a solution is halved at most this often.
_MOST_HALVINGS = 30
# The reach, in base powers, that ends an unbounded model. The voltage collapses well within it.
_WIDEST_REACH = 1e3
_LINES = list(KINDS).index("added_lines")


@dataclass(frozen=True, eq=False)
class _Rows:
    """Rows `level + slopes @ step <= limit`. A `key` below the number of figures is an upper limit on that figure.

    The others are lower limits, with their signs turned.
    """

    key: Ints
    level: Floats
    slopes: Floats

    def where(self, kept: Bools) -> _Rows:
        return _Rows(self.key[kept], self.level[kept], self.slopes[kept])

    def __add__(self, other: _Rows) -> _Rows:
        return _Rows(*(np.concatenate(parts) for parts in zip(vars(self).values(), vars(other).values())))


@dataclass(frozen=True, eq=False)
class _Period:
    """`limits` has one for each key of a row. `earlier` are the rows that cut off earlier plans.

    `own` has the figures under the file's loads alone, and `misses` counts the plans that broke a limit.
    """

    scale: float
    settings: Floats
    figures: Floats
    slopes: Floats
    limits: Floats
    watched: Ints
    earlier: _Rows
    own: Floats
    misses: int

    @property
    def latest(self) -> _Rows:
        side, figure = np.divmod(self.watched, len(self.figures))
        sign = 1 - 2 * side
        return _Rows(self.watched, sign * self.figures[figure], sign[:, None] * self.slopes[figure])

    @cached_property
    def rows(self) -> _Rows:
        """None of them cuts off the file's own loads, where these keep its limit."""
        latest = self.latest
        # A load model that jumps at some voltage can spoil a slope. The secant to the file's loads then stands in.
        turn = np.outer(self._overstated(latest), self.settings) / (self.settings @ self.settings or 1)
        return replace(latest, slopes=latest.slopes + turn) + self.earlier.where(self._overstated(self.earlier) == 0)

    def _overstated(self, rows: _Rows) -> Floats:
        """By how much each row overstates its figure at the file's own loads, if it breaks its limit only for that."""
        own, limit = np.concatenate([self.own, -self.own])[rows.key], self.limits[rows.key]
        expected = rows.level - rows.slopes @ self.settings
        return np.where((own <= limit) & (limit < expected), expected - own, 0.0)


@dataclass(frozen=True, eq=False)
class Sensitivities(Correction):
    study: Study
    probes: Floats
    limits: MoveLimits
    periods: tuple[_Period, ...] = ()
    plans: int = 0
    leeway: float = 0.0

    @classmethod
    def first(cls, grid: View) -> Sensitivities:
        study = Study.of(grid)
        sites = study.sites
        kilovolts = grid.values("bus.nominal_voltage", Keys.of(sites.bus)) / parse_unit("kV").factor
        loads = np.maximum(np.fmin(_PROBE * kilovolts**2, _MOST_PROBE * study.base), _LEAST_PROBE) / study.base
        start = cls(study, np.where(sites.kind == _LINES, 1.0, loads), MoveLimits.none(len(sites)))
        settings = np.zeros(len(sites))
        periods = (
            start._linearised(t, scale, settings[sites.within(t)])[0] for t, scale in enumerate(study.scales(grid))
        )
        return replace(start, periods=tuple(periods))

    @property
    def relaxes(self) -> bool:
        """With nothing to decide, the model is the power flow itself."""
        return not len(self.study.sites)

    @property
    def damped(self) -> bool:
        return self.limits.active

    @property
    def settings(self) -> Floats:
        return np.concatenate([np.zeros(0), *(period.settings for period in self.periods)])

    def undamped(self) -> Sensitivities:
        return replace(self, limits=MoveLimits.none(len(self.probes)))

    def eased(self) -> Sensitivities | None:
        leeway = next((share for share in _LEEWAYS if share > self.leeway), None)
        return None if leeway is None or self.relaxes or self.error <= AGREED else replace(self, leeway=leeway)

    def bounded(self) -> Sensitivities | None:
        if self.damped or self.relaxes:
            return None
        return replace(
            self, limits=self.limits.within(np.where(self.study.sites.kind == _LINES, np.inf, _WIDEST_REACH))
        )

    def at(self, plan: View) -> Sensitivities:
        study, sites = self.study, self.study.sites
        wanted = sites.settings(plan)
        found = [self._linearised(t, scale, wanted[sites.within(t)]) for t, scale in enumerate(study.scales(plan))]
        periods = tuple(period for period, _ in found)
        error = max((self._error(before, now) for before, now in zip(self.periods, periods)), default=0.0)
        moved = replace(self, periods=periods)
        limits = self.limits
        if self.plans:
            limits = limits.after(moved.settings - self.settings, error, sites.kind != _LINES)
        # Where the power flow had no solution, the next plan may go only half of the way that is left.
        short = np.array([not solved for _, solved in found], bool)
        left = largest(sites.period, np.abs(wanted - moved.settings) * (sites.kind != _LINES), len(periods), 0)
        limits = limits.within(np.where(short[sites.period] & (sites.kind != _LINES), left[sites.period] / 2, np.inf))
        flows = [period.figures if solved else None for period, solved in found]
        return replace(
            moved,
            limits=limits,
            plans=self.plans + 1,
            leeway=0.0,
            error=np.inf if short.any() else error,
            values={"step": np.zeros(plan.keys("step").size)},
            trouble=next(study.survey_of(plan, flows).faults(""), None) if flows else None,
        )

    def _error(self, before: _Period, now: _Period) -> float:
        """In the figures that a spec can use, and in those with limits."""
        rows = self.study.rows
        limit = now.limits[: len(now.figures)]
        size = np.full(len(limit), self.study.base)
        size[rows["voltage"]] = 1
        size[rows["current"]] = limit[rows["current"]]
        size[rows["line_flow"]] = np.inf
        expected = before.figures + before.slopes @ (now.settings - before.settings)
        return float((np.abs(expected - now.figures) / size).max())

    def _linearised(self, period: int, scale: float, settings: Floats) -> tuple[_Period, bool]:
        """The period at these settings, and True; or at the nearest on the way there that has a solution, and False."""
        study = self.study
        before = self.periods[period] if self.periods else None
        origin = before.settings if before else settings
        if before and before.scale == scale and np.abs(settings - origin).max(initial=0) < _UNMOVED:
            return before, True
        is_line = study.sites.kind[study.sites.within(period)] == _LINES
        for halvings in range(_MOST_HALVINGS + 2):
            tried = np.where(is_line, settings, origin + (settings - origin) / 2**halvings)
            tried = tried if halvings <= _MOST_HALVINGS else np.zeros_like(settings)
            controls, figures = study.flow(period, scale, tried)
            if figures is not None:
                break
        assert figures is not None, "the file's own loads have a solution"
        slopes = self._slopes(period, scale, tried, controls, figures)

        own = study.own(scale, period)
        limits, signed = np.concatenate([own.upper, -own.lower]), np.concatenate([figures, -figures])
        watched = _to_watch(signed, slopes, limits, tried - origin)
        earlier = _Rows(np.zeros(0, int), np.zeros(0), slopes[:0])
        misses = 0
        if before:
            latest = before.latest
            earlier = latest.where(latest.level > before.limits[latest.key]) + before.earlier
            earlier = replace(earlier, level=earlier.level + earlier.slopes @ (tried - origin))
            misses = before.misses + bool((signed > limits + AGREED * np.abs(limits)).any())
            if misses < _MOST_MISSES:
                earlier = earlier.where(earlier.level <= signed[earlier.key] + _CONTRADICTED * np.abs(earlier.level))
            watched = np.union1d(watched, before.watched)
        return _Period(scale, tried, figures, slopes, limits, watched, earlier, own.figures, misses), not halvings

    def _slopes(self, period: int, scale: float, settings: Floats, controls: Any, figures: Floats) -> Floats:
        study, sites = self.study, self.study.sites.within(period)
        slopes = np.zeros((len(figures), len(settings)))
        # The file's own loads may have been solved long ago, so the engine is not near them.
        nearby = bool(settings.any())
        for site, (probe, kind) in enumerate(zip(self.probes[sites], study.sites.kind[sites])):
            # A line's slope is its secant towards fewer circuits, if it can have fewer.
            changes = (probe, -probe) if kind != _LINES else (-probe,) if settings[site] >= 1 else (probe,)
            for change in changes:
                moved = settings.copy()
                moved[site] += change
                there = study.figures(study.loading(period, scale, moved), controls, nearby)
                if there is not None:
                    slopes[:, site] = (there - figures) / change
                    break
        return slopes

    def watched(self, period: int, row: int) -> tuple[str, int, int, float]:
        """What a row limits: the figure's name and its row there, the side (1 for an upper limit), and the limit."""
        key = int(self.periods[period].rows.key[row])
        lower, figure = divmod(key, self.study.size)
        name = next(name for name in LIMITED if figure < self.study.rows[name].stop)
        return name, figure - self.study.rows[name].start, 1 - 2 * lower, abs(self.periods[period].limits[key])

    def table(self, name: str, spec: TableSpec) -> TableData:
        if name == "site":
            return self.study.sites.table(spec, self.settings, self.limits.reach)
        parts = [self._entries(name, number, period) for number, period in enumerate(self.periods, 1)]
        keys = [np.concatenate([NO_INTS, *(part[0][k] for part in parts)]) for k in range(len(spec.keys))]
        names = (column.name for column in spec.columns)
        return table(spec, keys, {one: np.concatenate([NO_INTS, *(part[1][one] for part in parts)]) for one in names})

    def _entries(self, name: str, number: int, period: _Period) -> tuple[list[Ints], Mapping[str, Array]]:
        """One period's keys and columns of a table."""
        rows = period.rows
        if name == "watched":
            ends = [self.study.rows[figure].stop for figure in LIMITED]
            units = members.encode([QUANTITIES[figure][1] for figure in LIMITED])
            limit = period.limits[rows.key]
            columns: dict[str, Array] = {"level": rows.level, "limit": limit + self.leeway * np.abs(limit)}
            columns["unit"] = units[np.searchsorted(ends, rows.key % self.study.size, side="right")]
            return [np.full(len(limit), number), np.arange(len(limit)) + 1], columns
        if name == "slope":
            row, site = np.indices(rows.slopes.shape).reshape(2, -1)
            return [np.full(len(row), number), row + 1, site + 1], {"value": rows.slopes.ravel()}
        keys, terms = _offered(self.study, name, np.column_stack([period.figures, period.slopes]))
        row, site = np.indices((keys.size, 1 + len(period.settings))).reshape(2, -1)
        index = [*(column[row] for column in keys.columns), np.full(len(row), number), site]
        return index, {column: matrix.ravel() for column, matrix in terms.items()}


def _offered(study: Study, name: str, terms: Floats) -> tuple[Keys, dict[str, Floats]]:
    """The keys of one of the `of_` tables, and the rows of `terms`, which has values and then slopes, by column."""
    part = {figure: terms[rows] for figure, rows in study.rows.items()}
    if name == "of_bus":
        # A bus has the voltage of its lowest phase.
        order = np.lexsort((part["voltage"][:, 0], study.owner["voltage"]))
        lowest = part["voltage"][order[np.unique(study.owner["voltage"][order], return_index=True)[1]]]
        return study.buses, {"voltage_squared": np.hstack([lowest[:, :1], 2 * lowest[:, 1:]]) * lowest[:, :1]}
    if name == "of_phase":
        return study.nodes, {"voltage": part["voltage"]}
    if name == "of_line":
        return study.lines, {"power": part["line_power"]}
    if name == "of_root":
        figures = {"active": "supply", "reactive": "reactive_supply", "apparent": "apparent_supply"}
        return study.roots, {column: part[figure] for column, figure in figures.items()}
    return Keys.of(), {"losses": part["losses"]}


def _to_watch(signed: Floats, slopes: Floats, limits: Floats, last_step: Floats) -> Ints:
    """The limits that are broken most, and the first that each site, all sites, or the last step would run into."""
    keys = np.flatnonzero(np.isfinite(limits))
    room = limits[keys] - signed[keys]
    share = room / np.maximum(np.abs(limits[keys]), 1e-9)
    worst = np.argsort(share)[:_MOST_BROKEN]
    found = [keys[worst[share[worst] < 0]]]
    side, figure = np.divmod(keys, len(slopes))
    count = slopes.shape[1]
    rates = (1 - 2 * side)[:, None] * (slopes[figure] @ np.column_stack([np.eye(count), np.ones(count), last_step]))
    for rate in (*rates.T, *-rates.T):
        ahead = np.flatnonzero(rate > 0)
        distance = room[ahead] / rate[ahead]
        nearest = np.argpartition(distance, _MOST_AHEAD)[:_MOST_AHEAD] if len(ahead) > _MOST_AHEAD else slice(None)
        found.append(keys[ahead[nearest]])
    return np.unique(np.concatenate(found))
