"""A feeder from a table of lines, and perhaps one of buses."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from evdsl.data.headers import split_unit
from evdsl.data.readers import Argument, Arguments
from evdsl.data.sheet import ColumnSpec, TableData, TableSpec
from evdsl.diagnostics import Diagnostic, Span, SpecError
from evdsl.ir import members
from evdsl.ir.members import Member, show
from evdsl.ir.unit_names import parse_unit
from evdsl.ir.units import PLAIN
from evdsl.library.feeder.circuit import Branch, Bus, Circuit, per_unit, radial, refuse_loops
from evdsl.library.sources import grid_from, optional_number, read

_NAME = "name"
# Each column's unit, then the other headings that it may have.
_Columns = Mapping[str, tuple[str, ...]]
_LOADS: _Columns = {
    "load": ("kW", "p", "pd", "pl", "p_load", "active_load", "active_power", "demand"),
    "reactive_load": ("kvar", "q", "qd", "ql", "q_load", "reactive_power", "load_kvar"),
}
_LINES: _Columns = {
    "from": (_NAME, "from_bus", "fbus", "tail"),
    "to": (_NAME, "to_bus", "tbus", "head"),
    "resistance": ("ohm", "r"),
    "reactance": ("ohm", "x"),
    "charging": ("kvar",),
    "rating": ("kVA",),
    "current_limit": ("A", "max_current", "ampacity"),
    "tap": ("", "ratio"),
    "status": ("", "in_service"),
    **_LOADS,
}
_BUSES: _Columns = {
    "bus": (_NAME, "name", "id"),
    **_LOADS,
    "shunt_load": ("kW",),
    "capacitor": ("kvar",),
    "min_voltage": ("", "vmin"),
    "max_voltage": ("", "vmax"),
    "nominal_voltage": ("kV", "base_kv"),
}
_REQUIRED = ("from", "to", "resistance", "reactance", "bus")

# The cells that are not empty, and the row's `place`.
_Row = dict[str, Any]


def circuit_of(file: Argument, bus_file: Argument, root: Argument, nominal_voltage: Argument) -> Circuit:
    """The radial circuit that the fields of a `feeder` describe. A load in a line's row is at its `to` bus."""
    rows, warnings = _read(file, _LINES)
    listed, bus_warnings = ([], []) if bus_file.value == "" else _read(bus_file, _BUSES)
    for row in rows:
        if row.get("status", 1) not in (0, 1):
            raise SpecError("`status` is 1 for a line in service and 0 for an open one", row["place"])

    default = optional_number(Arguments(nominal_voltage.span, [nominal_voltage]), 0)
    buses = [Bus(row.pop("bus"), **{"nominal_voltage": default, **row}) for row in listed]
    ends = {row[end]: row["place"] for row in rows for end in ("from", "to")}
    known = {bus.name for bus in buses}
    buses += [Bus(name, place, default) for name, place in ends.items() if name not in known]
    kilovolts = {bus.name: _kilovolts(bus) for bus in buses}
    lines = [_line(row, kilovolts[row["to"]]) for row in rows if row.get("status", 1)]

    loads: dict[Member, complex] = defaultdict(complex)
    for row in rows:
        loads[row["to"]] += complex(row.get("load", 0), row.get("reactive_load", 0))
    roots = _roots(root, lines, list(kilovolts))
    buses = [
        replace(
            bus,
            load=bus.load + loads[bus.name].real,
            reactive_load=bus.reactive_load + loads[bus.name].imag,
            set_voltage=1.0 if bus.name in roots else None,
        )
        for bus in buses
    ]
    circuit = radial(Circuit(buses, lines, warnings=(*warnings, *bus_warnings)))
    _refuse_unclear_loads(rows, circuit)
    return circuit


def _refuse_unclear_loads(rows: list[_Row], circuit: Circuit) -> None:
    """On a line that is written towards the root, a load could be meant for the `to` bus or for the far one."""
    outward = {(line.tail, line.head) for line in circuit.lines}
    for row in rows:
        if (row["to"], row["from"]) in outward and any(row.get(name) for name in _LOADS):
            message = "this line is written towards the root, so it is not clear which end has its load"
            raise SpecError(message, row["place"], "swap `from` and `to`, or list the loads in a `bus_file`")


def _kilovolts(bus: Bus) -> float:
    if bus.nominal_voltage is None:
        message = f"bus {show(bus.name)} has no nominal voltage, which is needed for impedances in ohms"
        raise SpecError(message, None, "add the field `nominal_voltage = ... kV`, measured between lines")
    kilovolts = bus.nominal_voltage / parse_unit("kV").factor
    if not 0.001 <= kilovolts <= 1500:
        message = f"a nominal voltage must lie between 1 V and 1,500 kV, but is {kilovolts:g} kV"
        raise SpecError(message, bus.place, "a bare number is in kV")
    return kilovolts


def _line(row: _Row, kilovolts: float) -> Branch:
    ohm = parse_unit("ohm").factor
    return Branch(
        row["from"],
        row["to"],
        row["place"],
        per_unit(row["resistance"] / ohm, kilovolts),
        per_unit(row["reactance"] / ohm, kilovolts),
        tail_tap=row.get("tap") or 1.0,
        **{name: row[name] for name in ("charging", "rating", "current_limit") if name in row},
    )


def _roots(root: Argument, lines: list[Branch], buses: list[Member]) -> list[Member]:
    if isinstance(root.value, TableData):
        roots = [root.value.keys.at(row)[0] for row in range(root.value.keys.size)]
    elif root.value != "":
        roots = [root.value if isinstance(root.value, str) else members.from_text(f"{root.value:.17g}")]
    else:
        refuse_loops(lines, [])
        heads = {line.head for line in lines}
        roots = [bus for bus in buses if bus not in heads]
        if len(roots) > 1:
            listed = ", ".join(map(show, roots[:5])) + ", ..." * (len(roots) > 5)
            cause = "the feeder is disconnected" if len(lines) < len(buses) - 1 else "the root is not clear"
            hint = "name the substation's bus with `root = ...`, or several with `root = {..., ...}`"
            raise SpecError(f"{cause}: no line in service leads to the buses {listed}", None, hint)
    for name in roots:
        if name not in buses:
            raise SpecError(f"the root {show(name)} is not a bus of the feeder")
    return roots


def _read(given: Argument, columns: _Columns) -> tuple[list[_Row], list[Diagnostic]]:
    headings = {name: others for name, (_, *others) in columns.items()}
    # The reactive load is matched first, or `load_kvar` would pass for `load` in kvar.
    grid = grid_from(Arguments(given.span, [given]), {"reactive_load": [], **headings})
    specs = tuple(_column(name, unit, given.span) for name, (unit, *_) in columns.items())
    table = read(grid, TableSpec("feeder", given.span, (), specs))
    # An optional column under another heading, such as the loads, would otherwise be lost without a word.
    hint = f"the columns that are read are {', '.join(columns)}"
    unread = [
        Diagnostic(f"the column `{heading}` is ignored", grid.place(-1, position), hint)
        for position, heading in enumerate(grid.header)
        if heading and split_unit(heading)[0] not in columns and given.declared is None
    ]
    warnings = {warning.span or warning.message: warning for warning in (*unread, *table.warnings)}
    rows: list[_Row] = [{"place": table.locate(row, specs[0].name)} for row in range(table.keys.size)]
    for spec in specs:
        cells = table.columns[spec.name]
        for position, (row, value, present) in enumerate(zip(rows, cells.values.tolist(), cells.present)):
            if present:
                row[spec.name] = members.member(value) if spec.text else value
            elif not spec.optional:
                raise SpecError(f"`{spec.name}` is empty", table.locate(position, spec.name))
    return rows, list(warnings.values())


def _column(name: str, unit: str, span: Span) -> ColumnSpec:
    return ColumnSpec(
        name, span, PLAIN if unit in ("", _NAME) else parse_unit(unit), unit == _NAME, name not in _REQUIRED
    )
