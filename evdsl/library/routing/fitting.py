"""From the objective's coefficients on the model's legs to costs on any hop, so that a heuristic needs no legs."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from evdsl.ground.view import View
from evdsl.ir.arrays import Array, Bools, Floats, Ints, flagged, total
from evdsl.ir.keys import Keys
from evdsl.library.routing.case import RoutingCase, case_of
from evdsl.library.routing.costs import Costs
from evdsl.library.routing.menu import Menu
from evdsl.library.routing.tables import call_names, menu_for
from evdsl.solving.guides import Terms

# A fit that is this near to every leg's cost, as a share of the greatest, is the objective's own formula.
_EXACT = 1e-9
# Otherwise it is refitted so often with less weight on the legs that have prices of their own.
_REFITS = 5
# Where driving costs nothing, an hour of it counts as this share of the other costs, so that tours are still short.
_TIE_BREAK = 1e-4


def fitted(features: Floats, costs: Floats) -> tuple[Floats, bool]:
    """Rates for the features' columns, using as few of the first ones as give the costs, and whether any do."""
    sizes = np.abs(features).max(axis=0, initial=0) + ~features.any(axis=0)
    rates = np.zeros(len(sizes))
    for count in sorted({*range(1, min(len(sizes), 6) + 1), len(sizes)}):
        rates[:count] = np.linalg.lstsq(features[:, :count] / sizes[:count], costs, rcond=_EXACT)[0]
        misses = np.abs(features @ (rates / sizes) - costs)
        if (misses <= _EXACT * np.abs(costs).max(initial=0)).all():
            return np.where(np.abs(rates) > _EXACT * np.abs(costs).max(initial=0), rates / sizes, 0), True
    for _ in range(_REFITS):
        weight = 1 / np.sqrt(np.maximum(misses, _EXACT * np.abs(costs).max()))
        rates = np.linalg.lstsq(features / sizes * weight[:, None], costs * weight, rcond=_EXACT)[0]
        misses = np.abs(features @ (rates / sizes) - costs)
    return rates / sizes, False


def driving_costs(case: RoutingCase, per_km: float, per_hour: float) -> Floats:
    with np.errstate(invalid="ignore"):
        return np.where(np.isfinite(case.time), per_km * case.distance + per_hour * case.time, np.inf)


class Reading:
    """A goal's coefficients and the variables' bounds, in the terms of a `routing` instance's case."""

    def __init__(self, tours: View, terms: Terms) -> None:
        self._view = tours
        self._terms = terms
        self.case = case_of(tours.part("task"))
        self.menu: Menu = menu_for(tours.part("task"))
        self._calls = call_names(tours.part("task"))
        origin, destination, _, kind = tours.keys("legs.use").columns
        self._arc = tours.keys("legs.travel").find(Keys.of(origin, destination, kind))

    def _of(self, name: str, part: str = "costs") -> Floats:
        values: Floats = getattr(self._terms, part)[self._view.symbol(name)]
        return values

    def _at(self, name: str, members: Ints, missing: Array | float, part: str = "costs") -> Floats:
        """The values of a variable with one index, at these members."""
        if not self._view.has(name) or self._view.symbol(name) not in self._terms.costs:
            return np.broadcast_to(missing, len(members)).astype(float)
        rows = self._view.keys(name).find(Keys.of(members))
        return np.where(rows >= 0, np.append(self._of(name, part), 0)[rows], missing)

    @property
    def leg_costs(self) -> Floats:
        return np.asarray(self._of("legs.use") + self._of("legs.travel")[self._arc])

    @property
    def open_legs(self) -> Bools:
        return np.asarray(np.minimum(self._of("legs.use", "upper"), self._of("legs.travel", "upper")[self._arc]) > 0.5)

    @property
    def vehicle_costs(self) -> Floats:
        return np.asarray(self._of("legs.tours") + self._of("legs.vehicles"))

    @property
    def skipping(self) -> Floats:
        """What leaving out each place and reload costs, and infinity for those that have no such choice."""
        return self._at("legs.skipped", self._calls, np.inf)

    def windows(self) -> tuple[Floats, Floats]:
        """The stops' windows, as far as the spec's statements narrow them."""
        case = self.case
        opens = self._at("clock.start", case.places, case.opens, "lower")
        closes = self._at("clock.start", case.places, case.closes, "upper")
        # The model's horizon is no window, and holds only for the model's own legs.
        is_stated = (
            closes < self._view.scalar("clock.horizon") * (1 - _EXACT) if self._view.is_stated("clock.start") else False
        )
        return np.maximum(opens, case.opens), np.where(is_stated, np.minimum(closes, case.closes), case.closes)

    def numbers(self) -> list[int]:
        """The most vehicles of each kind that the spec's statements allow, over all its depots."""
        models = np.array([kind.model for kind in self.case.kinds])
        most = total(models, self._of("legs.tours", "upper"), models.max() + 1)
        return [min(kind.number, int(most[kind.model] + 0.5)) for kind in self.case.kinds]

    def costs(self) -> Costs:
        case, kinds = self.case, range(len(self.case.kinds))
        hop, session = (np.array(part) for part in zip(*map(self._hops_and_sessions, kinds)))
        skipping = np.where(self._at("legs.skipped", self._calls, 0, "upper") > 0.5, self.skipping, np.inf)
        reloads = self.skipping[case.size :]
        energy = self._energy_prices()
        site = self._at("open", case.stations, 0.0) * (self._at("open", case.stations, 0.0, "lower") < 0.5)
        session[:, self._at("open", case.stations, 1.0, "upper") < 0.5] = np.inf
        if not hop[np.isfinite(hop)].any():
            others = np.abs(np.concatenate([self.vehicle_costs, skipping, site, session.ravel(), energy.ravel()]))
            hop = hop + _TIE_BREAK * others[(others > 0) & np.isfinite(others)].min(initial=1.0) * case.time
        return Costs(
            hop=hop,
            follows=self._follows(),
            vehicle=self.vehicle_costs,
            session=session,
            energy=energy,
            site=site,
            reload=np.full(
                len(kinds), -np.median(reloads[np.isfinite(reloads)]) if np.isfinite(reloads).any() else 0.0
            ),
            skipping=skipping[: case.size],
            most_vehicles=int(self._of("legs.vehicles", "upper")[0] + 0.5),
        )

    def _hops_and_sessions(self, kind: int) -> tuple[Floats, Floats]:
        case, own = self.case, np.flatnonzero(self.menu.legs.kind == kind)
        legs, costs, is_open = self.menu.legs.take(own), self.leg_costs[own], self.open_legs[own]
        visits = np.zeros((len(legs), len(case.stations)))
        for row, via in enumerate(legs.via):
            for point in via:
                visits[row, point - case.size] += 1
        features = np.column_stack(
            [legs.distance, legs.time, legs.sessions, np.ones(len(legs)), legs.tail < case.depots, visits]
        )
        per_km, per_hour, per_session, per_leg, per_tour, *per_station = fitted(features, costs)[0]
        hop = driving_costs(case, per_km, per_hour)
        hop[:, : case.size] += per_leg
        hop[: case.depots] += per_tour
        straight = (legs.sessions == 0) & (np.maximum(legs.tail, legs.head) < case.size)
        hop[legs.tail[straight], legs.head[straight]] = costs[straight]
        # A station is closed if the spec's statements rule out every leg through it.
        is_closed = visits.any(axis=0) & ~visits[is_open].any(axis=0)
        return hop, np.where(is_closed, np.inf, per_session + np.array(per_station))

    def _energy_prices(self) -> Floats:
        """A station that no leg of the model passes is taken to be as dear as the dearest."""
        case = self.case
        prices = np.full((len(case.kinds), len(case.stations)), np.nan)
        if self._view.has("battery.gain"):
            _, _, kind, _, station = self._view.keys("battery.gain").columns
            at = Keys.of(case.kind_names).find(Keys.of(kind)), Keys.of(case.stations).find(Keys.of(station))
            pace = np.array([kind.pace for kind in case.kinds])[at]
            prices[at] = self._of("battery.gain") + pace * self._of("battery.duration")
        return np.where(np.isnan(prices), np.nanmax(prices, initial=0.0), prices)

    def _follows(self) -> Bools:
        case, legs = self.case, self.menu.legs
        follows = np.ones((len(case.kinds), case.size, case.size), bool)
        plain = np.maximum(legs.tail, legs.head) < case.size
        arcs = legs.kind[plain], legs.tail[plain], legs.head[plain]
        # An arc that the model lacks is impossible if it has them all. Reloads share the depot's, so those stay.
        follows[:, case.depots :, case.depots :] = not self.menu.complete
        follows[arcs] = False
        follows[tuple(part[self.open_legs[plain]] for part in arcs)] = True
        for tail, head in self._forced_arcs():
            for end, mine, others in ((tail, head, follows[:, tail]), (head, tail, follows[:, :, head])):
                others &= (np.arange(case.size) == mine) | (end < case.depots)
        barred = self._barred()
        return np.asarray(follows & ~barred[:, None, :] & ~barred[:, :, None])

    def _forced_arcs(self) -> Iterator[tuple[int, int]]:
        legs = self.menu.legs
        forced = (self._of("legs.travel", "lower")[self._arc] > 0.5) & (
            np.maximum(legs.tail, legs.head) < self.case.size
        )
        return zip(legs.tail[forced].tolist(), legs.head[forced].tolist())

    def _barred(self) -> Bools:
        """By kind and place: whether the spec's statements keep that kind away."""
        case, view = self.case, self._view
        barred = np.zeros((len(case.kinds), case.size), bool)
        barred[self._of("legs.tours", "upper") < 0.5] = True
        barred[:, self._at("legs.skipped", case.places, 0.0, "lower") > 0.5] = True
        if view.is_stated("named.serves"):
            call, vehicle = view.keys("named.serves").columns
            place = Keys.of(self._calls).find(Keys.of(call))
            model = view.keys("fleet.kinds").find(Keys.of(view.values("fleet.kind", Keys.of(vehicle))))
            may, must = (self._of("named.serves", part) > 0.5 for part in ("upper", "lower"))
            for row, kind in zip(barred, case.kinds):
                able = flagged(place[may & (model == kind.model)], len(self._calls))
                taken = flagged(place[must & (model != kind.model)], len(self._calls))
                row[case.stops] |= (~able | taken)[case.stops]
        return barred
