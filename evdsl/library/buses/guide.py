"""Starts, neighbourhoods and a bound for a `blocks` component, and its choice among plans that are as good."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from evdsl.diagnostics import Diagnostic, counted
from evdsl.ground.evaluator import Evaluator
from evdsl.ground.view import View
from evdsl.ir.arrays import Bools, Floats, flagged
from evdsl.ir.backend import Limits
from evdsl.ir.expressions import Symbol
from evdsl.ir.keys import Keys
from evdsl.library.buses.menu import menu_of, with_plan
from evdsl.library.buses.planner import planner_of
from evdsl.library.buses.plans import Plan
from evdsl.library.buses.prices import PRICED, Prices
from evdsl.solving.guides import PriorityGuide, Terms
from evdsl.solving.ties import Preferences

_MOST_NAMED = 5
# A model with no more links is better solved whole than part by part.
_FEW_LINKS = 800


class BlocksGuide(PriorityGuide):
    bounds_priorities = True

    def __init__(self, blocks: View) -> None:
        self._view, self._task = blocks, blocks.part("task")
        self.planner, self.menu = planner_of(self._task), menu_of(self._task)
        self.case = self.planner.case
        self.choice = blocks.symbol("links.use")
        self.prefix = f"{blocks.instance.name}."
        self.parts = self.case.size
        self.trouble: Diagnostic | None = None

    def proposal(self, terms: Terms, limits: Limits, budget: float) -> Floats | None:
        links = self.menu.plan
        if self.menu.complete and (plan := self._plan(terms, limits, budget)):
            links = plan.links(self.case)
        if links is None:
            return None
        return flagged(self.menu.links.keys.find(links.keys), len(self.menu.links.via)).astype(float)

    def widened(self, evaluator: Evaluator, terms: Terms, limits: Limits, budget: float) -> Evaluator:
        if self.menu.complete or (plan := self._plan(terms, limits, budget)) is None:
            return evaluator
        task = replace(self._task, evaluator=evaluator)
        return task.renewed("menu", "layover", with_plan(task, plan))

    def _plan(self, terms: Terms, limits: Limits, budget: float) -> Plan | None:
        if not self.parts:
            return None
        prices = Prices.of(self._view, self.case, terms)
        if plan := self.planner.plan(prices, limits, budget):
            return plan
        fewest = self.planner.fewest
        if prices.cheapest_fleet(self.case, prices.bus, fewest) is None:
            message, remedy = (
                f"the timetable needs at least {fewest:,} buses, and has fewer",
                "raise the fleet's `count`",
            )
        else:
            trips = Keys.of(self.case.names[self.planner.lacking])
            listed = ", ".join(map(trips.show, range(min(trips.size, _MOST_NAMED)))) + ", ..." * (
                trips.size > _MOST_NAMED
            )
            message = f"in the best blocks found, no bus can drive {counted(trips.size, 'trip')} ({listed})"
            remedy = "add buses, larger batteries or stations, or raise the depot's `power`"
        self.trouble = Diagnostic(message, self._view.instance.span, remedy).for_user()
        return None

    def bound(self, terms: Terms, limits: Limits) -> tuple[float, Sequence[Symbol]]:
        view = self._view
        # The bound rests on these parts' constraints, which a user's copy may have loosened.
        parts = [view, *(view.part(name) for name in ("task", "links", "battery") if view.has(name))]
        priced = [view.symbol(name) for name in PRICED if view.has(name) and view.symbol(name) in terms.costs]
        others = [one for one in terms.costs if one.name.startswith(self.prefix) and one not in priced]
        if any((terms.costs[one] < 0).any() for one in others) or not all(one.instance.library for one in parts):
            return -math.inf, ()
        return self.planner.bound(Prices.of(view, self.case, terms), limits), priced

    def variants(self, chosen: Bools) -> Bools:
        """The links between the same trips, by any charger and of any pool."""
        pair = self.menu.links.before * (self.parts + 1) + self.menu.links.after
        return np.isin(pair, pair[chosen])

    def neighbourhood(self, chosen: Bools, size: int, generator: np.random.Generator) -> Bools:
        """The links among the trips of some random blocks, which have about `size` trips in all."""
        links = self.menu.links
        if len(chosen) <= _FEW_LINKS:
            return np.ones_like(chosen)
        plan = Plan.of_links(self.parts, links.take(chosen))
        order = generator.permutation(plan.buses)
        count = max(int(np.searchsorted(np.cumsum(np.bincount(plan.block)[order]), size)) + 1, 2)
        is_free = np.append(np.isin(plan.block, order[:count]), True)
        return np.asarray(is_free[links.before] & is_free[links.after])


def preferences(blocks: View) -> Preferences:
    """Charge no more by day than the block needs, and count only the plugs that are used."""
    levels: list[Mapping[Symbol, Floats]] = []
    if blocks.has("battery") and blocks.keys("battery.gain").size:
        levels.append({blocks.symbol("battery.gain"): np.ones(blocks.keys("battery.gain").size)})
    if blocks.has("plugs"):
        levels.append({blocks.symbol("plugs"): np.ones(blocks.keys("plugs").size)})
    names = ("sets_off_with", "gain", "plugs_in_at", "unplugs_at", "comes_home_at")
    free = [blocks.symbol(name) for name in (*(f"battery.{name}" for name in names), "plugs") if blocks.has(name)]
    return Preferences(free, levels)
