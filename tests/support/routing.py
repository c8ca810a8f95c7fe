"""Small routing problems as plain data: written as specs, replayed step by step, and solved by enumeration.

Nothing here uses evdsl's own routing code. Times are minutes, distances km and energies kWh.
"""

import math
from dataclasses import dataclass, field
from functools import cache
from heapq import heappop, heappush
from itertools import chain, combinations, pairwise, permutations, product
from statistics import NormalDist

import numpy as np
import pytest
from hypothesis import strategies as st
from scipy.optimize import linprog

from support import tuples

DEPOT = "depot"
SLACK = 1e-6


@dataclass(frozen=True)
class Stop:
    pickup: float = 0
    dropoff: float = 1
    opens: float = 0
    closes: float = math.inf
    service: float = 0
    deviation: float = 0


@dataclass(frozen=True)
class Van:
    count: int = 3
    seats: float = 10
    battery: float = 1000
    reserve: float = 0
    start: float = 100
    consumption: float = 1
    efficiency: float = 100

    @property
    def lowest(self):
        return self.battery * self.reserve / 100

    @property
    def starting(self):
        return self.battery * self.start / 100


@dataclass(frozen=True)
class Station:
    node: str
    power: float = 60
    cost: float = 0
    bus: int = 2


@dataclass(frozen=True, eq=False)
class Town:
    """`roads` has (time, distance) for each pair of nodes. A plan costs its distance, and the prices below."""

    roads: dict
    stops: dict
    vans: tuple = (Van(),)
    stations: dict = field(default_factory=dict)
    closes: float = math.inf
    longest_leg: float = math.inf
    longest_tour: float = math.inf
    recharge: str = "partial"
    detours: bool = True
    siting: bool = False
    margins: str | None = None
    risk: float = 0.05
    per_vehicle: float = 0
    per_session: float = 0.5

    def node(self, place):
        return self.stations[place].node if place in self.stations else place

    def road(self, start, end):
        start, end = self.node(start), self.node(end)
        return (0, 0) if start == end else self.roads[start, end]


def on_plane(**points):
    """Straight roads at 1 km/min, with the depot at the origin."""
    points[DEPOT] = (0, 0)
    return {(a, b): (math.dist(points[a], points[b]),) * 2 for a, b in permutations(points, 2)}


def _csv(heading, rows):
    body = "".join(",".join("" if cell == math.inf else str(cell) for cell in row) + "\n" for row in rows)
    return f'"""\n{heading}\n{body}"""'


def spec_of(town, more="", fields="", fleet="", feeder=""):
    """`more` is added to the spec, `fields` to its routing and `fleet` to its fleet. `feeder` has the feeder's."""
    roads = _csv("tail,head,time,length", ((*pair, *road) for pair, road in town.roads.items()))
    stops = _csv(
        "stop,pickup,dropoff,opens,closes,service,pickup_sd,dropoff_sd",
        ((name, *vars(stop).values(), 0) for name, stop in town.stops.items()),
    )
    vans = _csv(f"kind,{','.join(vars(Van()))}", ((f"k{k}", *vars(van).values()) for k, van in enumerate(town.vans)))
    text = f"""
table roads key (tail, head) {{ time: min, length: km }} = {roads}
table calls key (stop) {{ pickup, dropoff, opens: min, closes: min, service: min, pickup_sd, dropoff_sd }} = {stops}
table kinds key (kind) {{
  count, seats, battery: kWh, reserve: %, start: %, consumption: kWh/km, efficiency: %
}} = {vans}
network city {{ matrix = roads }}
fleet vans {{ file = kinds {fleet} }}
demand riders {{ file = calls, network = city }}
"""
    cost = f"tours.distance / 1 km + {town.per_vehicle} * tours.vehicles_used + {town.per_session} * tours.sessions"
    if town.stations:
        rows = _csv("name,node,power,cost,bus", ((name, *vars(s).values()) for name, s in town.stations.items()))
        text += f"feeder grid {{ {feeder} }}\n" if feeder else ""
        text += f"table sites key (name) {{ node: text, power: kW, cost, bus: text }} = {rows}\n"
        text += f"stations plugs {{ file = sites, network = city, plugs = 9 {'feeder = grid' if feeder else ''} }}\n"
        fields += " stations = plugs"
    if town.margins:
        text += f"uncertainty crowd {{ demand = riders, risk = {100 * town.risk} % }}\n"
        fields += f' uncertainty = crowd, margins = "{town.margins}"'
    if town.siting:
        cost += " + sum(plugs.site_cost[s] / 1 USD * tours.open[s] for s in plugs.sites)"
    for name in ("closes", "longest_leg", "longest_tour"):
        fields += f", {name} = {getattr(town, name)} min" if getattr(town, name) < math.inf else ""
    return f"""{text}routing tours {{
  fleet = vans, demand = riders, depot = "{DEPOT}", recharge = "{town.recharge}"
  detours = {str(town.detours).lower()}, siting = {str(town.siting).lower()} {fields}
}}
minimize cost: {cost}
{more}
"""


def routes_of(result):
    """Each vehicle's rows of the table of routes."""
    table, routes = result.tables["tours.routes"], {}
    for position, (vehicle, _) in enumerate(tuples(table["place"].labels)):
        routes.setdefault(vehicle, []).append({name: series.values[position] for name, series in table.items()})
    return routes


def places_of(result, event="stop"):
    return [[row["place"] for row in rows if row["event"] == event] for rows in routes_of(result).values()]


def _seats_suffice(town, van, stops):
    z = NormalDist().inv_cdf(1 - town.risk)
    load, deviations = sum(town.stops[name].dropoff for name in stops), []
    needs = [load]
    for stop in map(town.stops.get, stops):
        load += stop.pickup - stop.dropoff
        deviations.append(stop.deviation)
        needs.append(
            load + z * {None: 0, "per_stop": sum(deviations), "per_route": math.hypot(*deviations)}[town.margins]
        )
    return max(needs) <= van.seats + SLACK


def simulate(town, result):
    """Drive each route, taking only its places and sessions from the plan. Checks every rule, and gives the cost."""
    vehicles, cost, served, opened = [van for van in town.vans for _ in range(van.count)], 0, [], set()
    for number, rows in routes_of(result).items():
        van, stops = vehicles[number - 1], [row["place"] for row in rows if row["event"] == "stop"]
        assert rows[0]["place"] == rows[-1]["place"] == DEPOT and _seats_suffice(town, van, stops)
        clock, charge, driven, on_leg = 0, van.starting, 0, 0
        load = sum(town.stops[name].dropoff for name in stops)
        for before, row in pairwise(rows):
            time, distance = town.road(before["place"], row["place"])
            clock, charge, cost = clock + time, charge - van.consumption * distance, cost + distance
            driven, on_leg = driven + time, on_leg + time
            assert charge >= van.lowest - 1e-4 and on_leg <= town.longest_leg + SLACK
            assert (row["arrival"], row["charge"]) == pytest.approx((clock, charge), abs=1e-4)
            if row["event"] == "charge":
                station = town.stations[row["place"]]
                assert town.detours or (before["event"] == "stop" and before["place"] == station.node)
                assert row["session"] / 60 * station.power * van.efficiency / 100 >= row["gained"] - 1e-4
                clock, charge, cost = clock + row["session"], charge + row["gained"], cost + town.per_session
                assert charge <= van.battery + 1e-4 and (town.recharge == "partial" or charge >= van.battery - 1e-4)
                opened.add(row["place"])
            elif row["event"] == "stop":
                stop, on_leg = town.stops[row["place"]], 0
                assert clock <= stop.closes + 1e-4
                clock, load = max(clock, stop.opens) + stop.service, load + stop.pickup - stop.dropoff
            assert (row["departure"], row["load"]) == pytest.approx((clock, load), abs=1e-4)
        assert clock <= town.closes + 1e-4 and driven <= town.longest_tour + SLACK
        served, cost = served + stops, cost + town.per_vehicle
    assert sorted(served) == sorted(town.stops)
    return cost + town.siting * sum(town.stations[name].cost for name in opened)


def _might_drive(town, van, path):
    """A quick test: in range if every session fills up, and in time if sessions gain only what was missing so far."""
    clock, driving, charge, missing = 0, 0, van.starting, van.lowest - van.starting
    for start, end in pairwise(path):
        time, distance = town.road(start, end)
        clock, driving = clock + time, driving + time
        charge, missing = charge - van.consumption * distance, missing + van.consumption * distance
        if charge < van.lowest - SLACK:
            return False
        if end in town.stations:
            charge = van.battery
            continue
        stop = town.stops.get(end, Stop(closes=town.closes))
        charging = missing * 60 / max((station.power for station in town.stations.values()), default=1)
        if max(clock, driving + charging) > stop.closes + SLACK:
            return False
        clock = max(clock, stop.opens) + stop.service
    return True


def _can_drive(town, van, path):
    """Whether some sessions at the path's stations keep it in range and in time."""
    visits = [position for position, place in enumerate(path) if place in town.stations]
    # A clock or a charge is a constant plus a multiple of each session's gain. Each wait starts another clock.
    gains, one = np.eye(len(visits) + 1)[1:], np.eye(len(visits) + 1)[0]
    clocks, charge, at_most_zero = [0 * one], van.starting * one, []
    for position, (start, end) in enumerate(pairwise(path), 1):
        time, distance = town.road(start, end)
        clocks, charge = [clock + time * one for clock in clocks], charge - van.consumption * distance * one
        at_most_zero.append(van.lowest * one - charge)
        if end in town.stations:
            gain = van.battery * one - charge if town.recharge == "full" else gains[visits.index(position)]
            pace = 60 / (town.stations[end].power * van.efficiency / 100)
            clocks, charge = [clock + pace * gain for clock in clocks], charge + gain
            at_most_zero.append(charge - van.battery * one)
        else:
            stop = town.stops.get(end, Stop(closes=town.closes))
            clocks.append(stop.opens * one)
            at_most_zero += [clock - min(stop.closes, 1e9) * one for clock in clocks]
            clocks = [clock + stop.service * one for clock in clocks]
    rows = np.array(at_most_zero)
    if (rows[:, 0] <= SLACK).all():
        return True
    if (rows[:, 0] + van.battery * rows[:, 1:].clip(max=0).sum(axis=1) > SLACK).any():
        return False
    return linprog(np.zeros(len(visits)), rows[:, 1:], SLACK - rows[:, 0]).success


def _legs(town, van, start, end, stations):
    """The cost, time and stations of each way between two places on which no stretch outlasts a battery."""
    for via in chain.from_iterable(permutations(stations, count) for count in range(len(stations) + 1)):
        times, distances = zip(*(town.road(*hop) for hop in pairwise((start, *via, end))))
        stays = len(via) == 1 and town.node(via[0]) == start != DEPOT
        in_range = van.consumption * max(distances) <= van.battery - van.lowest + SLACK
        if (town.detours or not via or stays) and in_range and sum(times) <= town.longest_leg + SLACK:
            yield sum(distances) + town.per_session * len(via), sum(times), via


def _partitions(items):
    if not items:
        yield []
    for count in range(len(items)):
        for others in combinations(items[1:], count):
            for rest in _partitions([item for item in items[1:] if item not in others]):
                yield [(items[0], *others), *rest]


def least_cost(town, allowed=lambda kind, start, via, end: True):
    """The optimum over every split of the stops, kind of van, order, and choice of stations. Infinite if none."""

    @cache
    def ways(kind, start, end, stations):
        legs = _legs(town, town.vans[kind], start, end, stations)
        return [leg for leg in legs if allowed(kind, start, leg[2], end)]

    @cache
    def tour(kind, stops, stations):
        """Paths grow cheapest first. One that can't be driven so far can't be driven further."""
        van = town.vans[kind]
        orders = [order for order in permutations(stops) if _seats_suffice(town, van, order)]
        waiting = [(town.per_vehicle, 0, (DEPOT,), (*order, DEPOT)) for order in orders]
        while waiting:
            cost, driven, path, ahead = heappop(waiting)
            if driven > town.longest_tour + SLACK or not (
                _might_drive(town, van, path) and (ahead or _can_drive(town, van, path))
            ):
                continue
            if not ahead:
                return cost
            for added, time, via in ways(kind, path[-1], ahead[0], stations):
                heappush(waiting, (cost + added, driven + time, (*path, *via, ahead[0]), ahead[1:]))
        return math.inf

    names = tuple(town.stations)
    openings = [o for count in range(len(names) + 1) for o in combinations(names, count)] if town.siting else [names]
    costs = (
        sum(tour(kind, stops, opened) for kind, stops in zip(kinds, groups))
        + town.siting * sum(town.stations[name].cost for name in opened)
        for opened in openings
        for groups in _partitions(list(town.stops))
        for kinds in product(range(len(town.vans)), repeat=len(groups))
        if all(kinds.count(kind) <= van.count for kind, van in enumerate(town.vans))
    )
    return min(costs, default=math.inf)


@st.composite
def towns(draw, stops=3, stations=2):
    """Most have a plan, and most plans charge. Some roads break the triangle inequality."""
    random = draw(st.randoms(use_true_random=True))
    pick, between = random.choice, random.randint
    names = [f"c{number}" for number in range(stops)]
    sites = {
        f"S{number}": Station(pick([f"n{number}"] * 3 + [DEPOT, *names]), pick([60, 60, 30, 120]), between(0, 6))
        for number in range(stations)
    }
    nodes = [*names, *(f"n{number}" for number in range(stations))]
    roads = on_plane(**{name: (between(-8, 8), between(-8, 8)) for name in nodes})
    if random.random() < 0.3:
        roads = {pair: tuple(round(x * random.uniform(0.5, 1.3)) for x in road) for pair, road in roads.items()}

    def stop():
        opens = pick([0, between(0, 40)])
        closes = pick([math.inf, opens + between(12, 40)])
        return Stop(between(0, 4), between(0, 4), opens, closes, between(0, 3), pick([0, 0.5, 1]))

    def van():
        battery = pick([between(15, 26)] * 5 + [between(27, 70)])
        return Van(between(1, 3), between(6, 12), battery, pick([0, 10]), pick([100, 100, 60]), 1, pick([100, 80]))

    return Town(
        roads,
        {name: stop() for name in names},
        tuple(van() for _ in range(pick([1, 1, 2]))),
        sites,
        closes=pick([math.inf, between(60, 120)]),
        longest_leg=pick([math.inf] * 4 + [between(12, 20)]),
        longest_tour=pick([math.inf] * 4 + [between(22, 40)]),
        recharge=pick(["partial", "full"]),
        detours=random.random() < 0.8,
        siting=random.random() < 0.25 and stations > 0,
        margins=pick([None, None, "per_stop", "per_route"]),
        per_vehicle=pick([0, 30]),
    )
