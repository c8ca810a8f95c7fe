"""Which columns of a file or table are read, and what the user has said about their headings.

A reading is active while a table's reader runs. `opened` renames and leaves out columns as the user asked, and
`values.interpret` notes those that it finds, so a reader takes part without passing anything on.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace

from evdsl.data import headers
from evdsl.data.grid import Grid, Provenance, tidy
from evdsl.diagnostics import Span, SpecError


@dataclass(frozen=True)
class Naming:
    """The user's word on headings: pairs of a heading and its meaning, and the headings to leave out."""

    renamed: tuple[tuple[str, str], ...] = ()
    ignored: tuple[str, ...] = ()
    ignores_the_rest: bool = False


@dataclass(eq=False)
class Use:
    """What one reader made of one source.

    `unread` has the place of each heading that it passed over, and `lacking` the names that it looked for in vain.
    `field` is where the user named the source, if unread columns are to be warned of.
    """

    name: str
    unread: dict[str, Span | None]
    field: Span | None
    lacking: dict[str, None]


@dataclass(eq=False)
class Reading:
    """One run of a reader. `found` has those of the user's renamed headings that a source had."""

    naming: Naming = Naming()
    uses: dict[Hashable, Use] = field(default_factory=dict)
    found: set[str] = field(default_factory=set)
    watched_from: Span | None = None
    grids: dict[Hashable, Grid] = field(default_factory=dict)


_current: ContextVar[Reading | None] = ContextVar("reading", default=None)


def current() -> Reading:
    return _current.get() or Reading()


@contextmanager
def reading(naming: Naming) -> Iterator[Reading]:
    active = Reading(naming)
    token = _current.set(active)
    try:
        yield active
    finally:
        _current.reset(token)
        # The reading outlives the reader, so it must not keep the cells alive.
        grids, active.grids = active.grids, {}
    for key, grid in grids.items():
        _forget_empty(active.uses[key], grid)


def _forget_empty(use: Use, grid: Grid) -> None:
    """Nothing is lost with a column that has no cell."""
    assert grid.provenance is not None
    for heading, cells in zip(grid.provenance.headings, grid.columns):
        if use.field and heading in use.unread and not any(map(tidy, cells.distinct()[0])):
            del use.unread[heading]


def watch(field: Span | None) -> None:
    """Have the columns that nothing reads warned of, at the user's `field`, for the sources that are read next."""
    current().watched_from = field


def expected(wanted: Sequence[str]) -> tuple[str, ...]:
    """The headings that tell a reader's header from a title or another sheet: its own, and the user's for them."""
    own = set(map(headers.folded, wanted))
    renamed = ((headers.split_unit(name)[0] for name in pair) for pair in current().naming.renamed)
    return (*wanted, *(theirs for theirs, ours in renamed if not own or headers.folded(ours) in own))


def opened(grid: Grid, source: Hashable) -> Grid:
    """A grid under the headings that the user gives it. `source` is the same for all readers of a file or table."""
    active = current()
    written = [tidy(heading) or f"column {k + 1}" for k, heading in enumerate(grid.header)]
    header, meant = list(grid.header), dict[int, str]()
    for theirs, ours in active.naming.renamed:
        for position in _named(written, theirs):
            name, unit = headers.split_unit(ours)
            unit = unit or headers.unit_of(written[position])
            if name in meant.values():
                raise SpecError(f"`columns` gives the name `{name}` to two columns of {grid.name}", active.watched_from)
            header[position], meant[position] = f"{name} [{unit}]" if unit else name, name
            active.found.add(theirs)
    for name in meant.values():
        for position in {*headers.positions(header, name)} - meant.keys():
            header[position] = f"unused {header[position]}"
    left_out = {position for heading in active.naming.ignored for position in _named(written, heading)}
    kept = [position for position in range(len(header)) if position not in left_out]
    # A data frame saves its row numbers as a first column without a heading.
    numbering = [0] if kept[:1] == [0] and tidy(header[0]) in ("", "Unnamed: 0") else []
    provenance = Provenance((source, tuple(written)), [written[k] for k in kept], numbering)
    if not left_out:
        return replace(grid, header=header, provenance=provenance)
    return replace(
        grid,
        header=[header[k] for k in kept],
        columns=[grid.columns[k] for k in kept],
        place=lambda row, column: grid.place(row, kept[column] if kept else 0),
        provenance=provenance,
    )


def _named(written: Sequence[str], heading: str) -> list[int]:
    return [k for k, own in enumerate(written) if own == heading] or headers.positions(written, heading)


def note_read(grid: Grid, positions: Iterable[int], lacking: Iterable[str] = ()) -> None:
    """Record that these columns are read, or are known to say nothing, and which names the grid lacks."""
    active, provenance = _current.get(), grid.provenance
    if active is None or provenance is None:
        return
    headings = provenance.headings
    if provenance.key not in active.uses:
        places = {heading: grid.place(-1, k) for k, heading in enumerate(headings)}
        unread = {} if active.naming.ignores_the_rest else places
        active.uses[provenance.key] = Use(grid.name, unread, active.watched_from, {})
        active.grids[provenance.key] = grid
    use = active.uses[provenance.key]
    use.lacking |= dict.fromkeys(lacking)
    # A reader may have added columns of its own after the source's.
    for position in {*positions, *provenance.unsaid} & {*range(len(headings))}:
        use.unread.pop(headings[position], None)
