"""Rule R: which of the dispatcher's offers to take (Jamshidi's Algorithm 2), and its charge metric."""

from dataclasses import dataclass

import numpy as np

from evdsl.ir.arrays import Floats
from evdsl.library.taxi.simulation.case import DayCase
from evdsl.library.taxi.simulation.dispatcher import Offers


def _floors(groups: int) -> Floats:
    """A group holds every taxi with at least its share of a full battery, so the groups are nested."""
    return np.arange(groups) / groups


@dataclass(frozen=True, eq=False)
class Metric:
    """A weight from 1 up for each group of charge. The higher it is, the more rule R prefers those taxis."""

    by_group: Floats

    def of(self, charge: Floats) -> Floats:
        return self.by_group[np.maximum(np.searchsorted(_floors(len(self.by_group)), charge, "right") - 1, 0)]


NEUTRAL = Metric(np.ones(1))


def charge_metric(
    charge: Floats, reserve: float, drain: float, wanted: Floats, recharged: Floats, groups: int
) -> Metric:
    """The weights by the thesis's equations 3.82 to 3.84, with work measured in steps of serving.

    `wanted` is the work to be done from now until the end of each coming step. `recharged` is the part of it that taxis
    can do after they come off a plug.
    """
    endurance = np.floor((charge - reserve) / max(drain, 1e-9))
    charge, endurance = charge[endurance >= 1], endurance[endurance >= 1]
    # The weights accept longer drives to keep more taxis going. A fleet that will run out anyway only loses by those.
    if not len(charge) or (endurance.sum() + recharged < wanted).any():
        return NEUTRAL
    steps = np.arange(1, len(wanted) + 1)
    members = charge >= _floors(groups)[:, None]
    size = np.maximum(members.sum(axis=1), 1)
    work = members @ np.minimum(endurance[:, None], steps)
    spare = work[0] + recharged - wanted
    # The share of a group that must work, since all the others together can't.
    needed = np.clip(((work - spare) / steps).max(axis=1) / size, 0, 1) * members.any(axis=1)
    if needed[0] == 0:
        return NEUTRAL
    # A taxi belongs to every group below its own too.
    return Metric(np.maximum.accumulate(np.maximum((needed / needed[0]) / (size / size[0]), 1)))


def choose(case: DayCase, offers: Offers, metric: Metric | None) -> int | None:
    """The row of the offer to take. Without a metric, that is the first that leaves a station within reach."""
    settings, to_station = case.settings, case.to_station
    safe = np.flatnonzero(offers.is_open & (offers.left - to_station[offers.end] >= case.fleet.reserve))
    if not len(safe):
        return None
    if metric is None:
        return int(safe[0])
    best = safe[np.sort(np.unique(offers.taxi[safe], return_index=True)[1])[: int(settings.offers)]]
    further = to_station[offers.end[best]] - to_station[offers.old_end[best]]
    cost = offers.added[best] + settings.return_weight * np.where(offers.left[best] < settings.nearly_empty, further, 0)
    return int(best[np.argmin((cost - settings.metric_weight * metric.of(offers.charge[best])).round(12))])
