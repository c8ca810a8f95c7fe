"""The links that the model has: all of them where they are few, and else a shortlist that holds a good plan."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from evdsl.ground.view import View
from evdsl.ir.arrays import Ints
from evdsl.ir.model import Variable
from evdsl.ir.traversal import reached
from evdsl.library.buses.case import DIRECT, Case
from evdsl.library.buses.links import Links, every_pair, in_every_way
from evdsl.library.buses.planner import planner_of
from evdsl.library.buses.plans import Plan

# The most links that are all built. The solver proves such a model in seconds, or not at all.
_MOST_LINKS = 2400
# The other trips that each may lead to in a shortlist, if the spec has constraints of its own to meet.
_NEIGHBOURS = 2
_ROWS_AT_ONCE = 256


@dataclass(frozen=True, eq=False)
class Menu:
    """`plan` has the links of the search's own plan, once a shortlist holds one."""

    links: Links
    complete: bool
    plan: Links | None = None


def menu_of(task: View) -> Menu:
    return task.cached("menu", "layover", lambda: _first_menu(task))


def _first_menu(task: View) -> Menu:
    planner = planner_of(task)
    case, wanted = planner.case, task.scalar("neighbours") if task.has("neighbours") else None
    if case.successor is not None or wanted == math.inf:
        return Menu(in_every_way(case, *every_pair(case)), True)
    if wanted is None and (links := planner.all_links) is not None and len(links.via) <= _MOST_LINKS:
        return Menu(links, True)
    return Menu(_shortlist(task, Plan.of_successors(planner.successor).links(case)), False)


def with_plan(task: View, plan: Plan) -> Menu:
    links = plan.links(planner_of(task).case)
    return Menu(_shortlist(task, links), False, links)


def _shortlist(task: View, plan: Links) -> Links:
    """A plan's links. If the solver may have to change it, also their variants, and ways to end or swap blocks."""
    case = planner_of(task).case
    count = int(task.scalar("neighbours")) if task.has("neighbours") else _NEIGHBOURS * _is_constrained(task)
    if not count:
        return plan
    trips, depot, pools = np.arange(case.size), np.array(case.size), np.arange(case.pools.size)[:, None]
    pairs = ((depot, trips), (trips, depot), _nearest(case, count))
    others = (Links(before, after, np.array(DIRECT), pools) for before, after in pairs)
    return Links.joined([plan, in_every_way(case, plan.before, plan.after), *others])


def _is_constrained(task: View) -> bool:
    """Whether a constraint that is not the component's own has any of its variables."""
    prefix = task.instance.name.removesuffix("task")
    others = [one for one in task.evaluator.model.constraints if not one.name.startswith(prefix)]
    parts = reached(part for constraint in others for part in constraint.parts if part.varies)
    return any(isinstance(part, Variable) and part.name.startswith(prefix) for part in parts)


def _nearest(case: Case, count: int) -> tuple[Ints, Ints]:
    """For each trip, those that can follow it with the least waiting and driving."""
    trips, pairs, count = np.arange(case.size), [], min(count, case.size)
    for rows in np.array_split(trips, math.ceil(case.size / _ROWS_AT_ONCE)):
        drive = case.places.time[case.destination[rows, None], case.origin[:-1]]
        delay = np.where(case.follows(rows[:, None], trips), case.start[:-1] + 2 * drive, np.inf)
        best = np.argpartition(delay, count - 1, axis=1)[:, :count]
        row, rank = np.nonzero(np.take_along_axis(delay, best, 1) < np.inf)
        pairs.append((rows[row], best[row, rank]))
    before, after = map(np.concatenate, zip(*pairs))
    return before, after
