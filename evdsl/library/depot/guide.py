"""A depot's guide: sessions that let its plugs follow a given load as closely as they can.

The load is that of the relaxed plan, where the method has one. Each proposal plays the days through with several
rules for who gets a plug and who gets power, and keeps the best rule for each stretch of visits.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np

from evdsl.ground.view import View
from evdsl.ir.arrays import Bools, Floats, Ints, offsets, total
from evdsl.ir.backend import Limits
from evdsl.ir.expressions import Symbol
from evdsl.ir.keys import Keys
from evdsl.library.depot.taper import TaperGuide
from evdsl.library.depot.yard import VisitGuide, Yard

# Energies below this, in kWh, count as none.
_TINY = 1e-7
# How far above the given load a rule may go: as a factor, and as a share of its peak that any period may add.
_ALLOWANCES = ((1, 0), (1.02, 0), (1.05, 0), (1.1, 0), (1.2, 0), (1.5, 0), (1, 0.1), (1, 0.3), (1.5, 0.6), (1e6, 1e6))
# How many orders of admission a rule is tried with. All but the first two are shuffled a little.
_ORDERS = 4
# Where the number of plugs is a decision, these multiples of the least that the load needs are proposed.
_MULTIPLES = (1.0, 1.25, 1.1, 1.5, 0.9, 2.0, 0.8, 0.7, 0.6, 0.5)


def guide(view: View) -> list[VisitGuide]:
    """One for the plugs, and where there is a relaxed plan to follow, one for the curve."""
    yard = Yard.of(view)
    guides: list[VisitGuide] = [_PlugGuide(view, yard)] if view.has("plugged") else []
    if view.has("past_bend") and view.evaluator.plan is not None:
        guides.append(TaperGuide(view, yard))
    return [one for one in guides if one.parts]


@dataclass(frozen=True)
class _Rule:
    factor: float
    extra: float
    in_turn: bool
    order: int


class _PlugGuide(VisitGuide):
    def __init__(self, view: View, yard: Yard) -> None:
        super().__init__(view, yard, "plugged")

    def proposals(
        self, costs: Mapping[Symbol, Floats], upper: Mapping[Symbol, Floats], limits: Limits, budget: float
    ) -> Iterator[Floats]:
        play = _Play(self.view, self.yard, np.random.default_rng(limits.seed))
        if not self.view.symbol("plugs").varies:
            counts = [int(self.view.scalar("plugs"))]
        else:
            least = play.target_plugs
            counts = list(dict.fromkeys([*(math.ceil(least * multiple) for multiple in _MULTIPLES), self.parts]))
        for count in counts:
            if (sessions := play.sessions(count, limits)) is not None:
                yield play.plugged(*sessions, count)[self.entries].astype(float)


def _slowness(view: View, yard: Yard) -> Floats:
    """How many times as long as at full power each visit's need takes along the curve."""
    sizes = view.values("visit.battery")[yard.whole]
    start, gain = view.values("visit.starts_with")[yard.whole] / sizes, yard.owed[yard.whole] / sizes
    if view.evaluator.plan is not None:
        gain = np.maximum(view.values("delivered"), 0) / sizes
        start = start + np.where(yard.whole == np.arange(len(sizes)), 0, gain[yard.whole])
    before, after = (
        np.interp(one, view.values("knot.charge"), view.values("knot.fill_time")) for one in (start, start + gain)
    )
    return np.asarray(np.maximum((after - before) / np.maximum(gain, _TINY), 1))


class _Play:
    """The visits' energies at the plug, as lists, since the rules go through them one by one."""

    def __init__(self, view: View, yard: Yard, generator: np.random.Generator) -> None:
        self.generator = generator
        hours, size = yard.calendar.hours, yard.names.size
        most = view.values("most") * hours[yard.period]
        self.starts = offsets(yard.visit, size)
        self.first = np.append(yard.period, 0)[self.starts[:-1]]
        self.last = self.first + np.diff(self.starts) - 1
        if view.evaluator.plan is not None:
            drawn = view.values("charge") * hours[yard.period]
            self.target, need = total(yard.period, drawn, len(hours)), total(yard.visit, drawn, size)
        else:
            stay = total(yard.visit, most, size)
            need = (
                yard.owed[yard.whole]
                / yard.efficiency
                * stay
                / np.maximum(total(yard.whole, stay, size)[yard.whole], _TINY)
            )
            self.target = total(yard.period, most * (need / np.maximum(stay, _TINY))[yard.visit], len(hours))
        if view.has("knot"):
            # A slower charge holds its plug for as long as more energy at full power would.
            slowed = need * _slowness(view, yard)
            self.target, need = (
                self.target * slowed.sum() / max(need.sum(), _TINY),
                np.minimum(slowed, total(yard.visit, most, size)),
            )
        self.target_plugs = max(float((self.target / hours).max() / max(view.values("visit.power").mean(), _TINY)), 1)
        self.need, self.most, self.visit, self.period = need, most, yard.visit, yard.period
        self.may_fall_short = view.has("unmet")
        crowd = view.keys("crowd").columns
        moments = Keys.of(*crowd[:2])
        entry = yard.present.find(Keys.of(crowd[2], crowd[0]))
        order = np.argsort(entry, kind="stable")
        numbers, bounds = moments.first_occurrence()[order].tolist(), offsets(entry, len(most)).tolist()
        # The crowded moments of each entry.
        self.moments = [numbers[start:end] for start, end in pairwise(bounds)]
        self.zero = (self.starts[:-1] - self.first).tolist()

    def sessions(self, plugs: int, limits: Limits) -> tuple[Ints, Ints] | None:
        """Each visit's first and last period on a plug, or None if no rule meets every need."""
        begins, ends = np.zeros(len(self.need), np.int64), np.full(len(self.need), -1)
        needy = np.flatnonzero(self.need > _TINY)
        needy = needy[np.argsort(self.first[needy], kind="stable")]
        breaks = np.flatnonzero(np.maximum.accumulate(self.last[needy])[:-1] < self.first[needy][1:]) + 1
        for visits in np.split(needy, breaks) if len(needy) else ():
            best: tuple[tuple[float, float], dict[int, list[int]]] = ((math.inf, math.inf), {})
            for factor, extra in _ALLOWANCES:
                if best[0][0] <= _TINY and (factor - 1 > best[0][1] or limits.over):
                    break
                for order, in_turn in product(range(_ORDERS), (True, False)):
                    best = min(
                        best, self._played(visits, plugs, _Rule(factor, extra, in_turn, order)), key=lambda one: one[0]
                    )
                    if best[0][0] <= _TINY and (best[0][1] <= 1e-6 or limits.over):
                        break
            if best[0][0] > _TINY and not self.may_fall_short:
                return None
            for v, (begin, end) in best[1].items():
                begins[v], ends[v] = begin, end
        return begins, ends

    def _played(self, visits: Ints, plugs: int, rule: _Rule) -> tuple[tuple[float, float], dict[int, list[int]]]:
        """The energy that a rule leaves undelivered and its excess over the target, and the sessions that it gives."""
        opens, closes = int(self.first[visits].min()), int(self.last[visits].max()) + 1
        target = self.target[opens:closes]
        allowed = target * rule.factor + rule.extra * target.max()
        rest = dict(zip(visits.tolist(), self.need[visits].tolist()))
        # For each visit and period: the most that it can draw then, after then, and after then within the allowance.
        most, later, cheap = {}, {}, {}
        for v in rest:
            own = np.zeros(closes - opens)
            own[self.first[v] - opens : self.last[v] + 1 - opens] = self.most[self.starts[v] : self.starts[v + 1]]
            within = np.minimum(own, allowed)
            most[v], later[v], cheap[v] = (
                own.tolist(),
                (own.sum() - own.cumsum()).tolist(),
                (within.sum() - within.cumsum()).tolist(),
            )
        noise = dict(
            zip(rest, (self.generator.random(len(rest)) * self.need[visits].mean() * (rule.order > 1)).tolist())
        )
        coming = visits.tolist()[::-1]
        waiting: list[int] = []
        active: list[int] = []
        sessions: dict[int, list[int]] = {}
        load = np.zeros(len(target))
        for k, budget in enumerate(allowed.tolist()):
            t = opens + k
            while coming and self.first[coming[-1]] <= t:
                waiting.append(coming.pop())
            waiting = [v for v in waiting if self.last[v] >= t]
            active = [v for v in active if rest[v] > _TINY and self.last[v] >= t]
            # The one with the least to spare gets the next plug, or under other orders the one that leaves first.
            waiting.sort(key=lambda v: cheap[v][k] - rest[v] * (1 - rule.order % 2) + noise[v])
            used = (
                Counter(moment for v in active for moment in self.moments[self.zero[v] + t]) if waiting else Counter()
            )
            for v in list(waiting):
                moments = self.moments[self.zero[v] + t]
                if (budget > _TINY or rest[v] > cheap[v][k]) and all(used[moment] < plugs for moment in moments):
                    used.update(moments)
                    waiting.remove(v)
                    active.append(v)
                    sessions[v] = [t, t]
            # Each first takes what it can't put off. The rest goes to those that came first, so that they free their
            # plugs, or to those with the least to spare.
            given = {v: min(most[v][k], max(rest[v] - cheap[v][k], rest[v] - later[v][k], 0)) for v in active}
            budget -= sum(given.values())
            in_turn = rule.in_turn and (waiting or coming)
            for v in active if in_turn else sorted(active, key=lambda v: cheap[v][k] - rest[v]):
                more = max(min(most[v][k] - given[v], rest[v] - given[v], budget), 0)
                budget -= more
                rest[v] -= given[v] + more
                load[k] += given[v] + more
                sessions[v][1] = t
        excess = np.maximum(load - target, 0)
        score = excess.max() / max(target.max(), _TINY) + excess.sum() / max(target.sum(), _TINY)
        return (round(sum(rest.values()), 6), float(score)), sessions

    def plugged(self, begins: Ints, ends: Ints, plugs: int) -> Bools:
        """The sessions by entry, each grown for as long as a plug is free, which leaves the solver the most choice."""
        inside = (self.period >= begins[self.visit]) & (self.period <= ends[self.visit])
        used = Counter(moment for entry in np.flatnonzero(inside).tolist() for moment in self.moments[entry])
        growing = [
            (v, int(edge[v]), step)
            for edge, step in ((ends, 1), (begins, -1))
            for v in np.flatnonzero(ends >= begins).tolist()
        ]
        while growing:
            grown = []
            for v, t, step in growing:
                entry = self.zero[v] + t + step
                if self.first[v] <= t + step <= self.last[v] and all(used[one] < plugs for one in self.moments[entry]):
                    used.update(self.moments[entry])
                    inside[entry] = True
                    grown.append((v, t + step, step))
            growing = grown
        return inside
