"""The cells of a depot's sources, which may be a file, JSON records, a table of the spec or CSV between quotes."""

import json
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from evdsl.data.grid import Grid, TextColumn, tidy
from evdsl.data.memory import grid_of, with_offsets
from evdsl.data.readers import Argument, Arguments
from evdsl.data.tables import opened_file, read_grid
from evdsl.data.text import decode_leniently, read_bytes
from evdsl.diagnostics import Span, SpecError
from evdsl.ir.arrays import Array, Ints
from evdsl.library import sources
from evdsl.library.geojson import cell_of

# An opening bracket and what follows it in JSON, with the zero bytes of a wide encoding taken out.
_JSON_START = re.compile(rb"(?:\xef\xbb\xbf|\xff\xfe|\xfe\xff)?\s*(?:\{|\[\s*[\[{\]])")


def path_in(given: Argument) -> Path | None:
    """The file that an argument names, or None for a table or for CSV between triple quotes."""
    return sources.path_of(Arguments(given.span, [given]))


def json_in(path: Path) -> Any:
    """A file's content if it is JSON, or else None."""
    content = read_bytes(path)
    if path.suffix.lower() != ".json" and not _JSON_START.match(content[:4096].replace(b"\0", b"")):
        return None
    source = decode_leniently(content, path)[0]
    try:
        document = json.loads(source.text)
    except json.JSONDecodeError as error:
        place = Span(source, error.lineno, error.colno, error.lineno, error.colno + 1)
        raise SpecError(f"this is not valid JSON: {error.msg.lower()}", place, "export it again") from None
    except (RecursionError, ValueError):
        raise SpecError(f"`{path}` is nested too deeply, or has a number that is too long") from None
    if not isinstance(document, list | dict):
        raise SpecError(f"`{path}` holds a single value, and no records")
    return document


def cells_in(given: Argument, wanted: Sequence[str] = ()) -> Grid:
    """A source's header and cells. The sheets of a workbook that have the same header are joined."""
    if (path := path_in(given)) is None:
        return sources.written_grid(given, wanted)
    if (document := json_in(path)) is None:
        return read_grid(path, None, wanted, every_sheet=True)
    lists = [document] if isinstance(document, list) else [one for one in document.values() if isinstance(one, list)]
    found = [records for records in lists if records and all(isinstance(record, dict) for record in records)]
    if len(found) != 1:
        raise SpecError(f"`{path}` must hold one list of records, but has {len(found)}")
    names = dict.fromkeys(name for record in found[0] for name in record)
    columns = {name: [record.get(name) for record in found[0]] for name in names}
    grid = grid_of({name: list(map(cell_of, cells)) for name, cells in columns.items()}, f"`{path}`", None)
    legacy = decode_leniently(read_bytes(path), path)[1]
    return opened_file(replace(grid, legacy=legacy, row_name=lambda row: f"record {row + 1}"), path)


def texts_of(grid: Grid, position: int) -> tuple[list[str], Ints]:
    """A column's distinct cells without their padding, and each row's place among them."""
    written, rows = with_offsets(grid.columns[position]).distinct()
    # A cell that needs no tidying keeps its class, which tells a stored number from text.
    return [text if text == tidy(text) else tidy(text) for text in written], rows


def each_text(grid: Grid, position: int) -> Array:
    texts, rows = texts_of(grid, position)
    return np.array(texts, object)[rows]


def only_rows(grid: Grid, rows: Ints) -> Grid:
    return replace(
        grid,
        columns=[TextColumn(each_text(grid, position)[rows].tolist()) for position in range(len(grid.columns))],
        size=len(rows),
        place=lambda row, column: grid.place(int(rows[row]) if row >= 0 else row, column),
        row_name=lambda row: grid.row_name(int(rows[row])),
    )


def fault_at(grid: Grid, row: int, position: int, problem: str, help: str = "") -> SpecError:
    """An error whose message starts with a cell's text."""
    message = f"`{each_text(grid, position)[row][:60]}` {problem}"
    place = grid.place(row, position)
    return SpecError(message if place else f"{grid.name}, {grid.row_name(row)}: {message}", place, help)


def listed(names: Sequence[str], most: int = 20) -> str:
    return ", ".join(f"`{name[:40]}`" for name in names[:most]) + ", ..." * (len(names) > most)
