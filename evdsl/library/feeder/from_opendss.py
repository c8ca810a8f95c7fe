"""An OpenDSS circuit as a feeder."""

from collections import defaultdict
from contextlib import suppress
from functools import partial
from math import inf, sqrt
from pathlib import Path

import numpy as np

from evdsl.data.text import read_any_case
from evdsl.diagnostics import Diagnostic, SpecError, counted
from evdsl.ir import members
from evdsl.ir.members import Member
from evdsl.library.feeder.circuit import Bus, Circuit
from evdsl.library.feeder.dss_engine import Layout, OpenDss, Session
from evdsl.library.feeder.dss_script import Script, read_script
from evdsl.library.feeder.dss_words import engine_error
from evdsl.library.feeder.network import Element, Gauge, Network, wire

# A node below this voltage, in p.u., lies behind an open switch.
_DEAD = 0.1
_PHASES = ("1", "2", "3")

# The last circuit that was read, with its files. Each of a feeder's tables asks for it.
_last: dict[Path, tuple[Script, Circuit]] = {}


def circuit_of(path: Path) -> Circuit:
    if known := _last.get(path):
        with suppress(SpecError):
            if all(read_any_case(file) == content for file, content in known[0].files.items()):
                return known[1]
    script = read_script(path)
    try:
        circuit = _Solved(script, path.name).circuit()
    except engine_error() as error:
        raise SpecError(f"OpenDSS can't solve `{path.name}`: {' '.join(str(error.args[-1]).split())[:300]}") from None
    _last.clear()
    _last[path] = script, circuit
    return circuit


def _bus_of(connection: str) -> Member:
    return members.from_text(connection.partition(".")[0].lower())


class _Solved:
    def __init__(self, script: Script, name: str) -> None:
        self.script, self.name = script, name
        self.source = script.places["vsource.source"]
        session = Session(script)
        self.engine = session.circuit
        if not session.converges():
            hint = "look for a load that is too large, a wrong `kV`, or controls that hunt"
            raise SpecError("the power flow of this circuit does not converge under its own loads", self.source, hint)
        self.session = session
        self.phases: dict[Member, list[int]] = defaultdict(list)
        live = []
        for position, (node, voltage) in enumerate(zip(self.engine.AllNodeNames, self.engine.AllBusVmagPu)):
            if voltage > _DEAD and node.rpartition(".")[2] in _PHASES:
                live.append(position)
                self.phases[_bus_of(node)].append(int(node[-1]))
        self.phases = dict(self.phases)
        self.nodes = np.array(live, int)

    def circuit(self) -> Circuit:
        sources: dict[Member, list[str]] = defaultdict(list)
        set_voltage = {}
        for source in self.engine.Vsources:
            bus = _bus_of(self.engine.ActiveCktElement.BusNames[0])
            sources[bus].append(f"vsource.{source.Name}")
            set_voltage[bus] = source.pu
        loads: dict[Member, complex] = defaultdict(complex)
        for load in self.engine.Loads:
            power = complex(load.kW, load.kvar) * self.session.multiplier
            loads[_bus_of(self.engine.ActiveCktElement.BusNames[0])] += power
        settings = self.engine.Settings
        limits = {"min_voltage": settings.NormVminpu, "max_voltage": settings.NormVmaxpu}
        buses = [self.bus(name, loads[name], limits, set_voltage.get(name)) for name in self.phases]
        roots = [bus.name for bus in buses if bus.set_voltage is not None]
        if not roots:
            raise SpecError("this circuit has no voltage at its source", self.source, "look at its `basekV` and `pu`")

        elements, gauges, conductors, terminals, firsts = self.elements()
        layout = Layout(
            self.phases,
            self.nodes,
            np.array(conductors, int),
            np.array(terminals, int),
            [(element.name, first) for element, first in zip(elements, firsts)],
            [sources[name] for name in roots],
        )
        wiring = wire(buses, elements)
        nodes = [(bus, phase) for bus, phases in self.phases.items() for phase in phases]
        start = partial(OpenDss, self.script, layout)
        network = Network("is an OpenDSS circuit", nodes, elements, {"current": gauges, "apparent": []}, wiring, start)
        warnings = list(self.script.warnings)
        if dead := [name for name in self.engine.AllBusNames if _bus_of(name) not in self.phases]:
            message = f"{counted(len(dead), 'bus', 'buses')} of `{self.name}` can't be reached from a source"
            warnings.append(Diagnostic(f"{message}, such as {dead[0]}", None, "such a bus is left out, with its loads"))
        return Circuit(buses, wiring.lines, (), tuple(warnings), network)

    def bus(self, name: Member, load: complex, limits: dict[str, float], set_voltage: float | None) -> Bus:
        self.engine.SetActiveBus(str(name))
        kilovolts = self.engine.ActiveBus.kVBase
        if not kilovolts > 0:
            hint = (
                "after the last element, add `Set VoltageBases=[...]` with the kV between lines, and `CalcVoltageBases`"
            )
            raise SpecError(f"bus {members.show(name)} of this circuit has no base voltage", self.source, hint)
        return Bus(
            name,
            None,
            kilovolts * sqrt(3),
            load.real,
            load.imag,
            min_voltage=limits["min_voltage"],
            max_voltage=limits["max_voltage"],
            set_voltage=set_voltage,
            position=self.script.positions.get(str(name)),
        )

    def elements(self) -> tuple[list[Element], list[Gauge], list[int], list[int], list[int]]:
        """The elements and their gauges, then the positions of the gauges, the terminals and each first terminal."""
        elements, gauges, conductors, terminals, firsts = [], [], list[int](), [0], []
        listed, element = self.engine.PDElements, self.engine.ActiveCktElement
        sizes = zip(listed.AllNames, listed.AllNumTerminals, listed.AllNumConductors, listed.AllNumPhases)
        for position, (name, count, width, phases) in enumerate(sizes if listed.Count else ()):
            self.engine.SetActiveElement(name)
            buses = tuple(
                bus if element.Enabled and bus in self.phases and not self.is_open(terminal, phases) else None
                for terminal, bus in enumerate(map(_bus_of, element.BusNames), 1)
            )
            is_line = name.lower().startswith("line.") and None not in buses
            elements.append(Element(name, self.script.places.get(name.lower()), buses, is_line))
            # As in OpenDSS, the rating is of the phases of the first terminal. A shunt's current is not the plan's.
            if element.Enabled and len(set(buses) - {None}) > 1:
                limit = element.NormalAmps if element.NormalAmps > 0 else inf
                gauges += [Gauge(position, limit, int(node)) for node in element.NodeOrder[:phases]]
                conductors += range(terminals[-1], terminals[-1] + phases)
            firsts.append(len(terminals) - 1)
            terminals += range(terminals[-1] + width, terminals[-1] + width * count + 1, width)
        return elements, gauges, conductors, terminals, firsts

    def is_open(self, terminal: int, phases: int) -> bool:
        return all(self.engine.ActiveCktElement.IsOpen(terminal, phase + 1) for phase in range(phases))
