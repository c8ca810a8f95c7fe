"""A MATPOWER case with loops or voltage-controlled buses, as admittances for Newton's method."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from math import inf, sqrt

import numpy as np
from scipy import sparse

from evdsl.diagnostics import SpecError
from evdsl.ir.arrays import Floats
from evdsl.library.feeder.circuit import Circuit
from evdsl.library.feeder.network import Element, Gauge, Network, wire
from evdsl.library.feeder.newton import Admittances, Newton

# The kVA that a circuit's impedances are per unit on.
_BASE = 1000.0


def solved_by_newton(
    circuit: Circuit, reason: str, held: Mapping[int, float], angles: Floats, shifts: Floats
) -> Circuit:
    """`held` has the voltages that generators hold. `angles` are the buses', and `shifts` the lines', in radians."""
    buses, lines = circuit.buses, circuit.lines
    node_of = {bus.name: node for node, bus in enumerate(buses)}
    for line in lines:
        if not (line.resistance or line.reactance) or line.tail == line.head:
            raise SpecError("in a meshed feeder, a line needs an impedance and two different ends", line.place)
    tail, head = (np.array([node_of[getattr(line, end)] for line in lines], int) for end in ("tail", "head"))
    series = np.array([1 / complex(line.resistance, line.reactance) for line in lines])
    own = series + 0.5j * np.array([line.charging for line in lines]) / _BASE
    tap = np.array([line.tail_tap for line in lines]) * np.exp(1j * shifts)
    near, far = np.arange(len(lines)), np.arange(len(lines), 2 * len(lines))
    entries = np.concatenate([own / np.abs(tap) ** 2, -series / tap.conj(), -series / tap, own])
    places = (np.concatenate([near, near, far, far]), np.concatenate([tail, head, tail, head]))

    roots = [node for node, bus in enumerate(buses) if bus.set_voltage is not None]
    generation = np.zeros(len(buses), complex)
    for unit in circuit.generators:
        generation[node_of[unit.bus]] += complex(unit.output, unit.reactive_output) / _BASE
    generation[roots] = 0
    sizes = [bus.set_voltage or held.get(int(bus.name), 1.0) for bus in buses]
    ends = np.concatenate([tail, head])
    terminals = np.column_stack([near, far]).ravel()
    kilovolts = np.array([bus.nominal_voltage or np.nan for bus in buses])[ends[terminals]]
    measured = np.flatnonzero(kilovolts > 0)
    none = np.zeros(len(buses), complex)
    admittances = Admittances(
        base=_BASE,
        into_ends=sparse.csr_array((entries, places), (len(ends), len(buses))),
        node_of_end=ends,
        shunt=np.array([complex(bus.shunt_load, bus.capacitor) for bus in buses]) / _BASE,
        start=np.array(sizes) * np.exp(1j * angles),
        roots=np.array(roots),
        held=np.array([node_of[name] for name in held], int),
        load=np.array([complex(bus.load, bus.reactive_load) for bus in buses]) / _BASE,
        other_demand=none,
        generation=generation,
        by_current=none,
        by_impedance=none,
        node_of=node_of,
        terminals=terminals,
        element_of=np.repeat(near, 2),
        current_terminals=measured,
        amperes=_BASE / (sqrt(3) * kilovolts[measured]),
        apparent_terminals=np.arange(len(terminals)),
    )
    elements = [Element(f"line {line.tail}-{line.head}", line.place, (line.tail, line.head), True) for line in lines]
    gauges = {
        "current": [Gauge(terminal // 2, inf) for terminal in measured.tolist()],
        "apparent": [Gauge(position, line.rating) for position, line in enumerate(lines) for _ in range(2)],
    }
    wiring = wire(buses, elements)
    network = Network(reason, [(name, 0) for name in node_of], elements, gauges, wiring, partial(Newton, admittances))
    # Such a generator gives whatever reactive power holds its voltage, so that is no decision.
    generators = tuple(
        replace(unit, min_reactive=unit.reactive_output, max_reactive=unit.reactive_output)
        if unit.bus in held
        else unit
        for unit in circuit.generators
    )
    return replace(circuit, lines=wiring.lines, generators=generators, network=network)
