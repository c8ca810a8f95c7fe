"""The ways from one place to the next that are worth trying: straight, by a station, or by a chain of stations."""

from __future__ import annotations

import math

from evdsl.library.routing.search.state import NONE, SLACK, Detour, Plug, Roads, Rules, State, Table

MOST_DETOURS = 48
# With more stations than this, a chain starts and ends only at those that no other beats as a single detour.
_FEW_STATIONS = 8


def find_ways(state: State, kind: int, start: int, end: int) -> None:
    """Append the ways between two places to the hops, cheapest first, and close them with an infinite cost."""
    rules, roads, plugs = state.rules, state.roads, state.plugs
    detours, size = roads.detours, rules.places
    full = state.vehicles[kind].full + SLACK
    ends = 0
    for station in range(rules.stations):
        if plugs[kind, station].session < math.inf and (
            rules.detours or plugs[kind, station].node == state.places[start].node
        ):
            _sum_up(rules, roads, plugs, detours[ends], kind, start, station, station, end)
            if ends < MOST_DETOURS // 2:
                ends = ends + 1 if rules.stations <= _FEW_STATIONS else _admit(detours, 0, ends, False)
    count = ends
    for first in range(ends):
        for last in range(ends):
            one, other, new = detours[first], detours[last], detours[count]
            if (first == last or rules.detours) and max(one.inward, other.outward) <= full:
                _sum_up(rules, roads, plugs, new, kind, start, one.first, other.last, end)
                if new.cost < math.inf and new.time <= rules.longest_leg + SLACK and count < 2 * MOST_DETOURS - 1:
                    count = _admit(detours, ends, count, rules.longest_session < math.inf)
    straight = detours[count]
    straight.cost, straight.time = roads.cost[kind, start, end], roads.time[start, end]
    straight.stations, straight.outward = 0, roads.energy[kind, start, end]
    if straight.time <= rules.longest_leg + SLACK:
        count += 1

    top = roads.first_hop[kind, start, end] = state.run.hops
    while True:
        way = detours[ends]
        for other_way in range(ends + 1, count):
            if detours[other_way].cost < way.cost:
                way = detours[other_way]
        head = roads.hops[top]
        if count == ends or way.cost == math.inf or top + way.stations + 2 > rules.most_hops:
            head.way_cost = math.inf
            # Once the table is full, all further places share its last hop, and have no way until it is emptied.
            state.run.hops = min(top + 1, rules.most_hops - 1)
            return
        head.way_cost, head.way_time, head.stations = way.cost, way.time, way.stations
        here, station = start, way.first
        for step in range(way.stations + 1):
            hop = roads.hops[top + step]
            hop.point = end
            if step < way.stations:
                hop.point, hop.pace, hop.price = size + station, plugs[kind, station].pace, plugs[kind, station].price
                station = roads.towards[kind, station, way.last]
            hop.time, hop.energy = roads.time[here, hop.point], roads.energy[kind, here, hop.point]
            here = hop.point
        onward = 0.0
        for step in range(way.stations, -1, -1):
            roads.hops[top + step].onward = onward
            onward += roads.hops[top + step].energy
        top += way.stations + 1
        way.cost = math.inf


def _sum_up(
    rules: Rules, roads: Roads, plugs: Table[Plug], way: Detour, kind: int, start: int, first: int, last: int, end: int
) -> None:
    size = rules.places
    way.first, way.last, way.stations = first, last, 0
    way.inward, way.outward = roads.energy[kind, start, size + first], roads.energy[kind, size + last, end]
    way.cost, way.time = roads.cost[kind, size + last, end], roads.time[size + last, end]
    way.refilled, way.pace, way.price = 0.0, 0.0, -math.inf
    here, station = start, first
    while station != NONE and way.stations < rules.stations_in_a_row:
        plug = plugs[kind, station]
        way.cost += roads.cost[kind, here, size + station] + plug.session
        way.time += roads.time[here, size + station]
        way.refilled += roads.energy[kind, here, size + station] if rules.full_recharge else 0.0
        way.pace, way.price = max(way.pace, plug.pace), max(way.price, plug.price)
        way.stations += 1
        if station == last:
            return
        here, station = size + station, roads.towards[kind, station, last]
    way.cost = math.inf


def _admit(detours: Table[Detour], start: int, end: int, sessions_count: bool) -> int:
    """Add the detour at `end` to the undominated ones from `start` up to there. Gives their new end."""
    new = detours[end]
    for position in range(start, end):
        if _dominates(detours[position], new, sessions_count):
            return end
    top = start
    for position in range(start, end + 1):
        old, kept = detours[position], detours[top]
        if position == end or not _dominates(new, old, sessions_count):
            kept.cost, kept.time, kept.inward, kept.outward = old.cost, old.time, old.inward, old.outward
            kept.refilled, kept.pace, kept.price = old.refilled, old.pace, old.price
            kept.first, kept.last, kept.stations = old.first, old.last, old.stations
            top += 1
    return top


def _dominates(one: Detour, other: Detour, sessions_count: bool) -> bool:
    return (
        one.cost <= other.cost
        and one.inward <= other.inward
        and one.outward <= other.outward
        and one.time <= other.time + SLACK
        and one.time + one.pace * one.refilled <= other.time + other.pace * other.refilled + SLACK
        and one.pace <= other.pace
        and one.price <= other.price
        and (one.stations >= other.stations or not sessions_count)
    )
