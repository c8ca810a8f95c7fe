"""A feeder's buses, lines and generators, and the check that they form a tree from each root."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, replace
from math import inf
from typing import TYPE_CHECKING

from evdsl.diagnostics import Diagnostic, Span, SpecError
from evdsl.ir.members import Member, show

if TYPE_CHECKING:
    from evdsl.library.feeder.network import Network


@dataclass(frozen=True)
class Bus:
    """Powers are in kW and kvar, those of shunts at 1 p.u. A root has a `set_voltage`."""

    name: Member
    place: Span | None
    nominal_voltage: float | None
    load: float = 0.0
    reactive_load: float = 0.0
    shunt_load: float = 0.0
    capacitor: float = 0.0
    min_voltage: float = 0.9
    max_voltage: float = 1.1
    set_voltage: float | None = None
    # Where the file draws it, as x + iy.
    position: complex | None = None


@dataclass(frozen=True)
class Branch:
    """Impedances are per unit on 1 MVA. An ideal transformer may stand at either end.

    Where an engine solves the circuit, a branch stands for all that joins two buses, and has no impedance of its own.
    """

    tail: Member
    head: Member
    place: Span | None
    resistance: float
    reactance: float
    charging: float = 0.0
    rating: float = inf
    current_limit: float = inf
    tail_tap: float = 1.0
    head_tap: float = 1.0
    expandable: bool = True


@dataclass(frozen=True)
class GeneratingUnit:
    number: int
    bus: Member
    place: Span | None
    output: float
    reactive_output: float
    min_output: float
    max_output: float
    min_reactive: float
    max_reactive: float


@dataclass(frozen=True)
class Circuit:
    """A feeder. It has a `network` if it is not one that the branch-flow equations describe."""

    buses: list[Bus]
    lines: list[Branch]
    generators: tuple[GeneratingUnit, ...] = ()
    warnings: tuple[Diagnostic, ...] = ()
    network: Network | None = None


def per_unit(ohms: float, kilovolts: float) -> float:
    """An impedance in per unit on a base of 1 MVA."""
    return ohms / kilovolts**2


def radial(circuit: Circuit) -> Circuit:
    """The same circuit, with each line pointing away from its root and listed after the line that feeds it."""
    roots = checked_roots(circuit)
    refuse_loops(circuit.lines, roots)
    return replace(circuit, lines=spanning_lines(circuit, roots))


def spanning_lines(circuit: Circuit, roots: list[Member]) -> list[Branch]:
    """The lines that lead outwards from the roots, which must reach every bus."""
    if not roots:
        raise SpecError("the feeder has no root", None, "in a MATPOWER case, a root is a bus of type 3")
    leaving: dict[Member, list[Branch]] = {bus.name: [] for bus in circuit.buses}
    for line in circuit.lines:
        turned = replace(line, tail=line.head, head=line.tail, tail_tap=line.head_tap, head_tap=line.tail_tap)
        leaving[line.tail].append(line)
        leaving[line.head].append(turned)
    reached = set(roots)
    waiting = deque(roots)
    lines = []
    while waiting:
        onward = [line for line in leaving[waiting.popleft()] if line.head not in reached]
        lines += onward
        reached.update(line.head for line in onward)
        waiting.extend(line.head for line in onward)
    if cut_off := [bus for bus in circuit.buses if bus.name not in reached]:
        more = f", nor {len(cut_off) - 1:,} more" if len(cut_off) > 1 else ""
        message = f"the feeder is disconnected: no line in service joins bus {show(cut_off[0].name)} to a root{more}"
        raise SpecError(message, cut_off[0].place, "add the missing line, or give that part a root")
    return lines


def refuse_loops(lines: list[Branch], roots: list[Member]) -> None:
    if line := closing_line(lines, roots):
        loop = "closes a loop" + " or joins two roots" * (len(roots) > 1)
        message = f"the feeder is meshed, not radial: the line from {show(line.tail)} to {show(line.head)} {loop}"
        raise SpecError(message, line.place, "open a line of the loop by giving it the status 0")


def closing_line(lines: list[Branch], roots: list[Member]) -> Branch | None:
    """The first line, in the source's order, that closes a loop. All roots count as one bus."""
    parent = dict.fromkeys(roots, roots[0]) if roots else {}

    def group(bus: Member) -> Member:
        while parent.setdefault(bus, bus) != bus:
            parent[bus] = parent[parent[bus]]
            bus = parent[bus]
        return bus

    for line in lines:
        tail, head = group(line.tail), group(line.head)
        if tail == head:
            return line
        parent[head] = tail
    return None


def checked_roots(circuit: Circuit) -> list[Member]:
    """The roots, once the parts are found sound."""
    names: set[Member] = set()
    for bus in circuit.buses:
        if bus.name in names:
            raise SpecError(f"bus {show(bus.name)} is listed twice", bus.place)
        names.add(bus.name)
        if bus.set_voltage is None and not 0 <= bus.min_voltage <= bus.max_voltage:
            raise SpecError(f"the voltage limits of bus {show(bus.name)} are negative or in the wrong order", bus.place)
        if bus.set_voltage is not None and bus.set_voltage <= 0:
            raise SpecError(f"the voltage of the root {show(bus.name)} must be above 0", bus.place)
    for line in circuit.lines:
        for end in {line.tail, line.head} - names:
            raise SpecError(f"this line ends at bus {show(end)}, which is not listed", line.place)
        if line.resistance < 0:
            raise SpecError("this line's resistance is negative", line.place)
        if min(line.tail_tap, line.rating, line.current_limit) <= 0:
            raise SpecError("a line's tap, rating and current limit must be above 0 where they are given", line.place)
    for unit in circuit.generators:
        if unit.bus not in names:
            raise SpecError(f"this generator is at bus {show(unit.bus)}, which is not listed", unit.place)
        if unit.min_output > unit.max_output or unit.min_reactive > unit.max_reactive:
            raise SpecError("this generator's lower limit is above its upper one", unit.place)
    return [bus.name for bus in circuit.buses if bus.set_voltage is not None]
