"""Lazy charging: a low taxi goes to the nearest station, queue or not. No taxi relocates."""

from evdsl.library.taxi.simulation.case import DayCase
from evdsl.library.taxi.simulation.choice import Metric
from evdsl.library.taxi.simulation.taxi import Taxi
from evdsl.library.taxi.simulation.world import World


class Lazy:
    def __init__(self, case: DayCase) -> None:
        self.interval = case.settings.step
        self.full = case.settings.lazy_until
        self.metric: Metric | None = None

    def decide(self, world: World) -> None:
        """Send the taxis that start the day low to charge. `after_booking` catches all others."""
        for taxi in world.taxis:
            if taxi.station is None:
                self.after_booking(world, taxi)

    def after_booking(self, world: World, taxi: Taxi) -> None:
        case = world.case
        place, _, charge = world.after_tour(taxi)
        if charge < case.settings.lazy_below:
            world.send_to_charge(taxi, int(case.city.use[place, case.stations.place].argmin()))
