"""Small generated days of shared taxis, with their facts kept in plain Python."""

import itertools
import random
from dataclasses import dataclass

import networkx as nx

import evdsl
from evdsl.library.taxi.simulation.day import run_day
from evdsl.solving.simulation import the_simulation
from support import ROOT

STEPS = 6
SPEC = """
table street key (tail, head) {{ time: min, length: km }} = "street.csv"
network city {{ {form} = street }}
demand riders {{ file = "trips.csv", network = city, service_time = {town.dwell} min }}
fleet cabs {{
  count = {town.taxis}, seats = {town.seats}, battery = {town.battery} kWh, start = {town.start} %, reserve = 5 %
  consumption = 0.2 kWh/km, power_use = 1 kW, efficiency = 90 %, max_power = 25 kW, curve = [(80 %, 50 %)]
}}
stations chargers {{ file = "stations.csv", network = city }}
taxi_simulation day {{
  fleet = cabs, stations = chargers, demand = riders, profile = "profile.csv", requests = {town.requests}
  longest_wait = {town.wait} min, longest_detour = {town.detour}, policy = "lazy", lazy_below = 35 %
  zones = 3, horizon = 2, decide_every = 12 min, plan_every = 2 h
  day_plan = "{specs}/taxi_day_plan.ev"
  zone_flows = "{specs}/taxi_zone_flows.ev"
  assignment = "{specs}/taxi_assignment.ev"
}}
"""


@dataclass
class Town:
    """Nodes are numbered from 0. `legs` has the minutes and km between any two; a station is (node, plugs, kW)."""

    taxis: int
    seats: int
    battery: int
    start: int
    requests: int
    wait: int
    detour: float
    dwell: float
    stations: list
    legs: dict
    text: str = ""
    folder: object = None

    def spec(self, more="", **fields):
        return evdsl.loads(self.text + more, {f"day.{name}": value for name, value in fields.items()}, self.folder)

    def run(self, seed=0, **fields):
        job = self.spec(**fields).job(seed=seed)
        return run_day(the_simulation(job), job)


def generated_town(folder, seed, form="file"):
    """A ring of streets with shortcuts. As a `matrix`, its times break the triangle inequality."""
    draw = random.Random(seed)
    size = draw.randint(7, 12)
    pairs = list(itertools.permutations(range(size), 2))
    ring = [pair for n in range(size) for pair in ((n, (n + 1) % size), ((n + 1) % size, n))]
    longest = 4 if form == "file" else 12
    streets = {
        pair: (minutes := draw.uniform(1, longest), minutes * draw.uniform(0.3, 0.5))
        for pair in (ring + draw.sample(pairs, size) if form == "file" else pairs)
    }
    legs = {(n, n): (0, 0) for n in range(size)} | streets
    if form == "file":
        graph = nx.DiGraph((a, b, {"weight": minutes}) for (a, b), (minutes, _) in streets.items())
        for a, b in pairs:
            path = list(itertools.pairwise(nx.dijkstra_path(graph, a, b)))
            legs[a, b] = tuple(sum(streets[street][part] for street in path) for part in (0, 1))
    nodes, taxis = draw.sample(range(size), 3), draw.randint(5, 9)
    town = Town(
        taxis=taxis,
        seats=draw.randint(1, 3),
        battery=draw.randint(8, 12),
        start=draw.choice([60, 80]),
        requests=taxis * draw.randint(25, 45),
        wait=draw.randint(5, 12),
        detour=draw.choice([1.2, 1.6, 2.5]),
        dwell=draw.choice([0, 0.5]),
        stations=[(nodes[0], 1, 30), (nodes[1], draw.randint(1, 2), 5), (nodes[2], draw.randint(0, 1), 7)],
        legs=legs,
        folder=folder,
    )
    town.text = SPEC.format(town=town, form=form, specs=(ROOT / "specs").as_posix())
    files = {
        "street": ["tail,head,time,length", *(f"{a},{b},{t!r},{km!r}" for (a, b), (t, km) in streets.items())],
        "trips": ["origin,destination,trips", *(f"{a},{b},{draw.randint(1, 9)}" for a, b in pairs)],
        "stations": ["node,plugs,power", *(",".join(map(str, station)) for station in town.stations)],
        "profile": ["step,weight,price", *(f"{t + 1},{draw.randint(1, 3)},{1 + t % 2}" for t in range(STEPS))],
    }
    for name, lines in files.items():
        (folder / f"{name}.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
    return town
