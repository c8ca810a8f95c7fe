"""The readers behind `feeder`. Each takes `file`, and may take `bus_file`, `root` and `nominal_voltage` after it."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from evdsl.data.readers import Argument, Arguments
from evdsl.data.sheet import Cells, TableData, TableSpec
from evdsl.data.tables import read_columns
from evdsl.data.text import read_bytes
from evdsl.diagnostics import SpecError, nearest
from evdsl.ground.view import View
from evdsl.ir import members
from evdsl.ir.keys import Keys
from evdsl.library.feeder import from_matpower, from_tables, ieee33
from evdsl.library.feeder.circuit import Branch, Bus, Circuit, GeneratingUnit
from evdsl.library.feeder.matpower import read_case
from evdsl.library.signatures import (
    ANY,
    Parameter,
    Signature,
    integer,
    table_of,
)
from evdsl.library.sources import at_users_line, nowhere, path_of
from evdsl.limits import require_size

_BUILT_IN = {"ieee33": ieee33.circuit}
_DSS_START = re.compile(rb"(?im)^[ \t]*new[ \t]+(object=)?\"?circuit\.")
_TABLE_FIELDS = ("bus_file", "root", "nominal_voltage")
_TAKES = {
    "file": ANY,
    "bus_file": ANY,
    "root": Parameter(
        "a bus, or a set of buses", lambda given: not isinstance(given.value, TableData) or table_of(1).accepts(given)
    ),
    "nominal_voltage": ANY,
}
_COUNTS = (1, 2, 3, 4)


@Signature(
    takes=_TAKES,
    counts=_COUNTS,
    keys=("name",),
    texts=("name",),
    numbers=(
        "load",
        "reactive_load",
        "shunt_load",
        "capacitor",
        "min_voltage",
        "max_voltage",
        "set_voltage",
        "nominal_voltage",
    ),
)
@at_users_line
def feeder_buses(spec: TableSpec, arguments: Arguments) -> TableData:
    """Each bus with its loads and voltage limits. Only a root has a `set_voltage`."""
    circuit = _circuit(arguments)
    return replace(_table(spec, circuit.buses, "name"), warnings=circuit.warnings)


@Signature(
    takes=_TAKES,
    counts=_COUNTS,
    keys=("tail", "head"),
    texts=("tail", "head"),
    numbers=("resistance", "reactance", "charging", "rating", "current_limit", "tail_tap", "head_tap", "expandable"),
)
@at_users_line
def feeder_lines(spec: TableSpec, arguments: Arguments) -> TableData:
    """Each line in service, pointing away from its root, with its impedance in per unit on 1 MVA."""
    return _table(spec, _circuit(arguments).lines, "tail", "head")


@Signature(
    takes=_TAKES,
    counts=_COUNTS,
    keys=("number",),
    texts=("bus",),
    numbers=("number", "output", "reactive_output", "min_output", "max_output", "min_reactive", "max_reactive"),
)
@at_users_line
def feeder_generators(spec: TableSpec, arguments: Arguments) -> TableData:
    """Each generator in service, with its output and limits."""
    return _table(spec, _circuit(arguments).generators, "number")


@Signature(takes=_TAKES, counts=_COUNTS, keys=("bus", "number"))
@at_users_line
def feeder_phases(spec: TableSpec, arguments: Arguments) -> TableData:
    """The live phases of each bus of an unbalanced feeder."""
    network = _circuit(arguments).network
    nodes = [node for node in network.nodes if node[1]] if network else []
    return TableData(Keys.of(*(members.encode([node[k] for node in nodes]) for k in (0, 1))), {}, nowhere)


@Signature(takes=_TAKES, counts=_COUNTS, keys=("row",), texts=("reason",), numbers=("radial",))
@at_users_line
def feeder_form(spec: TableSpec, arguments: Arguments) -> TableData:
    """One row, which says whether the branch-flow equations describe the feeder, and if not, why."""
    network = _circuit(arguments).network
    return read_columns(
        {"radial": [int(network is None)], "reason": [network.reason if network else "is radial"]}, spec
    )


@Signature(takes={"sides": integer(3)}, keys=None, numbers=("along", "across"))
def polygon_faces(spec: TableSpec, arguments: Arguments) -> TableData:
    """The faces `along * x + across * y <= 1` of a regular polygon in the unit circle, with a corner at (1, 0)."""
    sides = int(arguments.number(0))
    require_size(sides, arguments.span)
    normals = np.exp(1j * np.pi * (2 * np.arange(sides) + 1) / sides) / np.cos(np.pi / sides)
    return read_columns({"along": normals.real.round(14), "across": normals.imag.round(14)}, spec)


def circuit_in(grid: View) -> Circuit:
    """The circuit of a feeder whose file states all of it."""
    file = grid.written("file")
    return grid.cached("circuit", "bus", lambda: _circuit(Arguments(file.span, [file])))


def _circuit(arguments: Arguments) -> Circuit:
    path = path_of(arguments)
    file = arguments[0]
    bus_file, root, voltage = [*arguments.given[1:], *[Argument(file.span, "")] * 3][:3]
    if path is None:
        return from_tables.circuit_of(file, bus_file, root, voltage)
    name, suffix = arguments.text(0), path.suffix.lower()
    if name in _BUILT_IN:
        circuit = _BUILT_IN[name]()
    elif b"pandapowerNet" in (content := _content(path, name)).replace(b"\0", b"") or suffix == ".json":
        from evdsl.library.feeder import from_pandapower

        circuit = from_pandapower.circuit_of(content, path)
    elif suffix == ".dss" or _DSS_START.search(content):
        from evdsl.library.feeder import from_opendss

        circuit = from_opendss.circuit_of(path)
    elif b"mpc.bus" in content.replace(b"\0", b"") or suffix == ".m":
        circuit = from_matpower.circuit_of(read_case(content, path))
    else:
        return from_tables.circuit_of(file, bus_file, root, voltage)
    for field, given in zip(_TABLE_FIELDS, (bus_file, root, voltage)):
        if given.value != "":
            raise SpecError(f"`{field}` is for a table of lines, and `{path.name}` states its own", None, "remove it")
    return circuit


def _content(path: Path, name: str) -> bytes:
    try:
        return read_bytes(path)
    except SpecError:
        if path.suffix or os.path.exists(path):
            raise
    hint = nearest(name, _BUILT_IN) or 'give an OpenDSS, pandapower, MATPOWER or CSV file, or "ieee33"'
    raise SpecError(f"`{name}` is neither a file nor a built-in feeder", None, hint)


def _table(spec: TableSpec, parts: Sequence[Bus | Branch | GeneratingUnit], *key: str) -> TableData:
    """A column for each declared attribute of the parts. An infinite limit is an empty cell."""
    if len(spec.keys) != len(key):
        raise SpecError(f"this table's key is ({', '.join(key)})")
    columns = {}
    for column in spec.columns:
        values = [getattr(part, column.name) for part in parts]
        if column.text:
            columns[column.name] = Cells(members.encode(values), np.ones(len(parts), bool))
        else:
            numbers = np.array(values, float)
            columns[column.name] = Cells(np.nan_to_num(numbers, posinf=0, neginf=0), np.isfinite(numbers))
    keys = Keys.of(*(members.encode([getattr(part, name) for part in parts]) for name in key))
    return TableData(keys, columns, lambda row, column: parts[row].place)
