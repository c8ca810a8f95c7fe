"""Small routing problems as plain data: written as specs, replayed step by step, and solved by enumeration.

Nothing here uses evdsl's own routing code. Times are minutes, distances km and energies kWh.
"""

import math
from dataclasses import astuple, dataclass, field, replace
from functools import cache
from heapq import heapify, heappop, heappush
from itertools import chain, combinations, groupby, pairwise, permutations, product
from statistics import NormalDist

import numpy as np
import pytest
from hypothesis import strategies as st
from scipy.optimize import linprog

import evdsl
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
    # What leaving it out costs, and the node of a stop that has another name.
    penalty: float = math.inf
    node: str | None = None


@dataclass(frozen=True)
class Van:
    count: int = 3
    seats: float = 10
    battery: float = 1000
    reserve: float = 0
    start: float = 100
    consumption: float = 1
    efficiency: float = 100
    depot: str = ""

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
    price: float = 0


@dataclass(frozen=True, eq=False)
class Town:
    """`roads` has (time, distance) for each pair of nodes. A plan costs its distance, and the prices below.

    `depots` has each one's loading time. With `requests`, the stops are their ends: "NAME pickup" and "NAME dropoff".
    """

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
    depots: dict = field(default_factory=lambda: {DEPOT: 0})
    reloads: bool = False
    requests: tuple = ()
    longest_shift: float = math.inf
    longest_ride: float = math.inf

    def node(self, place):
        return getattr(self.stations.get(place) or self.stops.get(place), "node", None) or place

    @property
    def rides(self):
        return [(f"{name} pickup", f"{name} dropoff") for name in self.requests]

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


def _calls(town):
    """The rest of the declaration of a table of orders or requests."""
    if town.requests:
        ends = [(name, town.stops[origin], town.stops[end]) for name, (origin, end) in zip(town.requests, town.rides)]
        rows = [
            (name, a.node, b.node, a.pickup, a.deviation, *astuple(a)[2:5], *astuple(b)[2:5], a.penalty < math.inf)
            for name, a, b in ends
        ]
        times = [f"{end}_{part}: min" for end in ("pickup", "dropoff") for part in ("opens", "closes", "service")]
        columns = ["request: text", "origin: text", "destination: text", "trips", "trips_sd", *times, "optional"]
    else:
        rows = [(town.node(name), *astuple(stop)[:6], 0, stop.penalty < math.inf) for name, stop in town.stops.items()]
        rows += [(name, 0, 0, 0, math.inf, loading, 0, 0, False) for name, loading in town.depots.items() if loading]
        times = ["opens: min", "closes: min", "service: min"]
        columns = ["stop: text", "pickup", "dropoff", *times, "pickup_sd", "dropoff_sd", "optional"]
    return f"{{ {', '.join(columns)} }} = {_csv(','.join(column.split(':')[0] for column in columns), rows)}"


def spec_of(town, more="", fields="", fleet="", feeder=""):
    """`more` is added to the spec, `fields` to its routing and `fleet` to its fleet. `feeder` has the feeder's."""
    roads = _csv("tail,head,time,length", ((*pair, *road) for pair, road in town.roads.items()))
    vans = _csv(f"kind,{','.join(vars(Van()))}", ((f"k{k}", *vars(van).values()) for k, van in enumerate(town.vans)))
    text = f"""
table roads key (tail, head) {{ time: min, length: km }} = {roads}
table calls {_calls(town)}
table kinds key (kind) {{
  count, seats, battery: kWh, reserve: %, start: %, consumption: kWh/km, efficiency: %, depot: text
}} = {vans}
network city {{ matrix = roads }}
fleet vans {{ file = kinds {fleet} }}
demand riders {{ file = calls, network = city }}
"""
    cost = f"tours.distance / 1 km + {town.per_vehicle} * tours.vehicles_used + {town.per_session} * tours.sessions"
    for name, stop in town.stops.items():
        cost += f' + {stop.penalty} * (1 - tours.served["{name}"])' if stop.penalty < math.inf else ""
    for name, station in town.stations.items():
        cost += f' + {station.price} * tours.energy_at["{name}"] / 1 kWh' if station.price else ""
    if town.stations:
        rows = _csv("name,node,power,cost,bus", ((name, *astuple(s)[:4]) for name, s in town.stations.items()))
        text += f"feeder grid {{ {feeder} }}\n" if feeder else ""
        text += f"table sites key (name) {{ node: text, power: kW, cost, bus: text }} = {rows}\n"
        text += f"stations plugs {{ file = sites, network = city, plugs = 9 {'feeder = grid' if feeder else ''} }}\n"
        fields += " stations = plugs"
    if town.margins:
        text += f"uncertainty crowd {{ demand = riders, risk = {100 * town.risk} % }}\n"
        fields += f' uncertainty = crowd, margins = "{town.margins}"'
    if town.siting:
        cost += " + sum(plugs.site_cost[s] / 1 USD * tours.open[s] for s in plugs.sites)"
    for name in ("closes", "longest_leg", "longest_tour", "longest_shift", "longest_ride"):
        fields += f", {name} = {getattr(town, name)} min" if getattr(town, name) < math.inf else ""
    depots = f'"{DEPOT}"' if len(town.depots) == 1 else "{" + ", ".join(f'"{name}"' for name in town.depots) + "}"
    return f"""{text}routing tours {{
  fleet = vans, demand = riders, depot = {depots}, recharge = "{town.recharge}", reloads = {str(town.reloads).lower()}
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


def _loads(town, trip):
    """The mean load, and the seats that it needs, on leaving the depot and each stop of a trip."""
    z, origins = NormalDist().inv_cdf(1 - town.risk), {end: origin for origin, end in town.rides}
    load, deviations = 0 if town.requests else sum(town.stops[name].dropoff for name in trip), {}
    yield load, load
    for name in trip:
        stop = town.stops[name]
        load += stop.pickup - stop.dropoff
        deviations[origins.get(name, name)] = 0 if name in origins else stop.deviation
        spread = {None: 0, "per_stop": sum(deviations.values()), "per_route": math.hypot(*deviations.values())}
        yield load, load + z * spread[town.margins]


def _trips(town, calls):
    return [list(trip) for is_depot, trip in groupby(calls, lambda call: call in town.depots) if not is_depot]


def _can_carry(town, van, calls):
    rides = [(a, b) for a, b in town.rides if a in calls or b in calls]
    return all(a in calls and b in calls[calls.index(a) :] for a, b in rides) and all(
        seats <= van.seats + SLACK for trip in _trips(town, calls) for _, seats in _loads(town, trip)
    )


def simulate(town, result):
    """Drive each route, taking only its places, waits and sessions from the plan. Checks it, and gives the cost."""
    vehicles, cost, served, opened = [van for van in town.vans for _ in range(van.count)], 0, [], set()
    for number, rows in routes_of(result).items():
        van, home = vehicles[number - 1], rows[0]["place"]
        calls = [row.get("stop", row["place"]) for row in rows if row["event"] != "charge"]
        assert home == rows[-1]["place"] == (van.depot or home) and home in town.depots and _can_carry(town, van, calls)
        loads = (load for trip in _trips(town, calls) for load, _ in _loads(town, trip))
        clock, charge, load = rows[0]["arrival"] + town.depots[home], van.starting, next(loads)
        assert rows[0]["arrival"] >= -SLACK and (rows[0]["departure"], rows[0]["load"]) == pytest.approx((clock, load))
        driven, on_leg, starts, ends = 0, 0, {}, {}
        for before, row in pairwise(rows):
            time, distance = town.road(before["place"], row["place"])
            clock, charge, cost = clock + time, charge - van.consumption * distance, cost + distance
            driven, on_leg = driven + time, on_leg + time
            assert charge >= van.lowest - 1e-4 and on_leg <= town.longest_leg + SLACK
            assert (row["arrival"], row["charge"]) == pytest.approx((clock, charge), abs=1e-4)
            if row["event"] == "charge":
                station = town.stations[row["place"]]
                assert town.detours or (before["event"] in ("stop", "reload") and before["place"] == station.node)
                assert row["session"] / 60 * station.power * van.efficiency / 100 >= row["gained"] - 1e-4
                clock, charge, cost = clock + row["session"], charge + row["gained"], cost + town.per_session
                assert charge <= van.battery + 1e-4 and (town.recharge == "partial" or charge >= van.battery - 1e-4)
                cost += station.price * row["gained"] * 100 / van.efficiency
                opened.add(row["place"])
            elif row["event"] != "end":
                name = row.get("stop", row["place"])
                assert (row["event"] == "reload") == (town.reloads and name == home) and town.node(name) == row["place"]
                stop = town.stops.get(name) or Stop(service=town.depots[name])
                starts[name], ends[name] = row["departure"] - stop.service, row["departure"]
                assert max(clock, stop.opens) - 1e-4 <= starts[name] <= stop.closes + 1e-4
                clock, load, on_leg = ends[name], next(loads), 0
            assert (row["departure"], row["load"]) == pytest.approx((clock, load), abs=1e-4)
        assert all(starts[b] - ends[a] <= town.longest_ride + 1e-4 for a, b in town.rides if a in starts)
        assert clock <= min(town.closes, rows[0]["arrival"] + town.longest_shift) + 1e-4
        assert driven <= town.longest_tour + SLACK
        served, cost = served + [call for call in calls if call in town.stops], cost + town.per_vehicle
    assert len(set(served)) == len(served)
    cost += sum(stop.penalty for name, stop in town.stops.items() if name not in served)
    return cost + town.siting * sum(town.stations[name].cost for name in opened)


def _might_drive(town, van, path):
    """A quick test: in range if every session fills up, and in time if sessions gain only what was missing so far."""
    clock = busy = town.depots[path[0]]
    charge, missing = van.starting, van.lowest - van.starting
    for start, end in pairwise(path):
        time, distance = town.road(start, end)
        clock, busy = clock + time, busy + time
        charge, missing = charge - van.consumption * distance, missing + van.consumption * distance
        if charge < van.lowest - SLACK:
            return False
        if end in town.stations:
            clock += (van.battery - charge) * 60 / town.stations[end].power * (town.recharge == "full")
            charge = van.battery
            continue
        stop = town.stops.get(end, Stop(closes=town.closes))
        charging = max(missing, 0) * 60 / max((station.power for station in town.stations.values()), default=1)
        if max(clock, busy + charging) > stop.closes + SLACK or busy + charging > town.longest_shift + SLACK:
            return False
        clock, busy = max(clock, stop.opens) + stop.service, busy + stop.service
    return True


def _schedule(town, van, path):
    """Rows `<= 0` over a constant 1, and the start and the gain at each place of a path; and the energy's cost."""
    one, *columns = np.eye(2 * len(path) + 1)
    starts, gains = columns[: len(path)], columns[len(path) :]
    rows, charge, cost = [], van.starting * one, 0 * one
    leaves = [starts[0] + town.depots[path[0]] * one]
    for position, (before, place) in enumerate(pairwise(path), 1):
        time, distance = town.road(before, place)
        charge = charge - van.consumption * distance * one
        rows += [van.lowest * one - charge, leaves[-1] + time * one - starts[position]]
        if station := town.stations.get(place):
            charge, drawn = charge + gains[position], gains[position] * 100 / van.efficiency
            rows += [charge - van.battery * one] + [van.battery * one - charge] * (town.recharge == "full")
            leaves.append(starts[position] + drawn * 60 / station.power)
            cost = cost + station.price * drawn
        else:
            stop = town.stops.get(place) or Stop(closes=town.closes, service=town.depots[place])
            rows += [stop.opens * one - starts[position], starts[position] - min(stop.closes, 1e6) * one]
            leaves.append(starts[position] + stop.service * one)
    rows.append(starts[-1] - starts[0] - min(town.longest_shift, 1e6) * one)
    for origin, end in town.rides:
        if origin in path:
            rows.append(starts[path.index(end)] - leaves[path.index(origin)] - min(town.longest_ride, 1e6) * one)
    return np.array(rows), cost


def _energy_cost(town, van, path):
    """The least that sessions at the path's stations cost, if some keep it in range and in time."""
    rows, cost = _schedule(town, van, path)
    solved = linprog(cost[1:], rows[:, 1:], 1e-9 - rows[:, 0])
    return solved.fun if solved.success else math.inf


def best_times(town, van, path):
    """The earliest that a vehicle can be back from a path, and the latest that it can then set out."""
    rows, _ = _schedule(town, van, path)
    first, last = np.eye(2 * len(path))[[0, len(path) - 1]]
    back = linprog(last, rows[:, 1:], 1e-9 - rows[:, 0]).fun
    return back, -linprog(-first, np.vstack([rows[:, 1:], last]), np.append(1e-9 - rows[:, 0], back + 1e-8)).fun


def _legs(town, van, start, end, stations, at_work):
    """The cost, time and stations of each way between two places on which no stretch outlasts a battery.

    One station may come twice. `at_work` says that the way starts at a stop or a reload.
    """
    orders = chain.from_iterable(permutations(stations, count) for count in range(len(stations) + 1))
    for order in orders:
        again = [(*order[:k], name, *order[k:]) for k in range(2, len(order) + 1) for name in order[: k - 1]]
        for via in (order, *again):
            times, distances = zip(*(town.road(*hop) for hop in pairwise((start, *via, end))))
            stays = len(via) == 1 and at_work and town.node(via[0]) == town.node(start)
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


def _subsets(items):
    return [subset for count in range(len(items) + 1) for subset in combinations(items, count)]


def _orders(town, home, stops):
    """Every order of the stops, with every choice of reloads between them."""
    for order in permutations(stops):
        for breaks in _subsets(order[1:]) if town.reloads and not town.requests else [()]:
            yield tuple(call for stop in order for call in ((home, stop) if stop in breaks else (stop,)))


def least_cost(town, allowed=lambda kind, start, via, end: True):
    """The optimum over every choice and split of the stops, kind of van, depot, order, and choice of stations."""

    @cache
    def ways(kind, start, end, stations, at_work):
        legs = _legs(town, town.vans[kind], start, end, stations, at_work)
        return [leg for leg in legs if allowed(kind, start, leg[2], end)]

    @cache
    def tour(kind, stops, stations):
        """Paths grow cheapest first. One that can't be driven so far can't be driven further."""
        van, best = town.vans[kind], math.inf
        waiting = [
            (town.per_vehicle, 0, (home,), (*order, home))
            for home in ([van.depot] if van.depot else town.depots)
            for order in _orders(town, home, stops)
            if _can_carry(town, van, order)
        ]
        heapify(waiting)
        while waiting and waiting[0][0] < best:
            cost, driven, path, ahead = heappop(waiting)
            if driven > town.longest_tour + SLACK or not _might_drive(town, van, path):
                continue
            if not ahead:
                best = min(best, cost + _energy_cost(town, van, path))
                continue
            for added, time, via in ways(kind, path[-1], ahead[0], stations, len(path) > 1):
                heappush(waiting, (cost + added, driven + time, (*path, *via, ahead[0]), ahead[1:]))
        return best

    names = tuple(town.stations)
    costs = (
        sum(tour(kind, stops, opened) for kind, stops in zip(kinds, groups))
        + town.siting * sum(town.stations[name].cost for name in opened)
        + sum(town.stops[name].penalty for name in left_out)
        for opened in (_subsets(names) if town.siting else [names])
        for left_out in _subsets([name for name, stop in town.stops.items() if stop.penalty < math.inf])
        for groups in _partitions([name for name in town.stops if name not in left_out])
        for kinds in product(range(len(town.vans)), repeat=len(groups))
        if all(kinds.count(kind) <= van.count for kind, van in enumerate(town.vans))
    )
    return min(costs, default=math.inf)


def assert_agrees(town, method):
    """With pruning and without, the plan has the least cost, can be driven, and wastes no time at either end."""
    best, vehicles = least_cost(town), [van for van in town.vans for _ in range(van.count)]
    for fields in ("", "prune = false"):
        try:
            result = evdsl.loads(spec_of(town, fields=fields)).solve("highs", method=method, gap=1e-7, brief=True)
        except evdsl.SpecError as error:
            assert best == math.inf and "the stop" in str(error)
            continue
        assert result.status == ("optimal" if best < math.inf else "infeasible") and not result.warnings
        if best == math.inf:
            continue
        assert (result.objective, simulate(town, result)) == pytest.approx((best, best), abs=1e-4)
        # Cheap energy may be worth a wait.
        for number, rows in routes_of(result).items() if not any(s.price for s in town.stations.values()) else ():
            times = best_times(town, vehicles[number - 1], [row.get("stop", row["place"]) for row in rows])
            assert (rows[-1]["arrival"], rows[0]["arrival"]) == pytest.approx(times, abs=1e-3)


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


@st.composite
def busy_towns(draw, stops=3, stations=2):
    """Towns with some of: requests, two depots, loading, reloads, optional stops, shared nodes, shifts and prices."""
    town, random = draw(towns(stops, stations)), draw(st.randoms(use_true_random=True))
    pick, between, names = random.choice, random.randint, list(town.stops)
    depots = [DEPOT, *["n0"] * (stations > 0 and random.random() < 0.4)]

    def penalty():
        return pick([math.inf, math.inf, between(5, 40)])

    calls, requests = {name: replace(stop, penalty=penalty()) for name, stop in town.stops.items()}, ()
    if random.random() < 0.4:
        calls, requests = {}, tuple(f"r{number}" for number in range((stops + 1) // 2))
        for name in requests:
            origin, end, riders, cost = town.stops[pick(names)], town.stops[pick(names)], between(1, 6), penalty()
            nodes = random.sample([*names, DEPOT], 2)
            calls[f"{name} pickup"] = replace(origin, pickup=riders, dropoff=0, penalty=cost, node=nodes[0])
            late = {"closes": end.closes + 25, "penalty": 0 if cost < math.inf else cost}
            calls[f"{name} dropoff"] = replace(end, pickup=0, dropoff=riders, node=nodes[1], **late)
    elif random.random() < 0.3 and len(names) > 1:
        calls = {f"c0 #{k + 1}": replace(calls[names[k]], node="c0") for k in range(2)} | {
            n: calls[n] for n in names[2:]
        }
    reloads = random.random() < 0.5
    vans = [replace(van, depot=pick(["", "", *depots])) for van in town.vans]
    return replace(
        town,
        stops=calls,
        requests=requests,
        vans=tuple(replace(van, count=1, seats=between(5, 7)) if reloads else van for van in vans),
        stations={
            name: replace(station, price=price)
            for (name, station), price in zip(
                town.stations.items(), pick([[0] * 9, random.choices([0.1, 0.5, 1], k=9)])
            )
        },
        depots={name: 0 if requests else pick([0, between(1, 5)]) for name in depots},
        reloads=reloads,
        longest_shift=pick([math.inf] * 3 + [between(35, 60)]),
        longest_ride=pick([math.inf, between(12, 25)]) if requests else math.inf,
    )
