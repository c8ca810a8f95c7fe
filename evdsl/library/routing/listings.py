"""The routing benchmarks that list a node on each line: Solomon's, Cordeau's, and Li and Lim's."""

from typing import Any

import numpy as np

from evdsl.diagnostics import SpecError, counted
from evdsl.ir.arrays import Floats
from evdsl.library.routing.file_lines import Benchmark, FileLine, Parts

# Cordeau's numbers for the problems with several depots, without and with time windows.
_DEPOTS, _DEPOTS_AND_WINDOWS = 2, 6


def _numbered(rows: list[FileLine], table: Floats) -> list[int]:
    """The nodes' numbers, which are the table's first column."""
    nodes: dict[int, None] = {}
    for line, number in zip(rows, table[:, 0].tolist()):
        if number % 1:
            raise SpecError("a customer's number must be a whole number", line.span)
        if int(number) in nodes:
            raise SpecError(f"the customer {int(number)} is listed twice", line.span)
        nodes[int(number)] = None
    return list(nodes)


def is_solomon(lines: list[FileLine]) -> bool:
    return any(line.text.upper() == "VEHICLE" for line in lines[:3])


def read_solomon(lines: list[FileLine]) -> Benchmark:
    rows = [line for line in lines[1:] if not line.text.upper().startswith(("VEHICLE", "NUMBER", "CUST"))]
    if len(rows) < 2:
        raise SpecError("this file lists no depot", lines[-1].span)
    vehicles, capacity = rows[0].numbers(2)
    table = np.array([line.numbers(7) for line in rows[1:]])
    nodes = _numbered(rows[1:], table)
    columns = dict(zip(("dropoff", "opens", "closes", "service"), table[:, 3:].T))
    # Published values for these files cut each distance to one decimal.
    return Benchmark(
        nodes, {nodes[0]: capacity}, columns, table[:, 1], table[:, 2], rounding="tenths", vehicles=vehicles
    )


def is_cordeau(lines: list[FileLine]) -> bool:
    words = lines[0].text.split()
    return len(words) == 4 and all(word.isdecimal() for word in words)


def read_cordeau(lines: list[FileLine]) -> Benchmark:
    """The problem's type and sizes; a route's longest duration and load at each depot; the customers; the depots."""
    kind, vehicles, customers, depots = map(int, lines[0].numbers(4))
    if kind not in (_DEPOTS, _DEPOTS_AND_WINDOWS) or not depots:
        hint = f"the types are {_DEPOTS} for several depots, and {_DEPOTS_AND_WINDOWS} for those with time windows"
        raise SpecError(
            f"Cordeau's problem of the type {kind}, with {depots} depots, can't be read", lines[0].span, hint
        )
    if len(lines) != 1 + customers + 2 * depots:
        stated = f"{counted(customers, 'customer')} and {counted(depots, 'depot')}"
        message = f"{stated} take {customers + 2 * depots:,} more lines, but the file has {len(lines) - 1:,}"
        raise SpecError(message, lines[0].span, "it may be cut short")
    limits, rows = lines[1 : 1 + depots], lines[1 + depots :]
    durations, capacities = zip(*(line.numbers(2) for line in limits))
    table = np.array([_cordeau_node(line, depots, kind == _DEPOTS_AND_WINDOWS) for line in rows])
    nodes = _numbered(rows, table)
    for line, duration, row, own in zip(limits, durations, rows[customers:], table[customers:]):
        if duration != durations[0] or duration < 0:
            raise SpecError("the longest duration must be the same at every depot, and 0 for no limit", line.span)
        if own[3:5].any() or (own[5:] != table[-1, 5:]).any():
            raise SpecError("a depot has no service time or demand, and all have the same window", row.span)
    columns = dict(zip(("service", "dropoff", "opens", "closes"), table[:, 3:].T))
    found = Benchmark(
        nodes, dict(zip(nodes[customers:], capacities)), columns, table[:, 1], table[:, 2], vehicles=vehicles
    )
    if durations[0] and kind == _DEPOTS:
        # Without windows no vehicle waits, so all may as well leave at 0.
        columns["closes"] = durations[0]
    elif durations[0]:
        found.limits["longest_shift"] = durations[0]
    return found


def _cordeau_node(line: FileLine, depots: int, has_window: bool) -> list[float]:
    """Its number, x, y, service time, demand and any window."""
    numbers = line.numbers()
    if not has_window and len(numbers) == 5:
        return numbers
    if numbers[5:7] not in ([0, 0], [1, depots]):
        raise SpecError(
            f"after the demand come `1 {depots}`, for one visit from any depot, or a depot's `0 0`", line.span
        )
    line.numbers(7 + int(numbers[6]) + 2 * has_window)
    return numbers[:5] + (numbers[-2:] if has_window else [])


def read_li_and_lim(lines: list[FileLine]) -> Parts:
    """The fleet, its capacity and an unused speed; then the depot and each stop, with the number of its partner."""
    first, *rows = lines
    vehicles, capacity, speed = first.numbers(3)
    if speed not in (0, 1):
        raise SpecError("the speed in this format is 1, or 0 for the same", first.span)
    if not rows:
        raise SpecError("this file lists no depot", first.span)
    table = np.array([line.numbers(9) for line in rows])
    nodes = _numbered(rows, table)
    _, x, y, amount, opens, closes, service, pickup, delivery = table.T
    if table[0, [3, 6, 7, 8]].any():
        raise SpecError("the depot comes first, and has no demand, service time or partner", rows[0].span)
    row_of: dict[float, int] = {node: row for row, node in enumerate(nodes) if row}
    for row, line in enumerate(rows[1:], 1):
        other = row_of.get(pickup[row] or delivery[row])
        named_back = other is not None and (delivery if pickup[row] else pickup)[other] == nodes[row]
        if other is None or not named_back or (pickup[row] and delivery[row]):
            raise SpecError("a pickup and its delivery must name each other, in the last two columns", line.span)
        if amount[row] != -amount[other] or (amount[row] > 0) != bool(delivery[row]):
            raise SpecError("a pickup's demand must be above 0, and its delivery's the same below 0", line.span)
    starts = np.flatnonzero(delivery)
    ends = np.array([row_of[node] for node in delivery[starts]], np.int64)
    requests: dict[str, Any] = {"request": table[starts, 0], "origin": table[starts, 0], "destination": table[ends, 0]}
    requests["trips"] = amount[starts]
    for end, at in (("pickup", starts), ("dropoff", ends)):
        requests |= {f"{end}_opens": opens[at], f"{end}_closes": closes[at], f"{end}_service": service[at]}
    facts = {"depot": nodes[0], "vehicles": vehicles, "capacity": capacity, "opens": opens[0], "closes": closes[0]}
    return {
        "places": {"stop": nodes, "x": x, "y": y},
        "requests": requests,
        "facts": {name: [value] for name, value in facts.items()},
    }
