"""Random routing cases, and a check of tours and a brute force that share no code with the search."""

import itertools
import math
from collections import Counter
from dataclasses import replace

import numpy as np
from scipy.optimize import LinearConstraint, milp

from evdsl.library.routing.case import Kind, RoutingCase
from evdsl.library.routing.costs import Costs

INF = math.inf
TINY = 1e-9


def random_case(seed, stops, stations=2, **changes):
    """A case that has each feature by chance. Times are hours, and a hop takes about one."""
    rng = np.random.default_rng(seed)

    def maybe(value, otherwise, chance=0.3):
        return value if rng.random() < chance else otherwise

    paired, electric = changes.get("paired", maybe(True, False)), maybe(True, False, 0.75)
    depots, stops, stations = maybe(2, 1), stops + stops % 2 * paired, stations * electric
    size = depots + stops
    detours = maybe(False, True, 0.15)
    nodes = np.array([*range(size), *(rng.integers(size) if not detours else size + k for k in range(stations))])
    places = rng.uniform(0, 2, (size + stations, 2))
    apart = np.hypot(*(places[:, None] - places).T)
    distance, time = ((apart * maybe(rng.uniform(0.7, 1.3, apart.shape), 1))[np.ix_(nodes, nodes)] for _ in range(2))
    for matrix, shut in itertools.product((distance, time), [maybe(rng.random(apart.shape) < 0.1, False, 0.15)]):
        matrix[shut & (matrix > 0)] = INF
    power = maybe(rng.uniform(3, 12, stations), np.full(stations, 8.0), 0.5)
    kinds = []
    for model in range(maybe(2, 1)):
        full, number, capacity = rng.uniform(2.5, 5) * electric, int(rng.integers(1, stops)), int(rng.integers(5, 12))
        energy = distance * rng.uniform(0.8, 1.2) if electric else np.where(np.isinf(distance), INF, 0)
        battery = (full, maybe(full / 10, 0), maybe(full * 0.7, full), energy, 1 / power)
        kinds += [Kind(number, capacity, *battery, depot, model) for depot in range(depots)]

    is_stop = np.arange(size) >= depots
    is_origin = is_stop & (np.arange(size) < depots + stops // 2) & paired
    partner = np.arange(size) + np.where(is_origin, stops // 2, -(stops // 2)) * is_stop
    opens = rng.uniform(0, 5, size) * is_stop * maybe(1, 0, 0.7)
    closes = np.where(is_stop, opens + rng.uniform(2, 8, size) + maybe(INF, 0), maybe(INF, 15.0))
    pickup, dropoff = (rng.integers(0, 5, size) * is_stop * maybe(1.0, 0.0, 0.8) for _ in range(2))
    margin = rng.uniform(0, 3, size) * is_stop * maybe(1, 0)
    if paired:
        pickup, margin, closes = pickup * is_origin, margin * is_origin, closes + 3 * (is_stop & ~is_origin)
        dropoff = pickup[partner] * ~is_origin
    optional = is_stop & (rng.random(size) < maybe(0.6, 0))
    optional = np.where(is_origin, optional[partner], optional)
    knots = maybe(([0, 0.6, 1], [0, 0.6, 1.6]), ([0, 1], [0, 1]))
    case = RoutingCase(
        depots=depots,
        places=np.arange(size),
        nodes=nodes[:size],
        stations=np.arange(stations),
        station_nodes=nodes[size:],
        kind_names=np.arange(len(kinds)),
        kinds=kinds,
        time=time,
        distance=distance,
        opens=opens,
        closes=closes,
        service=rng.uniform(0, 0.4, size),
        pickup=pickup,
        dropoff=dropoff,
        squared_margin=margin,
        optional=optional,
        paired=paired,
        partner=partner,
        is_origin=is_origin,
        longest_ride=np.where(is_origin, maybe(rng.uniform(1.5, 3.5, size), INF, 0.7), INF),
        reloads=maybe(not paired, False),
        knot_charge=np.array(knots[0], float),
        knot_fill_time=np.array(knots[1], float),
        full_recharge=maybe(True, False, 0.4),
        detours=detours,
        chosen_power=False,
        stations_in_a_row=maybe(2, 1),
        station_choices=INF,
        longest_leg=maybe(2.0, INF, 0.15),
        longest_tour=maybe(5.5, INF, 0.2),
        longest_shift=maybe(rng.uniform(5, 8), INF),
        longest_session=maybe(0.35, INF, 0.15),
    )
    count = len(kinds)
    hop = np.stack([distance * rng.uniform(1, 1.5) - maybe(0.5, 0, 0.1) for _ in kinds])
    costs = Costs(
        hop=hop,
        follows=rng.random((count, size, size)) >= maybe(0.1, 0, 0.2),
        vehicle=rng.uniform(0, 3, count) * maybe(1, 0, 0.5) + maybe(1e4, 0),
        session=np.where(rng.random((count, stations)) < 0.05, INF, rng.random((count, stations)) * maybe(1, 0)),
        energy=rng.uniform(0, 0.5, (count, stations)) * maybe(1, 0),
        site=rng.uniform(0, 3, stations) * maybe(1, 0),
        reload=rng.random(count) * maybe(1, 0),
        skipping=np.where(optional, rng.uniform(0, 4, size), INF),
        most_vehicles=maybe(2, stops, 0.15) if stops < 8 else stops,
    )
    return replace(case, **changes), costs


def plain_case(places, stations=(), kind=None, **changes):
    """One depot, stops and stations at these coordinates, an hour and a kWh per unit apart, with no other limit."""
    points, size = np.array([*places, *stations], float), len(places)
    apart, zeros, free = np.hypot(*(points[:, None] - points).T), np.zeros(size), np.zeros((1, len(stations)))
    kind = (
        Kind(size, INF, 0, 0, 0, apart * bool(stations), np.ones(len(stations)), 0, 0) if kind is None else kind(apart)
    )
    case = replace(
        random_case(0, 2, paired=False)[0],
        **dict.fromkeys(("optional", "is_origin"), zeros > 0),
        partner=np.full(size, -1),
        longest_ride=zeros + INF,
        distance=apart,
        **dict.fromkeys(("opens", "service", "pickup", "dropoff", "squared_margin"), zeros),
        **dict.fromkeys(("longest_leg", "longest_tour", "longest_shift", "longest_session", "stations_in_a_row"), INF),
        **dict.fromkeys(("knot_charge", "knot_fill_time"), np.array([0.0, 1.0])),
        **dict.fromkeys(("places", "nodes"), np.arange(size)),
        **dict.fromkeys(("stations", "station_nodes"), np.arange(size, len(points))),
        depots=1,
        kinds=[kind],
        time=apart,
        closes=zeros + INF,
        reloads=False,
        detours=True,
        full_recharge=True,
    )
    follows = np.ones((1, size, size), bool)
    return replace(case, **changes), Costs(
        apart[None], follows, zeros[:1], free, free, free[0], zeros[:1], zeros + INF, size
    )


def cost_but_for_timing(case, costs, k, points):
    """What a tour costs without its energy, or infinity if it breaks a rule that needs no schedule."""
    kind = case.kinds[k]
    path = [kind.depot, *points, kind.depot]
    total, driving, leg, row, place = costs.vehicle[k], 0, 0, 0, kind.depot
    charge, clock = kind.starting, case.opens[place] + case.service[place]
    for position, (here, there) in enumerate(itertools.pairwise(path)):
        total, charge = total + costs.hop[k, here, there], charge - kind.energy[here, there]
        driving, leg, clock = (hours + case.time[here, there] for hours in (driving, leg, clock))
        if charge < kind.lowest - TINY or leg > case.longest_leg + TINY or driving > case.longest_tour + TINY:
            return INF
        if there >= case.size:
            total, charge, row = total + costs.session[k, there - case.size], kind.full, row + 1
            at_hand = position > 0 and row == 1 and case.station_nodes[there - case.size] == case.nodes[place]
            if row > case.stations_in_a_row or not (case.detours or at_hand):
                return INF
            continue
        if there == place or not costs.follows[k, place, there] or clock > case.closes[there] + TINY:
            return INF
        if there < case.depots and position < len(points):
            if there != kind.depot or not case.reloads:
                return INF
            total += costs.reload[k]
        leg, row, place, clock = 0, 0, there, max(clock, case.opens[there]) + case.service[there]
    return total if carries(case, kind, [point for point in points if point < case.size]) else INF


def carries(case, kind, places):
    for _, trip in itertools.groupby(places, lambda point: point < case.depots):
        trip = list(trip)
        for done in range(len(trip) + 1):
            past, ahead = trip[:done], trip[done:]
            aboard, load = past, case.dropoff[ahead].sum()
            if case.paired:
                aboard, load = [stop for stop in past if case.partner[stop] not in past], 0
                if not all(case.is_origin[stop] and case.partner[stop] in ahead for stop in aboard):
                    return False
            if load + case.pickup[aboard].sum() + case.squared_margin[aboard].sum() ** 0.5 > kind.capacity + TINY:
                return False
    return True


def cost_of_energy(case, costs, k, points):
    """The least that a tour's charging can cost, by a MILP over its times and charges, or infinity if it has none."""
    kind = case.kinds[k]
    path = [kind.depot, *points, kind.depot]
    widths, slopes = np.diff(case.knot_charge) * kind.full, np.diff(case.knot_fill_time) / np.diff(case.knot_charge)
    columns, rows, width = [], [], 4 * len(widths) * len(path)

    def variable(low, high, whole=False):
        columns.append((low, high, whole))
        return np.eye(1, width, len(columns))[0]

    one = np.eye(1, width)[0]

    def on_curve():
        """A charge and its effort, from the parts of the curve, which fill in order."""
        parts = [variable(0, width) for width in widths]
        for m in range(len(parts) - 1):
            filled = variable(0, 1, True)
            rows.extend([widths[m] * filled - parts[m], parts[m + 1] - widths[m + 1] * filled])
        return sum(parts), sum(slope * part for slope, part in zip(slopes, parts))

    starts = {}
    first = variable(case.opens[kind.depot], case.closes[kind.depot])
    leaves, charge, price = first + case.service[kind.depot] * one, kind.starting * one, 0 * one
    for here, there in itertools.pairwise(path):
        arrives, charge = leaves + case.time[here, there] * one, charge - kind.energy[here, there] * one
        rows.append(kind.lowest * one - charge)
        if there >= case.size:
            (before, spent), (after, effort) = on_curve(), on_curve()
            session = kind.pace[there - case.size] * (effort - spent)
            rows += [before - charge, charge - before, before - after, session - min(case.longest_session, 1e6) * one]
            rows += [kind.full * one - after] * case.full_recharge
            leaves, charge, price = (
                arrives + session,
                after,
                price + costs.energy[k, there - case.size] * (after - before),
            )
        else:
            start = starts[there] = variable(case.opens[there], case.closes[there])
            rows.append(arrives - start)
            leaves = start + case.service[there] * one
    rows.append(start - first - min(case.longest_shift, 1e6) * one)
    for origin in (stop for stop in starts if case.paired and case.is_origin[stop]):
        longest = min(case.longest_ride[origin], 1e6) + case.service[origin]
        rows.append(starts[case.partner[origin]] - starts[origin] - longest * one)
    low, high, whole = np.array([(1, 1, False), *columns], float).T
    matrix = LinearConstraint(np.array(rows)[:, : len(low)], -INF, 0)
    solved = milp(price[: len(low)], integrality=whole, bounds=(low, high), constraints=matrix)
    return solved.fun if solved.success else INF


def cost_of_rest(case, costs, tours):
    """The cost of the sites and of the stops left out, or infinity if there are too many vehicles."""
    points = {point for _, points in tours for point in points}
    used = Counter(case.kinds[k].model for k, _ in tours)
    if len(tours) > costs.most_vehicles or any(used[kind.model] > kind.number for kind in case.kinds):
        return INF
    sites = sum(costs.site[point - case.size] for point in points if point >= case.size)
    return sites + sum(costs.skipping[stop] for stop in range(case.depots, case.size) if stop not in points)


def checked_cost(case, costs, found):
    """The cost of what the search found, which must be feasible. It is infinite if required stops are left out."""
    served = [point for _, points in found.tours for point in points if case.depots <= point < case.size]
    assert len(served) == len(set(served))
    lacking = [stop for stop in range(case.depots, case.size) if stop not in served and costs.skipping[stop] == INF]
    assert found.left_out == lacking
    total = cost_of_rest(case, replace(costs, skipping=np.nan_to_num(costs.skipping, posinf=0)), found.tours)
    for tour in found.tours:
        assert cost_but_for_timing(case, costs, *tour) < INF, tour
        total += cost_but_for_timing(case, costs, *tour) + cost_of_energy(case, costs, *tour)
        assert total < INF, tour
    return INF if lacking else total


def least_cost(case, costs):
    """The cost of the best plan, from every order of stops, with every choice of reloads and stations."""
    stops, stations = range(case.depots, case.size), range(case.size, len(case.time))
    ways = [way for n in range(int(case.stations_in_a_row) + 1) for way in itertools.permutations(stations, n)]
    rivals = {}

    def grow(k, points, place, charge, clock):
        kind = case.kinds[k]
        for there, way in itertools.product([kind.depot, *(stop for stop in stops if stop not in points)], ways):
            left, now = charge, clock
            for here, point in itertools.pairwise([place, *way, there]):
                left, now = left - kind.energy[here, point], now + case.time[here, point]
                left = kind.full if point >= case.size and left >= kind.lowest else left
            if there == place or left < kind.lowest or now > case.closes[there]:
                continue
            if there == kind.depot and (cost := cost_but_for_timing(case, costs, k, (*points, *way))) < INF:
                matter = frozenset(p for p in (*points, *way) if p in stops or (p in stations and costs.site.any()))
                rivals.setdefault((k, matter), []).append((cost, (*points, *way)))
            if there != kind.depot or case.reloads:
                grow(k, (*points, *way, there), there, left, max(now, case.opens[there]) + case.service[there])

    for k, kind in enumerate(case.kinds):
        grow(k, (), kind.depot, kind.starting, case.opens[kind.depot] + case.service[kind.depot])
    cheapest = {}
    for (k, matter), tours in rivals.items():
        for cost, points in sorted(tours):
            if cost < cheapest.get((k, matter), INF):
                cheapest[k, matter] = min(cheapest.get((k, matter), INF), cost + cost_of_energy(case, costs, k, points))

    def best(undecided, tours):
        if not undecided:
            return sum(cheapest[tour] for tour in tours) + cost_of_rest(case, costs, tours)
        stop = min(undecided)
        serving = [tour for tour in cheapest if stop in tour[1] and tour[1] - set(stations) <= undecided]
        return min([best(undecided - {stop}, tours), *(best(undecided - tour[1], [*tours, tour]) for tour in serving)])

    return best(set(stops), [])
