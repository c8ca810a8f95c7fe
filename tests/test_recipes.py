"""Each recipe is followed as printed, and the figures that it quotes are worked out here by other means."""

import math
from itertools import combinations, pairwise, permutations, product

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq
from support.recipes import Recipe

import evdsl

pytestmark = pytest.mark.slow


def great_circle(a, b):
    (north, east), (other_north, other_east) = np.radians(a), np.radians(b)
    across = math.cos(north) * math.cos(other_north) * math.sin((east - other_east) / 2) ** 2
    return 2 * 6371.0088 * math.asin(math.sqrt(math.sin((north - other_north) / 2) ** 2 + across))


def test_depot(tmp_path):
    recipe = Recipe("depot", tmp_path)
    recipe.assert_sound()

    def bill(cheap):
        """With so many of the vans' 180 kWh in the eight cheap hours, beside the site's 5 kW."""
        return 0.18 * (cheap + 5 * 8) + 0.32 * (180 - cheap + 5 * 16)

    assert [recipe.result(run)["objective"] for run in ("out", "two_plugs")] == approx([bill(160)] * 2)
    reports = recipe.reports("out")
    assert (reports["yard.unmanaged_cost"], reports["yard.unmanaged_peak"]) == approx((bill(0), 4 * 11 + 5))
    assert recipe.result("demand_charge")["objective"] == approx(bill(160) + 25 * 15 / 31)
    assert [run["objective"] for run in recipe.sweep("connections")] == approx([bill(120), bill(160), bill(180)])
    # 10 kW are left for the vans, from 16:30 to 07:00.
    assert recipe.reports("short")["charged"] == approx(10 * 14.5)
    recipe.says(*(f"{bill(cheap):.2f} EUR" for cheap in (0, 120, 160, 180)), "49 kW", "lack 35 kWh")


def test_buses(tmp_path):
    recipe = Recipe("buses", tmp_path)
    recipe.assert_sound(warned=["straight lines"])
    trip = great_circle((47, 9), (47.18, 9))
    near, far = (1.3 * great_circle((46.97, 9), (north, 9)) for north in (47, 47.18))
    # Two buses would drive 12 trips each without a break, and one of them starts and ends at the airport.
    assert 0.8 * 300 < 1.2 * (12 * trip + 2 * far) < 0.8 * 500
    # In winter a block has at most 6 trips, and at most 3 if it starts or ends at the airport, as two must.
    assert 6 * trip + 2 * near < 240 / 1.8 < min(5 * trip + near + far, 4 * trip + 2 * far, 7 * trip)
    assert [recipe.reports(run)["buses_needed"] for run in ("out", "large_battery", "winter")] == [3, 2, 2 + 18 / 6]
    result, reports = recipe.result("out"), recipe.reports("out")
    assert (result["status"], reports["work.fleet_bound"]) == ("feasible", 3)
    assert reports["energy"] == approx(1.2 * (24 * trip + reports["deadhead"]))
    recipe.says("24 trips need 3 buses", "2 buses are enough", "takes 5 buses")
    recipe.says(f"{reports['deadhead']:.0f} km empty", f"{result['objective']:.2f} EUR")


DEPOT = (52.00, 5.00)
# Each order's place, weight, slot in hours, and minutes of unloading.
ORDERS = [
    ((52.10, 5.05), 350, 8, 10, 15),
    ((52.14, 5.20), 200, 8, 12, 10),
    ((52.05, 5.30), 300, 10, 14, 15),
    ((51.92, 5.22), 150, 8, 9, 10),
    ((51.88, 5.02), 400, 9, 12, 20),
    ((51.96, 4.85), 250, 11, 15, 10),
]


def length_of_tour(orders, payload, reach):
    """The km of a tour from the depot, or infinity if it breaks a limit."""
    clock, driven, here = 7, 0, DEPOT
    for there, _, opens, closes, minutes in [*orders, (DEPOT, 0, 7, 17, 0)]:
        leg = 1.3 * great_circle(here, there)
        clock, driven, here = max(clock + leg / 40, opens), driven + leg, there
        if clock > closes or driven > reach:
            return math.inf
        clock += minutes / 60
    return driven if sum(order[1] for order in orders) <= payload else math.inf


def cheapest_routes(payload, reach):
    """The cost, vans and km of the best of all sequences of the orders, cut into tours in every way."""
    best = (math.inf,)
    for vans in range(1, 5):
        for orders, cuts in product(permutations(ORDERS), combinations(range(1, 6), vans - 1)):
            if 90 * vans < best[0]:
                driven = sum(length_of_tour(orders[a:b], payload, reach) for a, b in pairwise([0, *cuts, 6]))
                best = min(best, (90 * vans + 0.5 * driven, vans, driven))
    return best


def test_delivery(tmp_path):
    recipe = Recipe("delivery", tmp_path)
    recipe.assert_sound()
    best = {"out": (900, 45 / 0.28), "short_range": (900, 20 / 0.28), "box_van": (1800, 81 / 0.35)}
    best = {run: cheapest_routes(*van) for run, van in best.items()}
    for run, expected in best.items():
        result, reports = recipe.result(run), recipe.reports(run)
        assert (result["objective"], reports["vans_used"], reports["distance"]) == approx(expected)
        assert result["status"] == "optimal"
    recipe.says("{1} vans, which drive {2:.0f} km in all, for {0:.2f} EUR".format(*best["out"]))
    recipe.says(f"takes {best['short_range'][1]} vans", f"{best['box_van'][1]} van is enough")

    field, term = "optional = parcels.stops", "postponed: sum(200 EUR * (1 - tours.served[s]) for s in tours.stops)"
    recipe.says(field, term)
    spec = (tmp_path / "delivery.ev").read_text().replace("tours {", f"tours {{ {field},")
    (tmp_path / "vans.csv").write_text((tmp_path / "vans.csv").read_text().replace(",4,", ",1,").partition("box")[0])
    # The four lightest orders fill the one van.
    result = evdsl.loads(spec.replace("minimize {", f"minimize {{ {term}"), folder=tmp_path).solve()
    assert result.terms["postponed"] == approx(2 * 200)


def room(added, profile=1):
    """The largest multiple of the added kW at each bus that the feeder takes, by a backward and forward sweep."""
    impedance = np.array([2 * (0.2 + 0.4j), 3 * (0.2 + 0.4j), 5 * (0.9 + 0.5j)])
    own, nominal = profile * np.array([1500 + 500j, 800 + 250j, 300 + 100j]), 12_470 / math.sqrt(3)

    def margin(multiple):
        volts = np.full(3, nominal, complex)
        for _ in range(50):
            amps = np.cumsum(np.conj((own + multiple * np.array(added)) * 1000 / 3 / volts)[::-1])[::-1]
            volts = nominal - np.cumsum(impedance * amps)
        return min(min(abs(volts)) / nominal - 0.95, min(1 - abs(amps) / [300, 300, 140]))

    return brentq(margin, 0, 6000 / sum(added))


def test_hosting(tmp_path):
    pytest.importorskip("dss")
    recipe = Recipe("hosting", tmp_path)
    recipe.assert_sound()
    day, night = recipe.reports("out"), recipe.reports("night")["capacity"]["Truck stop"]
    # The sweep leaves out the source's small impedance.
    assert list(day["capacity"].values()) == approx([room(site) for site in np.eye(3)], rel=1e-3)
    assert list(day["verdict"].values()) == ["fits", "fits", "needs an upgrade"]
    assert night == approx(room([0, 0, 1], 0.4), rel=1e-3)
    share = 100 * room([2000, 1500, 1000])
    assert recipe.reports("together")["granted"] == approx(share, rel=1e-3)
    assert day["grid.ac_current"]["sub", "mall", "Retail park"] == approx(300, rel=1e-4)
    assert [day["grid.ac_voltage"]["farm", site] for site in ("Bus garage", "Truck stop")] == approx([0.95] * 2, 1e-4)
    recipe.says(*(f"{power:,.0f} kW" for power in [*day["capacity"].values(), night]), f"gets {share:.0f} %")


def best_stations(cars, point_value):
    """The objective and the capacities, from every set of sites. Each site's size is then a newsvendor problem."""
    places = [(48.20, 16.37), (48.24, 16.42), (48.23, 16.33), (48.12, 16.50)]
    bays, works = [20, 30, 15, 40], [90_000, 60_000, 70_000, 150_000]
    utility = np.array([[30 - 60 * 1.3 * great_circle(zone, site) / 25 for site in places] for zone in places])
    best = (point_value * 40 * cars.mean(axis=1).sum(), [])
    for sites in (list(sites) for size in range(1, 5) for sites in combinations(range(4), size)):
        liked = utility[:, sites].max(axis=1)
        goes_to = np.where(liked >= 0, np.array(sites)[utility[:, sites].argmax(axis=1)], -1)
        cost, sizes = -point_value * np.where(liked >= 0, liked, -40) @ cars.mean(axis=1), []
        for site in sites:
            arriving = cars[goes_to == site].sum(axis=0)
            price, size = min(
                (12_500 * size + point_value * 80 * np.maximum(arriving - size, 0).mean(), size)
                for size in np.minimum([0, *arriving], bays[site])
            )
            cost, sizes = cost + works[site] + price, [*sizes, size]
        best = min(best, (cost, sizes))
    return best


def test_stations(tmp_path):
    recipe = Recipe("stations", tmp_path)
    recipe.assert_sound()
    data = (tmp_path / "stations.ev").read_text().partition("stations candidates")[0]
    drawn = "report drawn[z in zone, d in Days] = sample(growth, d) * sample(cars[z], d)"
    cars = evdsl.loads(data + drawn, folder=tmp_path).solve().series("drawn").values.reshape(4, 100)
    objective, sizes = best_stations(cars, 1000)
    reports, directed, runs = recipe.reports("out"), recipe.reports("directed"), recipe.sweep("values")
    assert recipe.result("out")["objective"] == approx(objective, rel=1e-4)
    assert list(reports["plugs"].values()) == [math.ceil(size) for size in sizes]
    assert reports["served"] + reports["not_served"] == approx(cars.mean(axis=1).sum())
    assert [run["objective"] for run in runs] == approx([best_stations(cars, v)[0] for v in (250, 500, 1000)], rel=1e-4)
    assert recipe.result("directed")["objective"] < objective and len(directed["plugs"]) == 2
    assert runs[0]["reports"]["investment"] == 0
    for run in (reports, directed, *(run["reports"] for run in runs[1:])):
        recipe.says(f"{round(run['investment'], -3):,.0f} EUR", f"{run['not_served']:.1f}")
    recipe.says(*(f"{plugs:.0f} plugs at the {site}" for site, plugs in reports["plugs"].items()))


def replacements():
    """The saving, the cost and the vans at each site, for every choice of models that can drive their days."""
    vans = [(70, 24, 9.5), (150, 41, 10.5), (95, 30, 11), (60, 15, 9), (110, 33, 10), (210, 52, 10.5)]
    models = [None, (38_000, 50, 24), (49_000, 90, 27)]
    for choice in product(models, repeat=6):
        pairs = [(van, model) for van, model in zip(vans, choice, strict=True) if model]
        if all(1.609344 * van[0] * model[2] / 100 <= 0.8 * model[1] for van, model in pairs):
            north, south = 3 - choice[:3].count(None), 3 - choice[3:].count(None)
            saving = sum(10 * van[1] * (1.7 * van[2] - 0.22 * model[2]) for van, model in pairs)
            yield saving, sum(model[0] for _, model in pairs) + 15_000 * ((north > 0) + (south > 0)), north, south


def test_own_model(tmp_path):
    recipe = Recipe("own_model", tmp_path)
    recipe.assert_sound(failing=["too_little"])
    plans = list(replacements())
    best = [max(plan for plan in plans if plan[1] <= budget) for budget in (100_000, 150_000, 200_000)]
    assert [run["objective"] for run in recipe.sweep("budgets")] == approx([plan[0] for plan in best])
    assert recipe.result("out")["objective"] == approx(best[1][0])
    assert list(recipe.reports("out")["replace"]) == [("V1", "short"), ("V2", "long"), ("V3", "short")]
    allowed = [(saving, cost) for saving, cost, north, south in plans if north != 1 and south >= 2]
    ruled, lacking = max(plan for plan in allowed if plan[1] <= 150_000)[0], min(cost for _, cost in allowed) - 80_000
    assert recipe.result("rules")["objective"] == approx(ruled)
    assert {one["name"]: one["move"] for one in recipe.result("too_little")["conflict"]}["affordable"] == approx(
        lacking
    )
    recipe.says(*(f"{amount:,.0f} EUR" for amount in (*(plan[0] for plan in best), best[1][1], ruled, lacking)))
