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
    "length": ("km",),
    "resistance_per_km": ("ohm/km", "r_per_km", "r_ohm_per_km"),
    "reactance_per_km": ("ohm/km", "x_per_km", "x_ohm_per_km"),
    "parallel": ("",),
    "charging": ("kvar",),
    "current_limit": ("A", "max_current", "ampacity", "max_i", "rating [A]"),
    "rating": ("kVA",),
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
_REQUIRED = ("from", "to", "bus")
_IMPEDANCES = ("resistance", "reactance")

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
    lines = _joined([_line(row, kilovolts[row["to"]]) for row in rows if row.get("status", 1)], warnings)

    loads: dict[Member, complex] = defaultdict(complex)
    for row in rows:
        loads[row["to"]] += complex(row.get("load", 0), row.get("reactive_load", 0))
    # A bus that only open lines touch is dead. That is no fault if it has no load.
    live = {end for line in lines for end in (line.tail, line.head)}
    dead = {bus.name for bus in buses if bus.name in ends and not (bus.load or bus.reactive_load or loads[bus.name])}
    dead -= live
    warnings += [
        Diagnostic(f"bus {show(bus.name)} is left out, as no line in service reaches it", bus.place)
        for bus in buses
        if bus.name in dead
    ]
    buses = [bus for bus in buses if bus.name not in dead]
    roots = _roots(root, lines, [bus.name for bus in buses])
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
    count = row.get("parallel", 1)
    if count < 1 or count % 1:
        raise SpecError("`parallel` is the number of equal cables, from 1 up", row["place"])
    return Branch(
        row["from"],
        row["to"],
        row["place"],
        per_unit(_impedance(row, "resistance") / ohm / count, kilovolts),
        per_unit(_impedance(row, "reactance") / ohm / count, kilovolts),
        tail_tap=row.get("tap") or 1.0,
        **{name: row[name] * count for name in ("charging", "rating", "current_limit") if name in row},
    )


def _impedance(row: _Row, name: str) -> float:
    per_km = f"{name}_per_km"
    if name in row and per_km in row:
        raise SpecError(f"this line has its {name} both in all and per km", row["place"], "leave one of them empty")
    if name not in row and per_km not in row:
        raise SpecError(f"this line has no `{name}`", row["place"], f"give it in ohm, or `{per_km}` and `length`")
    if name not in row and row.get("length", -1) < 0:
        raise SpecError(f"this line's {name} is per km, so it needs a `length` from 0 up", row["place"])
    return float(row[name] if name in row else row[per_km] * row["length"])


def _joined(lines: list[Branch], warnings: list[Diagnostic]) -> list[Branch]:
    """Cables between the same two buses as one line, which reaches its limit when the first of them does."""
    together: dict[frozenset[Member], list[Branch]] = defaultdict(list)
    for line in lines:
        together[frozenset((line.tail, line.head))].append(line)
    joined = []
    for first, *others in together.values():
        for other in others:
            if other.tail_tap != first.tail_tap or (other.tail != first.tail and other.tail_tap != 1):
                raise SpecError("this line is parallel to an earlier one, so it needs the same tap", other.place)
            if other.tail != first.tail:
                message = "this line is taken as a second cable, beside an earlier one that is written the other way"
                warnings.append(Diagnostic(message, other.place, "if they are one cable, remove a row"))
            first = _in_parallel(first, other)
        joined.append(first)
    return joined


def _in_parallel(one: Branch, other: Branch) -> Branch:
    mine, theirs = (complex(line.resistance, line.reactance) for line in (one, other))
    if min(one.resistance, other.resistance) < 0:
        raise SpecError("this line's resistance is negative", (one if one.resistance < 0 else other).place)
    if not mine + theirs:
        raise SpecError("this line and the one beside it have no impedance to share the current by", other.place)
    both = mine * theirs / (mine + theirs)
    shares = [(line, abs(share / (mine + theirs))) for line, share in ((one, theirs), (other, mine)) if share]
    return replace(
        one,
        resistance=both.real,
        reactance=both.imag,
        charging=one.charging + other.charging,
        rating=min(line.rating / share for line, share in shares),
        current_limit=min(line.current_limit / share for line, share in shares),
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
    grid = replace(grid, header=[_per_length(heading) for heading in grid.header])
    specs = tuple(_column(name, unit, given.span) for name, (unit, *_) in columns.items())
    table = read(grid, TableSpec("feeder", given.span, (), specs))
    rows: list[_Row] = [{"place": table.locate(row, specs[0].name)} for row in range(table.keys.size)]
    for spec in specs:
        cells = table.columns[spec.name]
        for position, (row, value, present) in enumerate(zip(rows, cells.values.tolist(), cells.present)):
            if present:
                row[spec.name] = members.member(value) if spec.text else value
            elif not spec.optional:
                raise SpecError(f"`{spec.name}` is empty", table.locate(position, spec.name))
    return rows, list(table.warnings)


def _per_length(heading: str) -> str:
    """A heading such as `resistance [ohm/km]` stands for the column per km."""
    name, unit = split_unit(heading)
    return f"{name}_per_km [{unit}]" if name in _IMPEDANCES and "/" in unit else heading


def _column(name: str, unit: str, span: Span) -> ColumnSpec:
    return ColumnSpec(
        name, span, PLAIN if unit in ("", _NAME) else parse_unit(unit), unit == _NAME, name not in _REQUIRED
    )
