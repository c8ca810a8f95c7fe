"""The E-VRPTW files of Schneider, Stenger and Goeke."""

import re
from typing import Any

from evdsl.data.readers import Arguments
from evdsl.data.sheet import TableData, TableSpec
from evdsl.diagnostics import SpecError
from evdsl.ir.members import from_text
from evdsl.library.routing.file_lines import Parts, lines_of, part_of

_VEHICLE_FIGURES = {"Q": "battery", "C": "capacity", "r": "consumption", "g": "pace", "v": "speed"}


def read_evrptw(spec: TableSpec, arguments: Arguments) -> TableData:
    """`evrptw(file, part)`: all `places`, the `stops`, the `stations`, or one row of `facts`."""
    heading, *lines = lines_of(arguments)
    if not heading.text.lower().startswith("stringid"):
        raise SpecError("an E-VRPTW file starts with the heading `StringID Type x y ...`", heading.span)
    facts: dict[str, Any] = {}
    names: set[str] = set()
    places: dict[str, list[tuple[Any, ...]]] = {"d": [], "f": [], "c": []}
    for line in lines:
        words = line.text.split()
        figure = re.fullmatch(r"(\w)\s[^/]*/([^/]*)/", line.text)
        if figure and figure[1] in _VEHICLE_FIGURES:
            name = _VEHICLE_FIGURES[figure[1]]
            (value,) = line.numbers(1, figure[2].split())
            if name in facts or value < 0 or (value == 0 and name != "consumption"):
                raise SpecError(f"the figure `{figure[1]}` must be given once, and be above 0", line.span)
            facts[name] = value
        elif len(words) > 1 and words[1].lower() in places:
            if words[0] in names:
                raise SpecError(f"the place {words[0]} is listed twice", line.span)
            names.add(words[0])
            places[words[1].lower()].append((from_text(words[0]), *line.numbers(6, words[2:]), line.span))
        else:
            raise SpecError(
                "this is neither a place of the type d, f or c, nor one of the vehicle's figures", line.span
            )
    for letter, name in _VEHICLE_FIGURES.items():
        if name not in facts:
            raise SpecError(
                f"this file lacks the vehicle's figure `{letter} ... /value/`", (lines or [heading])[-1].span
            )
    if len(places["d"]) != 1:
        raise SpecError(f"there must be 1 depot, of the type d, but there are {len(places['d'])}", heading.span)
    depot, _, _, _, opens, closes, *_ = places["d"][0]
    for name, _, _, _, ready, due, service, span in places["f"]:
        if ready > opens or due < closes or service:
            raise SpecError(
                f"the station {name} has a time window or service time of its own, which can't be modelled", span
            )

    def columns(rows: list[tuple[Any, ...]], *titles: str) -> dict[str, Any]:
        return {title: [row[position] for row in rows] for position, title in enumerate(titles) if title}

    power = 1 / facts["pace"]
    stations = columns(places["f"], "station")
    parts: Parts = {
        "places": columns([row for rows in places.values() for row in rows], "stop", "x", "y"),
        "stops": columns(places["c"], "stop", "", "", "dropoff", "opens", "closes", "service"),
        "stations": {**stations, "node": stations["station"]},
        "facts": {
            name: [value]
            for name, value in {**facts, "depot": depot, "opens": opens, "closes": closes, "power": power}.items()
        },
    }
    return part_of(parts, spec, arguments)
