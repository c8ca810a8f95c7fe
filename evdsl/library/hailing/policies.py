"""Rules of thumb that run a hailing fleet without looking ahead: the baselines for an optimised plan."""

from __future__ import annotations

from collections.abc import Callable, Collection
from functools import partial

import numpy as np

from evdsl.data.readers import Arguments
from evdsl.data.sheet import TableData, TableSpec
from evdsl.ir import members
from evdsl.ir.keys import Keys
from evdsl.library.hailing.city import Action, Car, City
from evdsl.library.signatures import (
    NUMBER,
    TEXT,
    Signature,
    instance_of,
    integer,
    view_of,
)
from evdsl.library.sources import cells_of, nowhere, text_cells


@Signature(
    takes={"task": instance_of("hailing_task"), "policy": TEXT, "seed": integer(0), "charge_below": NUMBER},
    keys=("car", "period"),
    numbers=("route", "power"),
    texts=("action", "node", "target"),
)
def hailing_policy(spec: TableSpec, arguments: Arguments) -> TableData:
    """Simulate the greedy or the random policy, and give the action that each car begins in each period."""
    city = City(view_of(arguments[0]))
    choose: Callable[[Car, int], Action] = (
        _Greedy(city, arguments.number(3)).choose
        if arguments.text(1) == "greedy"
        else partial(_at_random, city, np.random.default_rng(int(arguments.number(2))))
    )
    rows, power = [], []
    for now in city.periods:
        # Cars with a rider at their node choose first, so that no other car sets off for that rider.
        for car in sorted((car for car in city.cars if car.free == now), key=lambda car: not city.rides(car, now)):
            action = choose(car, now)
            rows.append((car.name, now, members.code(action.name), car.node, action.target, action.route))
            power.append(action.power)
            city.carry_out(car, action)
    cars, periods, names, nodes, targets, routes = np.array(rows, np.int64).reshape(-1, 6).T
    columns = {"action": text_cells(names), "node": text_cells(nodes), "target": text_cells(targets)}
    columns |= {"route": cells_of(routes.astype(float)), "power": cells_of(np.array(power, float))}
    return TableData(Keys.of(cars, periods), columns, nowhere)


def _at_random(city: City, generator: np.random.Generator, car: Car, now: int) -> Action:
    """Draw a kind of action uniformly from those that are open to the car, and then one action of that kind."""
    offers = city.rides(car, now), city.drives(car, now), city.charges(car, now), [city.rest(car, now)]
    kinds = [actions for actions in offers if actions]
    actions = kinds[int(generator.integers(len(kinds)))]
    return actions[int(generator.integers(len(actions)))]


class _Greedy:
    """The greedy policy: serve a rider if possible, and otherwise charge if the battery is low.

    A car with neither to do heads for the nearest node without a car where a rider waits, or else where one has asked
    before.
    """

    def __init__(self, city: City, charge_below: float) -> None:
        self.city = city
        self.charge_below = charge_below

    def choose(self, car: Car, now: int) -> Action:
        city = self.city
        if rides := city.rides(car, now):
            return rides[0]
        if car.level < self.charge_below * city.full.get(car.kind, 0):
            if charges := city.charges(car, now):
                return max(charges, key=lambda charge: charge.power)
            return self._towards(car, now, set(city.site.values()))
        covered = {other.node for other in city.cars if other is not car}
        waiting = {city.origin[rider] for rider in city.waiting(now) if city.asks[rider] + city.patience[rider] > now}
        asked = {city.origin[rider] for rider, asks in city.asks.items() if asks <= now}
        return self._towards(car, now, waiting - covered or asked - covered)

    def _towards(self, car: Car, now: int, targets: Collection[int]) -> Action:
        """The first road to the nearest target, in this period's traffic. Ties go to the lower target, then road."""
        city = self.city
        drives = city.drives(car, now)
        if car.node in targets or not drives or not targets:
            return city.rest(car, now)
        goals = list(targets)
        onward = city.steps_between([drive.node for drive in drives], goals, now, avoiding=car.node)
        steps, _, _, drive = min(
            (drive.ends - now + rest, goal, drive.node, drive)
            for drive, row in zip(drives, onward.tolist())
            for goal, rest in zip(goals, row)
        )
        return drive if steps < np.inf else city.rest(car, now)
