"""A tiny city for `hailing`, and a search through every schedule in it."""

import itertools
import math
from collections import Counter

import networkx

import evdsl

SPEC = '''
set T = 1..{periods}
table streets key (tail, head) {{ time: min, length: km }} = """
tail,head,time,length
{roads}
"""
table jams key (tail, head, period) {{ time: min }} = """
tail,head,period,time
{jams}
"""
table calls {{ period, origin: text, destination: text, wait: min }} = """
period,origin,destination,wait
{requests}
"""
table sockets key (node) {{ plugs }} = """
node,plugs
1,1
"""
network town {{ file = streets, two_way = true, periods = T, traffic = jams }}
stations plugs {{ file = sockets, network = town, periods = T, power = 24 kW }}
fleet cabs {{
  count = {cars}, battery = 10 kWh, start = {start} %, reserve = 10 %, efficiency = 50 %, consumption = 1 kWh/km
  {fleet}
}}
hailing ride {{
  network = town, fleet = cabs, stations = plugs, requests = calls, home = {home}
  penalty = 50 EUR, energy_price = 1 EUR/kWh, maintenance_price = 0.5 EUR/km, shortfall_price = 0.3 EUR/kWh
  waiting_price = 12 EUR/h
  {fields}
}}
report served[r in ride.riders] = ride.served[r]
'''
ROADS = {(1, 2): (5, 1), (2, 3): (4, 1), (1, 3): (10, 3)}


def spec(requests, homes=(1, 1), periods=4, start=100, jams=((1, 2, 1, 5),), fields="", fleet="", roads=ROADS):
    def lines(rows):
        return "\n".join(",".join(map(str, row)) for row in rows)

    return SPEC.format(
        periods=periods,
        roads=lines((*road, *figures) for road, figures in roads.items()),
        jams=lines(jams),
        requests=lines(requests),
        cars=len(homes),
        start=start,
        home=dict(enumerate(homes, 1)),
        fields=fields,
        fleet=fleet,
    )


def solved(text, window=None):
    block = f'solve {{ method = "rolling", over = T, window = {window} }}' if window else ""
    result = evdsl.loads(text + block).solve(backend="highs", gap=0, brief=True)
    assert result.has_plan and result.check.passed
    return result


def cheapest(requests, homes, periods, start, jams, capacity):
    """Lists every car's schedules, with its cost and what it uses, and tries every combination."""
    roads = ROADS | {road[::-1]: figures for road, figures in ROADS.items()}
    minutes = {(a, b, t): time for a, b, t, time in jams}

    def journey(path, t):
        used, length = [], 0
        for a, b in itertools.pairwise(path):
            steps = math.ceil(minutes.get((a, b, min(t, periods)), roads[a, b][0]) / 5)
            used += [("road", a, b, t + k) for k in range(steps)]
            t, length = t + steps, length + roads[a, b][1]
        return t, length, used

    def schedules(node, t, level):
        if t > periods:
            yield 0, []
            return
        options = [(node, t + 1, level, 0, [])]
        if node == 1:
            options.append((node, t + 1, min(10, level + 1), 0, [("plug", t)]))
        trips = [([a, b], 0, []) for a, b in roads if a == node]
        for rider, (asks, origin, destination, wait) in enumerate(requests):
            if origin == node and asks <= t <= asks + wait // 5:
                paths = networkx.all_simple_paths(networkx.DiGraph(list(roads)), origin, destination)
                trips += [(path, t - asks - 50, [("rider", rider)]) for path in paths]
        for path, cost, rider in trips:
            ends, length, used = journey(path, t)
            options.append((path[-1], ends, level - length, cost + 1.5 * length, used + rider))
        for there, ends, left, cost, used in options:
            if left >= 1:
                cost += 0.3 * (10 - left) * (min(ends, periods + 1) - t)
                yield from ((cost + more, used + later) for more, later in schedules(there, ends, left))

    def fits(used):
        return all(times <= (capacity if key[0] == "road" else 1) for key, times in Counter(used).items())

    combinations = itertools.product(*(list(schedules(home, 1, start / 10)) for home in homes))
    by_cost = sorted(combinations, key=lambda pair: pair[0][0] + pair[1][0])
    return next(50 * len(requests) + a[0] + b[0] for a, b in by_cost if fits(a[1] + b[1]))
