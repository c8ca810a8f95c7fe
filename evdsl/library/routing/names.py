"""The readers `request_ends` and `pair_names`, which name what the user's files don't."""

from __future__ import annotations

import numpy as np

from evdsl.data.readers import Argument, Arguments
from evdsl.data.sheet import TableData, TableSpec
from evdsl.diagnostics import SpecError
from evdsl.ir import members
from evdsl.ir.arrays import Ints
from evdsl.ir.keys import Keys
from evdsl.library.signatures import TEXT, Signature, table_of
from evdsl.library.sources import cells_of, nowhere, text_cells
from evdsl.library.transport.demand import stop_names


def _table(given: Argument) -> TableData:
    assert isinstance(given.value, TableData)
    return given.value


def _distinct(names: Ints, arguments: Arguments) -> Keys:
    keys = Keys.of(names)
    if len(again := np.flatnonzero(keys.first_occurrence() != np.arange(keys.size))):
        message = f"two things would both be named {keys.show(int(again[0]))}"
        raise SpecError(message, arguments.span.user_span, "rename one of the places, kinds or requests in that name")
    return keys


@Signature(
    takes={"requests": table_of(1, ["named"], ["origin", "destination"]), "kept": table_of(1), "depots": table_of(1)},
    keys=("stop",),
    numbers=("boards",),
    texts=("request", "node"),
)
def request_ends(spec: TableSpec, arguments: Arguments) -> TableData:
    """A stop for each end of each request that is kept. It is named after its request, or else after its node."""
    requests, kept, depots = (_table(arguments[position]) for position in range(3))
    rows = requests.keys.find(kept.keys)
    nodes = np.column_stack([requests.columns[end].values[rows] for end in ("origin", "destination")]).ravel()
    if requests.columns["named"].values.any():
        ends = [f"{name} {end}" for name in kept.keys.decoded()[0].tolist() for end in ("pickup", "dropoff")]
        names = members.encode(ends)
    else:
        names = stop_names(nodes, depots.keys.columns[0])
    columns = {
        "request": text_cells(np.repeat(kept.keys.columns[0], 2)),
        "node": text_cells(nodes),
        "boards": cells_of(np.tile([1.0, 0.0], len(rows))),
    }
    return TableData(_distinct(names, arguments), columns, nowhere)


@Signature(takes={"pairs": table_of(2), "pattern": TEXT}, keys=("name",), texts=("first", "second"))
def pair_names(spec: TableSpec, arguments: Arguments) -> TableData:
    """A name for each pair of a set. In the pattern, `{0}` and `{1}` stand for its two parts."""
    pairs, pattern = _table(arguments[0]).keys, str(arguments[1].value)
    firsts, seconds = pairs.columns
    names = firsts
    if pattern != "{0}":
        parts = zip(*(column.tolist() for column in pairs.decoded()))
        names = members.encode([pattern.replace("{0}", str(one)).replace("{1}", str(other)) for one, other in parts])
    return TableData(_distinct(names, arguments), {"first": text_cells(firsts), "second": text_cells(seconds)}, nowhere)
