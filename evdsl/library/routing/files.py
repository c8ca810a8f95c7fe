"""The public routing benchmarks' files: VRPLIB (with LKH's `.vrpspd`), Solomon's, and Schneider's E-VRPTW.

The `vrplib` package drops node numbers and gives no line for a fault, so these are read here.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from evdsl.data.readers import Arguments
from evdsl.data.sheet import TableData, TableSpec
from evdsl.data.tables import read_columns
from evdsl.data.text import read_text
from evdsl.diagnostics import Source, Span, SpecError, counted
from evdsl.ir.arrays import Floats
from evdsl.ir.members import from_text
from evdsl.limits import require_size

Parts = dict[str, dict[str, Any]]

_ROUNDINGS: dict[str, Callable[[Floats], Floats]] = {
    "EUC_2D": lambda exact: np.floor(exact + 0.5),
    "EXACT_2D": lambda exact: exact,
    "FLOOR_2D": lambda exact: np.floor(exact + 1e-9),
    "CEIL_2D": lambda exact: np.ceil(exact - 1e-9),
}
_TRIANGLES = {
    "LOWER_ROW": (np.tril_indices, -1),
    "LOWER_DIAG_ROW": (np.tril_indices, 0),
    "UPPER_ROW": (np.triu_indices, 1),
    "UPPER_DIAG_ROW": (np.triu_indices, 0),
}
_SECTIONS = {
    "NODE_COORD": ("x", "y"),
    "DISPLAY_DATA": ("", ""),
    "DEMAND": ("dropoff",),
    "TIME_WINDOW": ("opens", "closes"),
    "SERVICE_TIME": ("service",),
    "PICKUP_AND_DELIVERY": ("", "opens", "closes", "service", "pickup", "dropoff"),
}
_HEADINGS = {
    *("NAME", "COMMENT", "TYPE", "DIMENSION", "CAPACITY", "VEHICLES", "DISTANCE", "SCALE", "SERVICE_TIME"),
    *("EDGE_WEIGHT_TYPE", "EDGE_WEIGHT_FORMAT", "DISPLAY_DATA_TYPE", "NODE_COORD_TYPE"),
}
_TYPES = ("CVRP", "ACVRP", "CVRPTW", "VRPTW", "VRPSPD", "VRPSPDTW")
_VEHICLE_FIGURES = {"Q": "battery", "C": "capacity", "r": "consumption", "g": "pace", "v": "speed"}


@dataclass(frozen=True)
class _FileLine:
    span: Span
    text: str

    def numbers(self, count: int | None = None, words: list[str] | None = None) -> list[float]:
        words = self.text.split() if words is None else words
        if count is not None and len(words) != count:
            raise SpecError(f"this line needs {counted(count, 'number')}, but has {len(words)}", self.span)
        for word in words:
            if (
                not re.fullmatch(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,2})?", word)
                or abs(float(word)) > 1e15
            ):
                raise SpecError(f"`{word[:30]}` is not a number of a usable size", self.span)
        return list(map(float, words))


def _lines(source: Source, use: Span) -> list[_FileLine]:
    lines = [
        _FileLine(Span(source, k, 1, k, len(text) + 1), text.strip())
        for k, text in enumerate(source.lines, 1)
        if text.strip()
    ]
    if not lines:
        raise SpecError(f"`{source.name}` is empty", use)
    return lines


def _part(parts: Parts, spec: TableSpec, arguments: Arguments) -> TableData:
    if arguments.text(1) not in parts:
        raise SpecError(f"the parts of this file are {', '.join(parts)}", arguments[1].span)
    return read_columns(parts[arguments.text(1)], spec)


def _apart(x: Any, y: Any, span: Span) -> Floats:
    require_size(len(x) ** 2, span)
    return np.asarray(np.hypot(np.subtract.outer(x, x), np.subtract.outer(y, y)))


def read_vrp(spec: TableSpec, arguments: Arguments) -> TableData:
    """`vrp(file, part)`: the `stops`, the `distances`, or one row of `facts`."""
    lines = _lines(read_text(arguments.path(0), arguments[0].span), arguments[0].span)
    is_solomon = any(line.text.upper() == "VEHICLE" for line in lines[:3])
    ids, places, distance, facts = _solomon(lines) if is_solomon else _Vrplib(lines).read()
    depot = ids.index(facts["depot"])
    places = {"pickup": 0.0, "dropoff": 0.0, "opens": 0.0, "closes": np.nan, "service": 0.0, **places}
    columns = {name: np.broadcast_to(values, len(ids)) for name, values in places.items()}
    named = re.search(r"-k(\d{1,6})\b", f"{facts.pop('name', '')} {Path(lines[0].span.source.name).stem}")
    facts.setdefault("vehicles", int(named[1]) if named else len(ids) - 1)
    facts |= {"opens": columns["opens"][depot], "closes": columns["closes"][depot]}
    np.fill_diagonal(distance, 0)
    parts: Parts = {
        "stops": {
            "stop": np.delete(ids, depot),
            **{name: np.delete(values, depot) for name, values in columns.items()},
        },
        "distances": {
            "origin": np.repeat(ids, len(ids)),
            "destination": np.tile(ids, len(ids)),
            "distance": distance.ravel(),
        },
        "facts": {name: [value] for name, value in {"longest_tour": np.nan, **facts}.items()},
    }
    return _part(parts, spec, arguments)


_Benchmark = tuple[list[int], dict[str, Any], Floats, dict[str, Any]]


def _solomon(lines: list[_FileLine]) -> _Benchmark:
    rows = [
        line
        for position, line in enumerate(lines)
        if position and not line.text.upper().startswith(("VEHICLE", "NUMBER", "CUST"))
    ]
    if len(rows) < 2:
        raise SpecError("this file lists no depot", lines[-1].span)
    vehicles, capacity = rows[0].numbers(2)
    table = np.array([line.numbers(7) for line in rows[1:]])
    ids = table[:, 0].astype(int).tolist()
    for position, line in enumerate(rows[1:]):
        if ids[position] != table[position, 0]:
            raise SpecError("a customer's number must be a whole number", line.span)
        if ids.index(ids[position]) < position:
            raise SpecError(f"the customer {ids[position]} is listed twice", line.span)
    # Published values for these files cut each distance to one decimal.
    distance = np.floor(10 * _apart(table[:, 1], table[:, 2], lines[0].span) + 1e-9) / 10
    places = dict(zip(("dropoff", "opens", "closes", "service"), table[:, 3:].T))
    return ids, places, distance, {"depot": ids[0], "vehicles": vehicles, "capacity": capacity}


@dataclass
class _Vrplib:
    lines: list[_FileLine]
    headings: dict[str, _FileLine] = field(default_factory=dict)
    sections: dict[str, list[_FileLine]] = field(default_factory=dict)

    def _split(self) -> None:
        rows = None
        for line in self.lines:
            word, colon, value = (part.strip() for part in line.text.partition(":"))
            name = word.upper().removesuffix("_SECTION")
            if name == "EOF":
                break
            if name != word.upper() and name in (*_SECTIONS, "EDGE_WEIGHT", "DEPOT") and name not in self.sections:
                rows = self.sections[name] = [line]
            elif colon and word.upper() in _HEADINGS and (name == "COMMENT" or name not in self.headings):
                self.headings[name] = _FileLine(line.span, value)
                rows = None
            elif rows is not None and not word[:1].isalpha():
                rows.append(line)
            else:
                hint = "it may change the problem, so it isn't skipped; remove it if it doesn't"
                raise SpecError(
                    f"`{word[:40]}` is repeated, or is no part of a VRPLIB file that evdsl knows", line.span, hint
                )

    def _heading(self, name: str) -> _FileLine:
        if name not in self.headings:
            raise SpecError(f"this file has no `{name} :` line", self.lines[0].span)
        return self.headings[name]

    def _figure(self, name: str, default: float | None = None) -> float:
        return default if default is not None and name not in self.headings else self._heading(name).numbers(1)[0]

    def read(self) -> _Benchmark:
        self._split()
        if "TYPE" in self.headings and self.headings["TYPE"].text.upper() not in _TYPES:
            raise SpecError(
                f"a problem of the type `{self.headings['TYPE'].text}` can't be read",
                self.headings["TYPE"].span,
                f"the types are {', '.join(_TYPES)}",
            )
        size = int(self._figure("DIMENSION"))
        if not 0 < size <= sum(len(line.text) for line in self.lines):
            raise SpecError(f"this file doesn't hold {size} nodes", self.headings["DIMENSION"].span)
        places: dict[str, Any] = {"service": self._figure("SERVICE_TIME", 0.0)}
        for name, titles in _SECTIONS.items():
            if name in self.sections:
                places |= {
                    title: column for title, column in zip(titles, self._table(name, size, len(titles)).T) if title
                }
        if "dropoff" not in places:
            raise SpecError("this file has no DEMAND_SECTION or PICKUP_AND_DELIVERY_SECTION", self.lines[-1].span)
        if "PICKUP_AND_DELIVERY" in self.sections and self.headings.get("TYPE", self.lines[0]).text.upper() == "VRPSPD":
            # This type has no windows, whatever fills their columns.
            del places["opens"], places["closes"]
        distance = self._distances(size, places.pop("x", None), places.pop("y", None))
        facts = {
            "depot": self._depot(size),
            "capacity": self._figure("CAPACITY"),
            "name": self.headings.get("NAME", self.lines[0]).text,
        }
        if "VEHICLES" in self.headings:
            facts["vehicles"] = self._figure("VEHICLES")
        if self._figure("DISTANCE", 0.0) > 0:
            if np.any(places["service"]) or "closes" in places:
                # The limit counts service too, so it is a time by which every tour is back.
                places["closes"] = np.minimum(places.get("closes", np.inf), np.full(size, self._figure("DISTANCE")))
            else:
                facts["longest_tour"] = self._figure("DISTANCE")
        return list(range(1, size + 1)), places, distance, facts

    def _table(self, name: str, size: int, width: int) -> Floats:
        title, *rows = self.sections[name]
        table = np.full((size, width), np.nan)
        for line in rows:
            node, *values = line.numbers(width + 1)
            if node not in range(1, size + 1) or not np.isnan(table[int(node) - 1, 0]):
                raise SpecError(f"the node {node:g} is repeated, or is not one of 1 to {size}", line.span)
            table[int(node) - 1] = values
        if len(rows) < size:
            raise SpecError(
                f"this section has no line for the node {1 + int(np.argmax(np.isnan(table[:, 0])))}", title.span
            )
        return table

    def _depot(self, size: int) -> int:
        title, *rows = self.sections.get("DEPOT", self.lines[:1])
        depots = [number for line in rows for number in line.numbers() if number != -1] or [1.0]
        if len(depots) > 1 or depots[0] not in range(1, size + 1):
            raise SpecError(f"there must be one depot, among the nodes 1 to {size}", title.span)
        return int(depots[0])

    def _distances(self, size: int, x: Floats | None, y: Floats | None) -> Floats:
        kind = self._heading("EDGE_WEIGHT_TYPE")
        if kind.text.upper() in _ROUNDINGS and x is not None:
            scale = self._figure("SCALE", 1.0) or 1.0
            return _ROUNDINGS[kind.text.upper()](scale * _apart(x, y, kind.span)) / scale
        if kind.text.upper() != "EXPLICIT" or "EDGE_WEIGHT" not in self.sections:
            hint = f"{', '.join(_ROUNDINGS)} need a NODE_COORD_SECTION, and EXPLICIT an EDGE_WEIGHT_SECTION"
            raise SpecError(f"the distances of the type `{kind.text}` can't be worked out", kind.span, hint)
        require_size(size**2, kind.span)
        layout = self._heading("EDGE_WEIGHT_FORMAT")
        title, *rows = self.sections["EDGE_WEIGHT"]
        if layout.text.upper() not in ("FULL_MATRIX", *_TRIANGLES):
            raise SpecError(
                f"unknown layout `{layout.text}`", layout.span, f"the layouts are FULL_MATRIX, {', '.join(_TRIANGLES)}"
            )
        triangle = _TRIANGLES.get(layout.text.upper())
        cells = triangle[0](size, triangle[1]) if triangle else tuple(np.indices((size, size)).reshape(2, -1))
        values = [number for line in rows for number in line.numbers()]
        if len(values) != len(cells[0]):
            raise SpecError(
                f"this section needs {counted(len(cells[0]), 'number')}, but has {len(values):,}", title.span
            )
        matrix = np.zeros((size, size))
        matrix[cells[::-1]] = values
        matrix[cells] = values
        return matrix


def read_evrptw(spec: TableSpec, arguments: Arguments) -> TableData:
    """`evrptw(file, part)`: all `places`, the `stops`, the `stations`, or one row of `facts`."""
    heading, *lines = _lines(read_text(arguments.path(0), arguments[0].span), arguments[0].span)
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
    return _part(parts, spec, arguments)
