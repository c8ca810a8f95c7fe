"""Random bus timetables, a simulator of their plans and a brute force, which share no code with the library.

All is in minutes, km and kWh.
"""

import math
from dataclasses import dataclass, field
from functools import cache
from itertools import pairwise, product

DAY, SLACK = 1440, 1e-4


@dataclass(frozen=True)
class Trip:
    name: object
    start: float
    end: float
    origin: object
    destination: object
    km: float


@dataclass(frozen=True)
class Kind:
    name: str
    count: int
    battery: float | None = None
    reserve: float = 0.0
    per_km: float = 1.0
    price: float = 1000.0


@dataclass
class Town:
    """`drive` gives the minutes and km between two stops. A station is its stop, its plugs and its power."""

    trips: list
    drive: object
    kinds: list
    depots: list
    layover: float = 0.0
    power: float = 150.0
    top_up: bool = True
    stations: dict = field(default_factory=dict)
    # The state of charge from which only a share of the power is drawn, and that share.
    taper: tuple = (1.0, 1.0)
    opening: float = 0.0
    stops: dict = field(default_factory=dict)

    def minutes_to_charge(self, kind, low, high, power):
        knee = self.taper[0] * kind.battery
        return 60 * (min(high, knee) - min(low, knee) + (max(high, knee) - max(low, knee)) / self.taper[1]) / power

    def charged(self, kind, level, minutes, power):
        knee, energy = self.taper[0] * kind.battery, power * minutes / 60
        fast = min(energy, max(knee - level, 0))
        return min(level + fast + (energy - fast) * self.taper[1], kind.battery)


def simulate(town, rows, every_trip=True):
    """Drive the table `blocks`, and assert that it can be done. Gives the buses of each kind, and the empty km."""
    trips, kinds = {trip.name: trip for trip in town.trips}, {kind.name: kind for kind in town.kinds}
    driven = [row for row in rows.itertuples() if row.event == "trip"]
    assert len({row.trip for row in driven}) == len(driven) and (len(driven) == len(trips) or not every_trip)
    used, empty, sessions = dict.fromkeys(kinds, 0), 0.0, []
    for _, day in rows.groupby("vehicle"):
        day = list(day.sort_values("step").itertuples())
        kind, depot = kinds[day[0].kind], day[0].depot
        assert depot in town.depots
        used[kind.name] += 1
        place, clock, level, free, driving = depot, day[0].start, kind.battery, -math.inf, 0.0
        for row in day:
            assert row.origin == place and row.start >= clock - SLACK and row.end >= row.start - SLACK
            km = 0.0
            if row.event == "trip":
                trip = trips[row.trip]
                assert (trip.origin, trip.destination) == (row.origin, row.destination)
                assert abs(row.start - trip.start) < SLACK and abs(row.end - trip.end) < SLACK
                assert trip.start >= free + driving - SLACK
                km, free, driving = trip.km, trip.end + town.layover, 0.0
            elif row.event == "charge":
                if station := getattr(row, "station", ""):
                    stop, _, power = town.stations[station]
                    sessions.append((station, row.start, row.end))
                else:
                    assert town.top_up
                    stop, power = depot, town.power
                assert row.origin == row.destination == stop
                assert level - SLACK <= row.charge <= town.charged(kind, level, row.end - row.start, power) + SLACK
                level = row.charge
            else:
                minutes, km = town.drive(row.origin, row.destination)
                assert row.end - row.start >= minutes - SLACK
                empty, driving = empty + km, driving + minutes
            if kind.battery:
                level -= kind.per_km * km
                assert abs(level - row.charge) < 0.01 and level >= kind.reserve * kind.battery - 0.01
            place, clock = row.destination, row.end
        assert place == depot
        if kind.battery:
            assert clock + town.minutes_to_charge(kind, level, kind.battery, town.power) <= day[0].start + DAY + 0.01
    assert all(used[name] <= kind.count for name, kind in kinds.items()) and _have_plugs(town, sessions)
    return used, empty


def _have_plugs(town, sessions):
    return all(
        sum(other == station and begins - SLACK <= moment < ends - SLACK for other, begins, ends in sessions)
        <= town.stations[station][1]
        for station, moment, _ in sessions
    )


def _ways_to_drive(town, block):
    """Each way to drive some trips in turn, as its cost, its kind and its sessions. A km of empty running costs 1."""
    for before, after in pairwise(block):
        if before.end + town.layover + town.drive(before.destination, after.origin)[0] > after.start + 1e-9:
            return
    for kind, depot in product(town.kinds, town.depots):
        chargers = [None, *town.stations, *["depot"] * town.top_up] if kind.battery else [None]
        for vias in product(chargers, repeat=len(block) + 1):
            if found := _driven(town, kind, depot, block, vias):
                yield kind.price + found[0], kind, found[1]


def _driven(town, kind, depot, block, vias):
    """The empty km and the sessions of a bus that charges all that it can, by the rules of the manual."""
    full = kind.battery or math.inf
    level, lowest, empty, sessions = full, kind.reserve * (kind.battery or 0), 0.0, []
    for before, after, via in zip((None, *block), (*block, None), vias):
        source, target = before.destination if before else depot, after.origin if after else depot
        minutes, km = direct = town.drive(source, target)
        if via:
            stop, _, power = (depot, 0, town.power) if via == "depot" else town.stations[via]
            there, on = town.drive(source, stop), town.drive(stop, target)
            level -= kind.per_km * there[1]
            if level < lowest - 1e-9 or (via == "depot" and not (before and after)):
                return None
            low = lowest if before else level
            high = full if after else min(lowest + kind.per_km * on[1], full)
            stay = town.minutes_to_charge(kind, low, high, power)
            if before and after:
                window = after.start - before.end - there[0] - on[0]
                if window < town.layover - 1e-9:
                    return None
                stay = window if via == "depot" else min(stay, window)
            if min(power * stay / 60, high - low) <= max(kind.per_km * (there[1] + on[1] - direct[1]), 0) + 1e-6:
                return None
            level = town.charged(kind, level, stay, power) + kind.per_km * there[1]
            minutes, km = there[0] + stay + on[0], there[1] + on[1]
            begins = before.end + there[0] if before else after.start - on[0] - stay
            sessions += [(via, begins, begins + stay)] * (via != "depot")
        level, empty = level - kind.per_km * (km + (after.km if after else 0)), empty + km
        if level < lowest - 1e-9:
            return None
        if not before:
            leaves = after.start - minutes
    if kind.battery and block[-1].end + minutes + town.minutes_to_charge(kind, level, full, town.power) > leaves + DAY:
        return None
    return empty, sessions


def brute_force(town):
    """The least cost of buses, empty running and stations, or infinity."""
    best = math.inf

    @cache
    def ways(block):
        kept = []
        for price, kind, own in sorted(_ways_to_drive(town, block), key=lambda way: (way[0], len(way[2]))):
            if not any(other == kind and {*fewer} <= {*own} for _, other, fewer in kept):
                kept.append((price, kind, own))
        return kept

    def extend(left, cost, kinds, sessions):
        nonlocal best
        total = cost + town.opening * len({station for station, _, _ in sessions})
        if total >= best or not _have_plugs(town, sessions) or any(kinds.count(one) > one.count for one in kinds):
            return
        if not left:
            best = total
        for taken in product((True, False), repeat=len(left) - 1) if left else ():
            block = (left[0], *(trip for trip, is_in in zip(left[1:], taken) if is_in))
            for price, kind, own in ways(block):
                extend([trip for trip in left if trip not in block], cost + price, [*kinds, kind], sessions + own)

    extend(sorted(town.trips, key=lambda trip: trip.start), 0.0, [], [])
    return best


def random_town(random, count):
    """A synthetic town, with a random choice of the features."""
    stops = {name: (random.uniform(0, 12), random.uniform(0, 12)) for name in "ABCDE"}

    def drive(origin, destination):
        km = 1.2 * math.dist(stops[origin], stops[destination])
        return 2 * km, km

    trips, day = [], random.choice([240, 420, 1200]) if count < 10 else random.choice([800, 1300])
    for number in range(1, count + 1):
        origin, destination, start = random.choice("ABC"), random.choice("ABC"), 200 + 5 * random.randrange(day // 5)
        km = round(drive(origin, destination)[1] + random.uniform(10, 25), 1)
        trips.append(Trip(number, start, start + random.randrange(20, 60, 5), origin, destination, km))
    kinds = [Kind("small", count, random.choice([100, 110, 130]), random.choice([0, 0.1]), 1.2)]
    if random.random() < 0.4:
        kinds.append(Kind("diesel", random.randint(1, 2), price=random.choice([900, 1500])))
    if random.random() < 0.25:
        kinds.append(Kind("large", 1, 170, 0.1, 1.4, 1100))
    stations = {f"s{stop}": (stop, 1, random.choice([60, 200])) for stop in random.sample("ABC", random.randint(0, 2))}
    return Town(
        trips,
        drive,
        kinds,
        ["D", "E"][: random.randint(1, 2)],
        layover=random.choice([0, 5]),
        power=random.choice([15, 80]),
        top_up=random.random() < 0.5,
        stations=stations,
        taper=random.choice([(1.0, 1.0), (1.0, 1.0), (0.7, 0.4)]),
        opening=random.choice([0, 300, 1200]) if stations else 0,
        stops=stops,
    )


def spec_of(town, fields=""):
    def rows(lines):
        return (
            '"""\n'
            + "\n".join(",".join("" if cell is None else str(cell) for cell in line) for line in lines)
            + '\n"""'
        )

    trips = [("name", "start", "end", "origin", "destination", "length"), *(vars(one).values() for one in town.trips)]
    kinds = [(one.name, one.count, one.battery, 100 * one.reserve, one.per_km, one.price) for one in town.kinds]
    text = f"""
table day key (name) {{ start: min, end: min, origin: text, destination: text, length: km }} = {rows(trips)}
table map key (name) {{ x: km, y: km }} = {rows([("name", "x", "y"), *((k, *xy) for k, xy in town.stops.items())])}
table models key (kind) {{ count, battery: kWh, reserve: %, consumption: kWh/km, price }} =
  {rows([("kind", "count", "battery", "reserve", "consumption", "price"), *kinds])}
timetable service {{ file = day, stops = map }}
fleet buses {{ file = models, curve = [(0 %, 100 %), ({town.taper[0]}, {town.taper[1]})] }}
"""
    opened = "0"
    if town.stations:
        sites = [("name", "node", "plugs", "power"), *((name, *site) for name, site in town.stations.items())]
        text += f"table sites key (name) {{ node: text, plugs, power: kW }} = {rows(sites)}\n"
        text += "stations chargers { file = sites }\n"
        fields += f" stations = chargers, siting = {str(town.opening > 0).lower()}"
        opened = f"{town.opening} * sum(work.open[s] for s in sites)" if town.opening else "0"
    return f"""{text}
blocks work {{
  timetable = service, fleet = buses, depot = {{{", ".join(f'"{name}"' for name in town.depots)}}}
  speed = 30 km/h, detour = 1.2, layover = {town.layover} min, power = {town.power} kW
  top_up = {str(town.top_up).lower()} {fields}
}}
minimize cost: sum(models.price[k] * work.used_of[k] for k in models) + work.empty_distance / 1 km + {opened}
"""
