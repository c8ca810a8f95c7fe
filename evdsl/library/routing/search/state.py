"""The tables that ruin and recreate works on.

The same functions run compiled by Numba and as plain Python. A table is a structured array in the first case, and a
dictionary of objects in the second, so those functions must never assign a whole record or allocate an array.
"""

from __future__ import annotations

from collections import defaultdict
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

# Rounding error by this much doesn't make a tour infeasible.
SLACK = 1e-10
NONE = -1
# Hashes and random numbers stay below this, where Python's integers and the machine's agree.
KEYS = 2**63 - 1
_MULTIPLIER = 2083801278
# The last axis of `State.least`: lower bounds from one place to the next by any stations, and the energy of the
# straight way, which is infinite unless that is the cheapest and the quickest.
COST, TIME, ENERGY, STRAIGHT_ENERGY = range(4)
# The middle axis of `State.curves`. Effort is the kWh that full power would give in the same time.
CHARGE, EFFORT = range(2)


class Rules:
    """What holds for all tours. A job is a stop, or a request by its origin. `rows` is the most tours of a plan."""

    depots = places = stations = jobs = kinds = rows = knots = top_ups = offers = 0
    most_hops = most_memos = most_pooled = most_pooled_points = 0
    paired = reloads = full_recharge = detours = False
    # Whether a shift or a ride is limited, whether `measure` sees every rule, and whether no insertion saves cost.
    spans = simple = monotone = False
    longest_leg = longest_tour = longest_shift = longest_session = stations_in_a_row = 0.0
    # The cost of a hop between neighbours.
    typical = 0.0


class Run:
    """Where the search stands. `change` is what the move under way has added to `cost`."""

    seed = rows = vehicles = most_vehicles = touched = pending = offers = hops = pooled = pooled_points = stamp = 0
    missing = best_missing = best_rows = 0
    cost = best_cost = change = cutoff = 0.0
    # The share of the annealing's moves that go by bounds alone until their end, and whether this one does.
    haste = 0.0
    hasty = False
    # Whether the last labelling dropped anything for its cost alone.
    cut = False


class Place:
    """A depot or a stop. `skipping` is that of its whole job, and `absences` counts the moves that it was left out."""

    opens = closes = service = pickup = dropoff = margin = ride = skipping = remoteness = urgency = 0.0
    partner = job = node = salt = tour = position = absences = stamp = 0
    needed = False


class Vehicle:
    """A kind of vehicle. Charge is counted from its lowest. `used` is kept by the kind `model`, for all that share it.

    `pace` and `price` are the best of any station, and `reach` is the most energy that a tour can use.
    """

    depot = model = number = used = 0
    capacity = full = starting = reach = pace = price = fixed = reload = 0.0


class Plug:
    """A station, for one kind of vehicle."""

    session = pace = price = 0.0
    node = 0


class Row:
    """A tour of `length` points, with its depot at both ends. `least` is a lower bound on its cost.

    `cut` is the position after which the last ruin took stops out of it.
    """

    kind = length = key = cut = stamp = 0
    cost = least = driving = busy = 0.0
    touched = False


class Visit:
    """What a tour has behind it and ahead of it at one position.

    The times are bounds, from a vehicle that may charge anywhere at its best pace. A `drained` time is less the time
    that the charge aboard would take to gain. `dropped`, `picked` and `peak_before` are those of the trip up to the
    departure from here, and `to_drop`, `to_pick` and `peak_after` are those of its remainder.
    """

    leaves = drained = latest = latest_drained = 0.0
    hop_cost = hop_time = rest_cost = rest_energy = rest_straight = 0.0
    dropped = picked = to_drop = to_pick = peak_before = peak_after = variance = 0.0


class Step:
    """A position of the tour that is being labelled. Service starts `within` hours of leaving the position `since`."""

    floor = within = 0.0
    since = spans = labels = way = 0


class Label:
    """One way to have served a position, and to leave it at `time` with `charge`.

    The vehicle left its last station with `level`, and could have taken `room` more there, at its `pace` and `price`.
    It does so only when a later hop needs it, or when a wait makes it free. `pushed` is how much longer that made the
    session that came before this label's way. `strain` adds up the hours that count against a limited shift or ride.
    """

    cost = time = charge = level = room = pace = price = driven = strain = waited = pushed = 0.0
    parent = way = 0


class Hop:
    """A drive to `point`, with `onward` energy still to go on its way. A way's first hop also holds its totals."""

    time = energy = onward = pace = price = way_cost = way_time = 0.0
    point = stations = 0


class Detour:
    """A candidate way, from its `first` station to its `last`.

    `inward` is the energy to the first, and `outward` that from the last. `refilled` is the energy up to the last if
    every session fills the battery, since all of that then takes time.
    """

    cost = time = inward = outward = refilled = pace = price = 0.0
    first = last = stations = 0


class Offer:
    """Where one or two points could go: each after a position of the tour `row`, or in a new tour of that `kind`."""

    estimate = added = 0.0
    row = kind = first = first_gap = second = second_gap = 0


class Memo:
    """The cost of a sequence of places, or a lower bound on it."""

    key = 0
    cost = 0.0
    exact = False


class Pooled:
    """A tour that is kept for recombining, and the cost of the best plan that had it."""

    key = kind = start = length = 0
    cost = plan_cost = 0.0


Record = TypeVar("Record", covariant=True)


class Table(Protocol[Record]):
    def __getitem__(self, index: Any, /) -> Record: ...


def table(record: type[Record], shape: int | tuple[int, ...], compiled: bool) -> Table[Record]:
    """Records whose fields all start as zero."""
    if not compiled:
        return defaultdict(record)
    fields = [(name, type(zero)) for name, zero in vars(record).items() if not name.startswith("_")]
    return np.zeros(shape, np.dtype(fields, align=True)).view(np.recarray)


class State(NamedTuple):
    """Everything that the search reads and writes. The untyped fields are arrays of numbers.

    `points` and `tours` have a row for each tour of the current plan, one for a trial, then a row for each tour as it
    was before the move, one for each tour of the best plan, and a spare one.
    """

    rules: Rules
    run: Run
    places: Table[Place]
    vehicles: Table[Vehicle]
    plugs: Table[Plug]
    curves: Any
    least: Any
    jobs: Any
    near: Any
    points: Any
    tours: Table[Row]
    visits: Table[Visit]
    touched: Any
    pending: Any
    offers: Table[Offer]
    roads: Roads
    steps: Table[Step]
    labels: Table[Label]
    memos: Table[Memo]
    pool: Table[Pooled]
    pooled_points: Any


class Roads(NamedTuple):
    """The hops between all points, and the ways that have been made of them so far.

    `towards` is the next station on the cheapest chain from one station to another. `first_hop` is where the ways
    between two places start in `hops`, or 0 until they are needed.
    """

    cost: Any
    time: Any
    energy: Any
    towards: Any
    first_hop: Any
    hops: Table[Hop]
    detours: Table[Detour]


def stirred(key: int) -> int:
    """A step of Marsaglia's multiply-with-carry generator, which can't overflow."""
    return (key & (2**32 - 1)) * _MULTIPLIER + (key >> 32)


def chance(run: Run) -> float:
    """A random number from 0 up to 1."""
    run.seed = stirred(run.seed)
    return (run.seed & (2**32 - 1)) / 2.0**32
