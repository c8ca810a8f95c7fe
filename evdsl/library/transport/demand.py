"""Demand per stop, and per origin and destination: as totals, or as single orders and requests."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from evdsl.data.grid import Grid
from evdsl.data.readers import Arguments
from evdsl.data.sheet import Cells, ColumnSpec, TableData, TableSpec
from evdsl.diagnostics import Diagnostic, SpecError
from evdsl.ir import members
from evdsl.ir.arrays import NO_INTS, Ints
from evdsl.ir.keys import Keys
from evdsl.ir.units import PLAIN, Unit
from evdsl.library import sources
from evdsl.library.signatures import (
    ANY,
    POSITIVE_OR_NONE,
    Signature,
)
from evdsl.library.sources import at_users_line
from evdsl.library.transport import tntp
from evdsl.library.transport.demand_headings import HEADINGS, REQUEST_HEADINGS, with_stops, with_usual_forms
from evdsl.library.transport.windows import read_with_windows

_AMOUNTS = ("pickup", "dropoff", "pickup_sd", "dropoff_sd")
_REQUEST_WINDOWS = (("pickup_opens", "pickup_closes"), ("dropoff_opens", "dropoff_closes"))
_ANSWERS = dict.fromkeys(sources.YES, 1.0) | dict.fromkeys((*sources.NO, ""), 0.0)


def demand_grid(arguments: Arguments, headings: sources.Headings = HEADINGS) -> Grid:
    """The cells of a demand's file or table, under the declared headings."""
    document = tntp.document_at(sources.path_of(arguments))
    return document.trips() if document else sources.grid_from(arguments, headings)


@Signature(takes={"file": ANY}, keys=("form",))
@at_users_line
def demand_form(spec: TableSpec, arguments: Arguments) -> TableData:
    """One row, whose key says what the file's rows are: "records", "pairs" or "stops"."""
    grid = demand_grid(arguments)
    if sources.has(grid, "picked_up_at") or sources.has(grid, "pickup_zone"):
        form = "records"
    elif sources.has(grid, "origin", "destination"):
        form = "pairs"
    elif any(sources.has(grid, name) for name in ("stop", "pickup", "dropoff")):
        form = "stops"
    else:
        hint = "it needs `stop` with `pickup` or `dropoff`; or `origin`, `destination` and `trips`; or taxi records"
        raise SpecError(f"the columns of {grid.name} are not those of any demand", None, hint)
    return TableData(Keys.of(members.encode([form])), {}, sources.nowhere)


@Signature(
    takes={"file": ANY, "unit": POSITIVE_OR_NONE}, keys=None, numbers=_AMOUNTS, needs=_AMOUNTS, reads_others=True
)
@at_users_line
def stop_demand(spec: TableSpec, arguments: Arguments) -> TableData:
    """The pickups, drop-offs and time windows of each order. Amounts are given as multiples of `unit`.

    A table that declares the column `node` may have several orders at one node, which are then numbered.
    """
    units = dict.fromkeys(_AMOUNTS, sources.unit_from(arguments[1], PLAIN))
    grid = sources.keyed(with_stops(with_usual_forms(demand_grid(arguments))), "stop", spec)
    if any(column.name == "node" for column in spec.columns):
        table = _orders(grid, spec, units)
    else:
        table = read_with_windows(grid, spec, units, [("opens", "closes")])
    table = sources.in_multiples(table, units)
    if sources.has(grid, "pickup") or sources.has(grid, "dropoff"):
        return table
    hint = 'if a column holds the amounts, say which way they go, as in `columns = {"weight": "dropoff"}`'
    warning = Diagnostic(f"{grid.name} has no column `pickup` or `dropoff`, so nothing is carried", None, hint)
    return replace(table, warnings=(*table.warnings, warning))


def _orders(grid: Grid, spec: TableSpec, units: Mapping[str, Unit]) -> TableData:
    if len(spec.keys) > 1:
        raise SpecError(
            f"the table `{spec.name}` doesn't fit its reader, which gives 1 key", None, "write `key (stop)`"
        )
    columns = [
        replace(column, name="stop", optional=False) if column.name == "node" else column for column in spec.columns
    ]
    table = _rows(grid, replace(spec, columns=tuple(columns)), units, [("opens", "closes")], ["stop"])
    table = _warned_of_repeats(table, grid, list(table.columns))
    nodes = table.columns["stop"]
    return replace(table, keys=Keys.of(stop_names(nodes.values)), columns=table.columns | {"node": nodes})


def stop_names(nodes: Ints, taken: Ints = NO_INTS) -> Ints:
    """Names for stops at these nodes: the node's own, or `a #1` and so on where it has several or is `taken`."""
    counts = Counter([*nodes.tolist(), *taken.tolist()])
    so_far = Counter[int]()
    names = nodes.copy()
    for row, node in enumerate(nodes.tolist()):
        while counts[node] > 1 and counts[int(names[row])]:
            so_far[node] += 1
            names[row] = members.code(f"{members.member(node)} #{so_far[node]}")
    return names


def _rows(
    grid: Grid, spec: TableSpec, units: Mapping[str, Unit], windows: Sequence[tuple[str, str]], needed: Sequence[str]
) -> TableData:
    """Numbered rows of orders or requests, each of which has its `needed` cells."""
    columns = [replace(column, text=True) if column.name == "optional" else column for column in spec.columns]
    table = read_with_windows(grid, replace(spec, keys=(), columns=tuple(columns)), units, windows)
    for name in needed:
        if not (present := table.columns[name].present).all():
            place = table.locate(int(present.argmin()), name)
            raise SpecError(f"the cell `{name}` is empty", place, "fill it in, or remove the row")
    if "optional" in table.columns:
        table = replace(table, columns=table.columns | {"optional": _answers(table, "optional")})
    return table


def _warned_of_repeats(table: TableData, grid: Grid, names: Sequence[str]) -> TableData:
    """Rows that are alike in these columns all count, but may be a slip."""
    firsts = Keys.of(*(table.columns[name].values.view(np.int64) for name in names)).first_occurrence()
    if not len(again := np.flatnonzero(firsts != np.arange(grid.size))):
        return table
    row = int(again[0])
    message = f"{grid.row_name(row)} of {grid.name} repeats {grid.row_name(int(firsts[row]))}, and both count"
    warning = Diagnostic(message, table.locate(row, names[0]), "if that is meant, give each a name in a column `order`")
    return replace(table, warnings=(*table.warnings, warning))


def _answers(table: TableData, name: str) -> Cells:
    """A column of yes and no, as 1 and 0."""
    cells = table.columns[name]
    words = np.where(cells.present, members.decode(cells.values).astype(str), "").tolist()
    answers = np.array([_ANSWERS.get(word.lower().removesuffix(".0"), np.nan) for word in words])
    if np.isnan(answers).any():
        row = int(np.isnan(answers).argmax())
        raise SpecError(f"`{words[row][:40]}` in column `{name}` is neither yes nor no", table.locate(row, name))
    return sources.cells_of(answers)


@Signature(
    takes={"file": ANY, "unit": POSITIVE_OR_NONE},
    keys=("request",),
    numbers=("trips", "trips_sd", "named"),
    texts=("origin", "destination"),
    needs=("origin", "destination", "trips", "trips_sd"),
    reads_others=True,
)
@at_users_line
def request_demand(spec: TableSpec, arguments: Arguments) -> TableData:
    """A row for each request, by its name or else its number. Amounts are given as multiples of `unit`."""
    units = dict.fromkeys(("trips", "trips_sd"), sources.unit_from(arguments[1], PLAIN))
    grid = with_usual_forms(demand_grid(arguments, REQUEST_HEADINGS))
    named = sources.has(grid, "request")
    # In a list of requests, each is one rider unless it says otherwise. A matrix of trips must say.
    listed = named or any(sources.has(grid, name) for window in _REQUEST_WINDOWS for name in window)
    counts_one = listed and arguments[1].value == "" and not sources.has(grid, "trips")
    columns = [
        column for column in spec.columns if column.name != "named" and not (counts_one and column.name == "trips")
    ]
    columns += [ColumnSpec("request", spec.span, text=True, optional=True)]
    table = _rows(grid, replace(spec, columns=tuple(columns)), units, _REQUEST_WINDOWS, ["origin", "destination"])
    table = _warned_of_repeats(table, grid, list(table.columns) if listed else ["origin", "destination"])
    names = table.columns["request"]
    # A column such as `name` may as well describe a row as tell it from the others.
    named = bool(names.present.all()) and len(np.unique(names.values)) == grid.size
    more = {"named": sources.cells_of(np.full(grid.size, float(named)))}
    more |= {"trips": sources.cells_of(np.ones(grid.size))} if counts_one else {}
    table = replace(table, keys=Keys.of(names.values) if named else table.keys, columns=table.columns | more)
    return _with_total_checked(sources.in_multiples(table, units), arguments)


@Signature(
    takes={"file": ANY, "unit": POSITIVE_OR_NONE}, keys=None, numbers=("trips",), needs=("trips",), reads_others=True
)
@at_users_line
def pair_demand(spec: TableSpec, arguments: Arguments) -> TableData:
    """The trips from each origin to each destination, as multiples of `unit`. Earlier copies of `demand` call this."""
    units = {"trips": sources.unit_from(arguments[1], PLAIN)}
    return _with_total_checked(
        sources.in_multiples(sources.read(demand_grid(arguments), spec, units), units), arguments
    )


def _with_total_checked(table: TableData, arguments: Arguments) -> TableData:
    if not (present := table.columns["trips"].present).all():
        raise SpecError(
            "the number of trips is empty", table.locate(int(present.argmin()), "trips"), "write 0 for none"
        )
    document = tntp.document_at(sources.path_of(arguments))
    if document is None or "TOTAL OD FLOW" not in document.tags:
        return table
    line, stated = document.tags["TOTAL OD FLOW"]
    total = table.columns["trips"].values.sum()
    try:
        if np.isclose(total, float(stated), rtol=1e-4):
            return table
    except ValueError:
        pass
    warning = Diagnostic(f"the trips add up to {total:.10g}, not {stated}", document.at(line), "is the file cut short?")
    return replace(table, warnings=(*table.warnings, warning))
