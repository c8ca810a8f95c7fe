"""The readers `vrp` and `pdptw`, which give the parts of a public routing benchmark as tables."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from evdsl.data.readers import Argument, Arguments
from evdsl.data.sheet import TableData, TableSpec
from evdsl.diagnostics import SpecError
from evdsl.ir.arrays import Floats
from evdsl.library.routing import listings
from evdsl.library.routing.file_lines import Benchmark, FileLine, Parts, lines_of, part_of
from evdsl.library.routing.vrplib import read_vrplib
from evdsl.limits import require_size

_ROUNDINGS: dict[str, Callable[[Floats], Floats]] = {
    "none": lambda exact: exact,
    "nearest": lambda exact: np.floor(exact + 0.5),
    "down": lambda exact: np.floor(exact + 1e-9),
    "up": lambda exact: np.ceil(exact - 1e-9),
    "tenths": lambda exact: np.floor(10 * exact + 1e-9) / 10,
}


def read_pdptw(spec: TableSpec, arguments: Arguments) -> TableData:
    """`pdptw(file, part)`: the `places`, the `requests`, or one row of `facts`."""
    return part_of(listings.read_li_and_lim(lines_of(arguments)), spec, arguments)


def read_vrp(spec: TableSpec, arguments: Arguments) -> TableData:
    """`vrp(file, part, fleet, rounding)`: the `stops`, the `distances`, the `depots`, or one row of `facts`.

    The last two arguments may be left out, and are then "file".
    """
    found = _benchmark(lines_of(arguments))
    fleet, rounding = [*arguments.given[2:], *[Argument(arguments.span, "file")] * 2][:2]
    vehicles, fleet_rule = _fleet(found, fleet)
    rule = found.rounding if rounding.value == "file" else str(rounding.value or "none")
    if rule not in _ROUNDINGS:
        choices = ", ".join(f'"{name}"' for name in _ROUNDINGS)
        raise SpecError(f'the rounding is "file" or one of {choices}', rounding.span)
    scale = found.scale if rounding.value == "file" else 1.0
    nodes, depots = np.array(found.nodes), list(found.capacities)
    is_stop, first = ~np.isin(nodes, depots), found.nodes.index(depots[0])
    given = {"pickup": 0.0, "dropoff": 0.0, "opens": 0.0, "closes": np.nan, "service": 0.0, **found.columns}
    columns = {name: np.broadcast_to(values, len(nodes)) for name, values in given.items()}
    facts: dict[str, Any] = {"longest_tour": np.nan, "longest_shift": np.nan, **found.limits}
    facts |= {"depot": depots[0], "vehicles": vehicles, "capacity": found.capacities[depots[0]]}
    facts |= {"opens": columns["opens"][first], "closes": columns["closes"][first], "fleet": fleet_rule}
    facts["rounding"] = rule if scale == 1 or rule == "none" else f"{rule}, in steps of 1/{scale:g}"
    if len(depots) > 1 and any(column.name == "depot" for column in spec.columns) and arguments.text(1) == "facts":
        raise SpecError(f"this file has {len(depots)} depots", spec.span, 'take them from the part "depots"')
    parts: Parts = {
        "stops": {"stop": nodes[is_stop], **{name: values[is_stop] for name, values in columns.items()}},
        "distances": {},
        "depots": {
            "kind": depots if len(depots) > 1 else ["standard"],
            "depot": depots,
            "count": [vehicles] * len(depots),
            "seats": list(found.capacities.values()),
        },
        "facts": {name: [value] for name, value in facts.items()},
    }
    if arguments.text(1) == "distances":
        require_size(len(nodes) ** 2, arguments[0].span)
        distances = _ROUNDINGS[rule](scale * _exact_distances(found)) / scale
        np.fill_diagonal(distances, 0)
        ends = {"origin": np.repeat(nodes, len(nodes)), "destination": np.tile(nodes, len(nodes))}
        parts["distances"] = {**ends, "distance": distances.ravel()}
    return part_of(parts, spec, arguments)


def _benchmark(lines: list[FileLine]) -> Benchmark:
    if listings.is_solomon(lines):
        return listings.read_solomon(lines)
    return listings.read_cordeau(lines) if listings.is_cordeau(lines) else read_vrplib(lines)


def _exact_distances(found: Benchmark) -> Floats:
    if found.distances is not None:
        return found.distances
    assert found.x is not None and found.y is not None
    return np.asarray(np.hypot(np.subtract.outer(found.x, found.x), np.subtract.outer(found.y, found.y)))


def _fleet(found: Benchmark, choice: Argument) -> tuple[float, str]:
    """The most vehicles at each depot, and where that number comes from, in words."""
    each = " at each depot" * (len(found.capacities) > 1)
    value = choice.value
    if value == "file" and found.vehicles is not None:
        return found.vehicles, f"at most {found.vehicles:g}{each}, as the file states"
    if value in ("file", "unlimited", np.inf):
        unused = f"; the -k{found.named_fleet} of the name is not taken as a limit" if found.named_fleet else ""
        return len(found.nodes) - len(found.capacities), f"unlimited{unused}"
    if value == "name" and found.named_fleet is not None:
        return found.named_fleet, f"at most {found.named_fleet}, as in the name"
    if value == "name":
        raise SpecError("this instance has no fleet in its name, such as the `-k5` of `A-n32-k5`", choice.span)
    if isinstance(value, str | TableData | bool) or value < 1 or value % 1 or choice.unit.dimension:
        raise SpecError('the fleet is "file", "name", "unlimited" or a whole number from 1 up', choice.span)
    return value, f"at most {value:g}{each}, as was set"
