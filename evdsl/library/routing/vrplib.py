"""VRPLIB files, with LKH's `.vrpspd` and `DCVRP`.

The `vrplib` package drops node numbers and gives no line for a fault, so these are read here.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from evdsl.diagnostics import SpecError, counted
from evdsl.ir.arrays import Floats
from evdsl.library.routing.file_lines import Benchmark, FileLine
from evdsl.limits import require_size

_ROUNDINGS = {"EUC_2D": "nearest", "EXACT_2D": "none", "FLOOR_2D": "down", "CEIL_2D": "up"}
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
_TYPES = ("CVRP", "ACVRP", "DCVRP", "CVRPTW", "VRPTW", "VRPSPD", "VRPSPDTW")
# How the older sets state the fleet that their published values are for. In the X set, `-k5` is only the least.
_STATED_FLEET = re.compile(r"(?i)\b(?:no\.?|number) of (?:trucks|vehicles)\s*[:=]?\s*(\d{1,6})\b")


def read_vrplib(lines: list[FileLine]) -> Benchmark:
    return _Vrplib(lines).read()


@dataclass
class _Vrplib:
    lines: list[FileLine]
    headings: dict[str, FileLine] = field(default_factory=dict)
    sections: dict[str, list[FileLine]] = field(default_factory=dict)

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
                self.headings[name] = FileLine(line.span, value)
                rows = None
            elif rows is not None and not word[:1].isalpha():
                rows.append(line)
            else:
                hint = "it may change the problem, so it isn't skipped; remove it if it doesn't"
                raise SpecError(
                    f"`{word[:40]}` is repeated, or is no part of a VRPLIB file that evdsl knows", line.span, hint
                )

    def _heading(self, name: str) -> FileLine:
        if name not in self.headings:
            raise SpecError(f"this file has no `{name} :` line", self.lines[0].span)
        return self.headings[name]

    def _figure(self, name: str, default: float | None = None) -> float:
        return default if default is not None and name not in self.headings else self._heading(name).numbers(1)[0]

    def read(self) -> Benchmark:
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
        x, y = places.pop("x", None), places.pop("y", None)
        found = Benchmark(list(range(1, size + 1)), {self._depot(size): self._figure("CAPACITY")}, places, x, y)
        kind = self._heading("EDGE_WEIGHT_TYPE").text.upper()
        if kind in _ROUNDINGS and x is not None:
            found.rounding, found.scale = _ROUNDINGS[kind], self._figure("SCALE", 1.0) or 1.0
        else:
            found.distances = self._matrix(size)
        found.vehicles, found.named_fleet = self._fleet()
        if (limit := self._figure("DISTANCE", 0.0)) > 0:
            if np.any(places["service"]) or "closes" in places:
                # The limit counts service too, so it is a time by which every tour is back.
                places["closes"] = np.minimum(places.get("closes", np.inf), np.full(size, limit))
            else:
                found.limits["longest_tour"] = limit
        return found

    def _fleet(self) -> tuple[float | None, int | None]:
        """The limit that the file states, and the number in its name."""
        name = self.headings["NAME"].text if "NAME" in self.headings else ""
        named = re.search(r"-k(\d{1,6})\b", f"{name} {Path(self.lines[0].span.source.name).stem}")
        comments = " ".join(line.text for line in self.lines if line.text.upper().startswith("COMMENT"))
        stated = _STATED_FLEET.search(comments)
        confirmed = int(named[1]) if named and stated and int(named[1]) == int(stated[1]) else None
        return self._figure("VEHICLES") if "VEHICLES" in self.headings else confirmed, int(named[1]) if named else None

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

    def _matrix(self, size: int) -> Floats:
        kind = self._heading("EDGE_WEIGHT_TYPE")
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
