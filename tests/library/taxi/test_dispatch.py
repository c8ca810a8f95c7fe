"""The dispatcher against trying every insertion one by one, and rule R against cases worked by hand."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from support.taxi_days import generated_town

from evdsl.library.taxi.simulation.choice import NEUTRAL, Metric, charge_metric, choose
from evdsl.library.taxi.simulation.dispatcher import Offers
from evdsl.library.taxi.simulation.world import World


def every_insertion(world, request):
    """The charge left after each insertion that keeps all promises."""
    case, found = world.case, {}
    for taxi in world.taxis:
        old = [(stop.place, stop.boards, stop.deadline) for stop in taxi.stops]
        for first, last in itertools.combinations_with_replacement(range(len(old) + 1), 2):
            place, clock, charge, riders = taxi.place, taxi.since, taxi.charge, taxi.riders
            if first == 0:
                path = case.city.path(place, taxi.heading)
                turn = next((n for n in path if clock + case.city.time[place, n] >= request.time), path[-1])
                clock, charge = (
                    max(clock + case.city.time[place, turn], request.time),
                    charge - case.city.use[place, turn],
                )
                place = turn
            pickup, dropoff = (
                (request.origin, True, request.time + case.settings.longest_wait),
                (request.destination, False, None),
            )
            for position, stop in enumerate([*old[:first], pickup, *old[first:last], dropoff, *old[last:]]):
                clock, charge = clock + case.city.time[place, stop[0]], charge - case.city.use[place, stop[0]]
                place, riders = stop[0], riders + (1 if stop[1] else -1)
                if position == first:
                    direct = case.city.time[request.origin, request.destination]
                    promised = clock + case.dwell[place] + case.settings.longest_detour * direct
                if riders > case.fleet.seats or clock > (promised if stop[2] is None else stop[2]) + 1e-12:
                    break
                clock += case.dwell[place]
            else:
                found[taxi.number, first, last] = charge
    return found


@pytest.mark.parametrize("seed", [0, 2, 5])
def test_the_offers_are_all_the_insertions_that_keep_the_promises(tmp_path, monkeypatch, seed):
    answer, shared = World._answer, []

    def compared(world, request):
        offers = world.dispatcher.offers(request)
        found = {offers.insertion(row)[:3]: left for row, left in enumerate(offers.left)}
        assert found == pytest.approx(every_insertion(world, request))
        assert (np.diff(offers.added) > -1e-9).all()
        shared.extend(key for key in found if key[1] < key[2])
        answer(world, request)

    monkeypatch.setattr(World, "_answer", compared)
    generated_town(tmp_path, seed).run(seed)
    assert shared


def chosen(rows, metric, offers=5):
    """A row is a taxi, its added use, its charge and its last stop. A station is 2 % from stop 0 and 8 % from 1."""
    settings = SimpleNamespace(offers=offers, metric_weight=0.04, return_weight=0.8, nearly_empty=0.15)
    case = SimpleNamespace(settings=settings, to_station=np.array([0.02, 0.08]), fleet=SimpleNamespace(reserve=0.05))
    taxi, added, charge, end = map(np.array, zip(*rows))
    return choose(case, Offers(taxi, added, charge, charge - added, 0 * end, end, taxi >= 0, ()), metric)


def test_rule_r_never_leaves_a_station_out_of_reach():
    assert chosen([(0, 0.01, 0.13, 1)], None) is None
    assert chosen([(0, 0.01, 0.13, 1), (1, 0.03, 0.11, 0)], None) == 1


def test_rule_r_counts_the_way_to_a_station_for_a_taxi_that_ends_low():
    rows = [(0, 0.01, 0.15, 1), (1, 0.03, 0.5, 1)]
    assert (chosen(rows, None), chosen(rows, NEUTRAL)) == (0, 1)


def test_rule_r_prefers_a_full_taxi_among_the_best_offers():
    rows, metric = [(0, 0.01, 0.3, 0), (0, 0.02, 0.3, 0), (1, 0.04, 0.8, 0)], Metric(np.repeat([1.0, 2.0], 5))
    assert [chosen(rows, NEUTRAL), chosen(rows, metric, offers=2), chosen(rows, metric, offers=1)] == [0, 2, 0]


def test_the_metric_favours_the_taxis_that_must_work_now():
    # Two taxis can work one step and two can work two. Five steps of work in two leave one spare, so the full ones
    # must work 3 of their 4, and all taxis 5 of 8.
    charge = np.array([0.25, 0.25, 0.55, 0.55])
    metric = charge_metric(charge, 0, 0.25, np.array([1.0, 5.0]), np.zeros(2), 10)
    assert metric.of(charge) == pytest.approx([1, 1, 2.4, 2.4])


def test_the_metric_is_neutral_with_charge_to_spare_or_equal_charges():
    wanted = np.array([1.0, 2.0])
    assert (charge_metric(np.array([0.3, 0.6, 0.6, 0.9]), 0, 0.1, wanted, np.zeros(2), 10).by_group == 1).all()
    assert (charge_metric(np.full(4, 0.3), 0, 0.25, 4 * wanted, np.zeros(2), 10).by_group == 1).all()


def test_the_metric_is_neutral_where_the_fleet_will_run_out_whoever_works():
    charge, recharged = np.array([0.25, 0.25, 0.55, 0.55]), np.zeros(2)
    enough, short = (charge_metric(charge, 0, 0.25, np.array([3.0, work]), recharged, 10) for work in (6, 7))
    assert enough.by_group.max() > 1 and short.by_group.max() == 1
