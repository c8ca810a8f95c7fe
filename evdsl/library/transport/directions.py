"""Which ways the roads of a list run: one-way and two-way roads, closed ones, and parallel ones."""

from dataclasses import replace

import numpy as np

from evdsl.data import headers
from evdsl.data.grid import Grid, TextColumn, tidy
from evdsl.data.sheet import Cells, TableData
from evdsl.diagnostics import Diagnostic, SpecError, counted
from evdsl.ir.arrays import Bools, Ints, distinct, flagged
from evdsl.ir.keys import Keys
from evdsl.library import sources

HEADINGS: dict[str, tuple[str, ...]] = {"oneway": ("is_oneway", "directed"), "two_way": ("bidirectional", "both_ways")}
# The ways that a road runs: from its tail to its head, the other way only, or both.
FORWARD, BACKWARD, BOTH = 1, -1, 0
# As in OpenStreetMap, where -1 is against the order of the nodes, and a road without the tag is two-way.
_ONEWAY = (
    dict.fromkeys(sources.YES, FORWARD) | dict.fromkeys((*sources.NO, ""), BOTH) | {"-1": BACKWARD, "reverse": BACKWARD}
)
_INFINITE = ("inf", "+inf", "infinity", "∞")


def ways_of(grid: Grid, two_way: bool) -> Ints:
    """Each row's way, from its cell in `oneway` or `two_way`, or else from the network's field."""
    usual = BOTH if two_way else FORWARD
    meanings = {
        "oneway": _ONEWAY,
        "two_way": dict.fromkeys(sources.YES, BOTH) | dict.fromkeys(sources.NO, FORWARD) | {"": usual},
    }
    # Of both columns only the first is read, and the other is warned of.
    for name, meaning in meanings.items():
        for position in headers.positions(grid.header, name)[:1]:
            sources.note_found(grid, name)
            written, rows = grid.columns[position].distinct()
            words = [tidy(text).lower().removesuffix(".0") for text in written]
            for k, word in enumerate(words):
                if word not in meaning:
                    place = grid.place(int(np.argmax(rows == k)), position)
                    raise SpecError(f"`{written[k][:40]}` in column `{name}` is neither yes nor no", place)
            if any(words):
                return np.array([meaning[word] for word in words], np.int64)[rows]
    return np.full(grid.size, usual)


def without_infinities(grid: Grid, positions: list[int]) -> tuple[Grid, Bools]:
    """The grid with each `inf` in these columns left empty, and the rows that had one."""
    columns, infinite = list(grid.columns), np.zeros(grid.size, bool)
    for position in positions:
        if columns[position].floats() is None:
            texts, rows = columns[position].distinct()
            if (marked := np.array([tidy(text).lower() in _INFINITE for text in texts], bool)).any():
                columns[position] = TextColumn(np.where(marked, "", np.array(texts, object))[rows].tolist())
                infinite |= marked[rows]
    return replace(grid, columns=columns), infinite


def directed(roads: TableData, ways: Ints, closed: Bools) -> TableData:
    """One road for each pair of nodes that can be driven between. The keys of `roads` may repeat.

    A two-way road gets a way back unless that is listed too, as two-way or as closed. Of parallel roads, the quickest
    is kept, and then the shortest.
    """
    tails, heads = (np.where(ways == BACKWARD, *ends) for ends in (roads.keys.columns[::-1], roads.keys.columns))
    both = np.flatnonzero((ways == BOTH) & ~closed)
    stated = Keys.of(tails, heads).take(np.flatnonzero((ways == BOTH) | closed)).distinct()
    back = both[stated.find(Keys.of(heads[both], tails[both])) < 0]
    listed = np.flatnonzero(~closed)
    rows = np.append(listed, back)
    keys = Keys.of(np.append(tails[listed], heads[back]), np.append(heads[listed], tails[back]))
    order = np.lexsort([roads.columns[name].values[rows] for name in ("length", "time")])
    kept = np.sort(order[distinct(keys.take(order).first_occurrence())])
    warnings = roads.warnings
    if len(slower := listed[~flagged(rows[kept], len(ways))[listed]]):
        message = f"{counted(len(slower), 'link')} left out for a parallel one that is no slower"
        warnings += (Diagnostic(message, roads.locate(int(slower[0]), "tail")),)
    rows = rows[kept]
    columns = {name: Cells(cells.values[rows], cells.present[rows]) for name, cells in roads.columns.items()}
    return TableData(keys.take(kept), columns, lambda row, column: roads.locate(int(rows[row]), column), warnings)
