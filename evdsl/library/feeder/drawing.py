"""The feeder itself, drawn with its buses' voltages and with its lines' loading."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial

import numpy as np

from evdsl.ground.view import View
from evdsl.ir import members
from evdsl.ir.arrays import Array, Ints
from evdsl.ir.figures import Figure, Graph, captions
from evdsl.ir.keys import Keys
from evdsl.library.feeder.tables import circuit_in
from evdsl.verify.replays import Findings

# The file's coordinates are used if it has them for this share of the buses.
_MOSTLY = 0.3


def drawings(grid: View, found: Findings) -> Iterator[Figure]:
    buses, lines, count = grid.keys("buses"), grid.keys("lines"), grid.keys("periods").size
    edges = np.column_stack([buses.find(Keys.of(column)) for column in lines.columns])
    positions = np.full(buses.size, complex(np.nan))
    if grid.has("radial") and not grid.scalar("radial"):
        circuit = circuit_in(grid)
        assert circuit.network is not None
        positions = np.array([np.nan if bus.position is None else bus.position for bus in circuit.buses], complex)
        links = members.encode([bus for link in circuit.network.wiring.links for bus in link])
        edges = np.concatenate([edges, buses.find(Keys.of(links)).reshape(-1, 2)])
    roots = buses.find(grid.keys("roots"))
    is_map = np.isfinite(positions).mean() >= _MOSTLY
    tree = _tree(buses.size, edges, roots)
    positions = _completed(positions, tree) if is_map else _sketched(buses.size, tree)

    draw = partial(
        Graph,
        topic="Feeder",
        x=positions.real,
        y=positions.imag,
        labels=captions(buses),
        edges=edges,
        marked=tuple(roots.tolist()),
        marked_name="root",
    )
    note = ("The worst of all periods. " if count > 1 else "") + ("" if is_map else "A sketch, not a map.")
    name = grid.instance.name
    voltage = np.fmin.reduce(found.reports["ac_voltage"].values.reshape(-1, count), 1)
    yield draw(f"Lowest voltages on the feeder ({name})", note=note.strip(), values=voltage, unit="p.u.", falling=True)
    series = found.reports.get("ac_loading") or found.reports["ac_flow"]
    loading = np.full(len(edges), np.nan)
    rows = lines.find(Keys.of(*(column[::count] for column in series.labels.keys.columns[:2])))
    loading[rows] = np.fmax.reduce(series.values.reshape(-1, count), 1)
    yield draw(f"Loading on the feeder ({name})", note=note.strip(), values=loading, unit=series.unit, on_edges=True)


def _tree(size: int, edges: Ints, roots: Ints) -> dict[int, int]:
    """Each bus's parent, or -1, in the order of a depth-first walk."""
    neighbours = defaultdict(list)
    for one, other in edges.tolist():
        neighbours[one].append(other)
        neighbours[other].append(one)
    parents: dict[int, int] = {}
    waiting = [(bus, -1) for bus in (*range(size), *roots[::-1].tolist())]
    while waiting:
        bus, parent = waiting.pop()
        if bus not in parents:
            parents[bus] = parent
            waiting += [(other, bus) for other in sorted(neighbours[bus], reverse=True)]
    return parents


def _sketched(size: int, tree: dict[int, int]) -> Array:
    """Each bus is right of its parent. The first child keeps the parent's row, and any other starts a new one."""
    positions, row, last = np.zeros(size, complex), 0, -2
    for bus, parent in tree.items():
        row += parent != last
        positions[bus] = complex(0 if parent < 0 else positions[parent].real + 1, -row)
        last = bus
    return positions


def _completed(positions: Array, tree: dict[int, int]) -> Array:
    """A bus without coordinates lies on its parent, or else on a child."""
    for bus, parent in tree.items():
        if not np.isfinite(positions[bus]) and parent >= 0:
            positions[bus] = positions[parent]
    for bus, parent in reversed(tree.items()):
        if parent >= 0 and not np.isfinite(positions[parent]):
            positions[parent] = positions[bus]
    known = np.isfinite(positions)
    return np.where(known, positions, positions[known].mean())
