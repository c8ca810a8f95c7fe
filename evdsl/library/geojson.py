"""A GeoJSON collection of points as a table: a row for each point, and a column for each property."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from evdsl.data.grid import Grid
from evdsl.data.headers import folded
from evdsl.data.memory import grid_of
from evdsl.data.text import decode_leniently, read_bytes
from evdsl.diagnostics import Span, SpecError

# The properties that may name a point, the preferred first.
_NAMES = ("id", "name")


def points_in(path: Path) -> Grid | None:
    """The columns `name`, `longitude` and `latitude`, then the other properties. None if the file is not JSON."""
    content = read_bytes(path)
    if not content[:200].lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"{"):
        return None
    source, legacy = decode_leniently(content, path)
    try:
        rows = list(map(_row, json.loads(source.text)["features"]))
    except json.JSONDecodeError as error:
        place = Span(source, error.lineno, error.colno, error.lineno, error.colno + 1)
        raise SpecError(f"this is not valid JSON: {error.msg.lower()}", place) from None
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError):
        raise SpecError(f"`{path}` is not a GeoJSON collection of points") from None
    headings = dict.fromkeys(["name", "longitude", "latitude", *(heading for row in rows for heading in row)])
    grid = grid_of({heading: [row.get(heading) for row in rows] for heading in headings}, f"`{path}`", None)
    return replace(grid, legacy=legacy, row_name=lambda row: f"feature {row + 1}")


def _row(feature: dict[str, Any]) -> dict[str, Any]:
    properties = {key: value for key, value in (feature.get("properties") or {}).items() if value not in (None, "")}
    key = next((key for name in _NAMES for key in properties if folded(key) == name), None)
    longitude, latitude, *_ = map(float, feature["geometry"]["coordinates"])
    row = {"name": properties.pop(key) if key else feature.get("id"), "longitude": longitude, "latitude": latitude}
    others = {f"properties.{key}" if folded(key) in row else key: value for key, value in properties.items()}
    return {heading: cell_of(value) for heading, value in (row | others).items()}


def cell_of(value: Any) -> Any:
    """A JSON value as one cell. A list or an object is never read, so it only has to show that it is not empty."""
    return ("[...]" if value else None) if isinstance(value, list | dict) else value
