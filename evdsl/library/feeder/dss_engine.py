"""The three-phase power flow of an OpenDSS circuit, by dss-python."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from math import pi, sqrt
from typing import Any

import numpy as np

from evdsl.diagnostics import SpecError
from evdsl.ir.arrays import Array, Ints
from evdsl.ir.members import Member
from evdsl.library.feeder.dss_script import SOLVE, Script
from evdsl.library.feeder.dss_words import engine_error, new_engine
from evdsl.library.feeder.network import Loading, Node, Solution

_ITERATIONS = "set maxiterations=500 maxcontroliter=100"
# A slope is the difference of two solutions, so they are converged well beyond what a result needs.
_TOLERANCE = 1e-9
_CONTROLS_OFF, _CONTROLS_STATIC = -1, 0
_WHOLE_MATRIX = 2
# Their state can't be put back, so they act once, on the file's own loads.
_OTHER_CONTROLS = (
    *("fuse", "relay", "recloser", "swtcontrol", "invcontrol", "expcontrol"),
    *("storagecontroller", "gendispatcher", "upfccontrol", "espvlcontrol"),
)
# A bus is ungrounded if a current to ground meets this many times the impedance of one between its phases.
_UNGROUNDED = 100
# The circuits that stand for none, since an element that is taken out would shift the engine's arrays.
_NO_CIRCUITS = 1e-10

# Each regulator's tap, and each switched capacitor's steps and whether it is open.
Controls = tuple[tuple[int, ...], tuple[tuple[tuple[int, ...], bool], ...]]


@dataclass(frozen=True, eq=False)
class Layout:
    """Where the engine's arrays hold what a Solution has.

    Attributes:
        phases: The live phases of each bus.
        nodes: Their positions among the engine's nodes.
        conductors: The positions of the current gauges among all conductors of all terminals.
        terminals: The position of each terminal's first conductor, and then the number of conductors.
        elements: The name of each element, and the position of its first terminal.
        sources: The names of the voltage sources at each root.
    """

    phases: Mapping[Member, list[int]]
    nodes: Ints
    conductors: Ints
    terminals: Ints
    elements: list[tuple[str, int]]
    sources: list[list[str]]


class Session:
    """An engine that has run a script."""

    def __init__(self, script: Script, root_voltage: float | None = None) -> None:
        self.engine, self.error = new_engine(), engine_error()
        self.circuit = self.engine.ActiveCircuit
        for command, span in script.commands:
            try:
                if command == SOLVE:
                    # It leaves the taps where the next one starts from, whether or not it converges.
                    self.run(_ITERATIONS)
                    self.converges()
                else:
                    self.run(command)
            except self.error as error:
                words = " ".join(str(error.args[-1]).split())
                raise SpecError(f"OpenDSS refuses this: {words[:300]}", span) from None
        self.run(f"{_ITERATIONS} tolerance={_TOLERANCE}")
        for source in self.circuit.Vsources if root_voltage else ():
            self.run(f'edit "vsource.{source.Name}" pu={root_voltage}')
        solution = self.circuit.Solution
        self.mode = _CONTROLS_OFF if solution.ControlMode == _CONTROLS_OFF else _CONTROLS_STATIC
        solution.ControlMode = self.mode
        self.multiplier = solution.LoadMult
        self.regulators = [control.Name for control in self.circuit.RegControls]
        self.capacitors = list(dict.fromkeys(control.Capacitor for control in self.circuit.CapControls))
        self.initial = self.controls = self.read_controls()

    def run(self, command: str) -> None:
        self.engine.Text.Command = command

    def converges(self) -> bool:
        """The engine raises nothing if it fails to converge, and then starts its next solve from the wreck."""
        solution = self.circuit.Solution
        with suppress(self.error):
            solution.Solve()
            if solution.Converged and np.isfinite(self.circuit.AllBusVmag).all():
                return True
        self.restart()
        return False

    def restart(self) -> None:
        with suppress(self.error):
            self.run("init")
            self.circuit.CtrlQueue.ClearQueue()

    def read_controls(self) -> Controls:
        regulators, capacitors = self.circuit.RegControls, self.circuit.Capacitors
        taps, steps = [], []
        for name in self.regulators:
            regulators.Name = name
            taps.append(regulators.TapNumber)
        for name in self.capacitors:
            capacitors.Name = name
            steps.append((tuple(capacitors.States.tolist()), self.circuit.ActiveCktElement.IsOpen(1, 0)))
        return tuple(taps), tuple(steps)

    def set_controls(self, controls: Controls) -> None:
        for name, tap, before in zip(self.regulators, controls[0], self.controls[0]):
            if tap != before:
                self.circuit.RegControls.Name = name
                self.circuit.RegControls.TapNumber = tap
        for name, (steps, is_open), was in zip(self.capacitors, controls[1], self.controls[1]):
            if (steps, is_open) != was:
                self.run(f'edit "capacitor.{name}" states=[{" ".join(map(str, steps))}]')
                self.run(f'{"open" if is_open else "close"} "capacitor.{name}" 1')
        self.controls = controls


class OpenDss(Session):
    def __init__(self, script: Script, layout: Layout, root_voltage: float | None) -> None:
        super().__init__(script, root_voltage)
        self.layout = layout
        self.converges()
        self.controls = self.read_controls()
        self.first_voltages = self._voltages().copy()
        for kind in {name.partition(".")[0] for name in script.places}.intersection(_OTHER_CONTROLS):
            self.run(f"disable {kind}.*")
        # The engine's loads that stand for each node's active and reactive power, and what they draw now.
        self.loads: dict[tuple[Node, str], list[str]] = {}
        self.drawn: dict[tuple[Node, str], float] = {}
        # The series impedance and the capacitance of each line that has a twin, and the circuits that the twin is.
        self.twins: dict[int, tuple[Array, Array]] = {}
        self.added: dict[int, float] = {}

    def settle(self, loading: Loading) -> tuple[Controls, Array] | None:
        self._load(loading)
        self.set_controls(self.initial)
        self._start_from(self.first_voltages)
        self.circuit.Solution.ControlMode = self.mode
        settled = self.converges()
        self.controls = self.read_controls()
        return (self.controls, self._voltages().copy()) if settled else None

    def solve(self, loading: Loading, controls: Any, nearby: bool = False) -> Solution | None:
        self._load(loading)
        self.set_controls(controls[0])
        if not nearby:
            self._start_from(controls[1])
        circuit, layout = self.circuit, self.layout
        circuit.Solution.ControlMode = _CONTROLS_OFF
        if not self.converges():
            return None
        powers = circuit.PDElements.AllPowers.view(complex)[: layout.terminals[-1]]
        terminals = np.add.reduceat(powers, layout.terminals[:-1])
        for element, count in loading.circuits.items():
            first = layout.elements[element][1]
            terminals[first : first + 2] *= 1 + count
        return Solution(
            circuit.AllBusVmagPu[layout.nodes],
            np.abs(circuit.PDElements.AllCurrents.view(complex)[layout.conductors]),
            np.zeros(0),
            terminals,
            np.array([sum(map(self._supplied, names)) for names in layout.sources]),
            circuit.Losses[0] / 1000,
        )

    def _voltages(self) -> Array:
        """The engine's own array, with the ground first."""
        size = (self.circuit.NumNodes + 1) * np.dtype(complex).itemsize
        return np.frombuffer(self.engine._api_util.ffi.buffer(self.engine.YMatrix.GetVPointer(), size), complex)

    def _start_from(self, voltages: Array) -> None:
        """A load model that jumps at some voltage allows several solutions. A fixed start always gives the same one."""
        self._voltages()[:] = voltages
        self.engine.YMatrix.SolutionInitialized = True

    def _supplied(self, source: str) -> complex:
        self.circuit.SetActiveElement(source)
        return -complex(self.circuit.ActiveCktElement.Powers.view(complex).sum())

    def _load(self, loading: Loading) -> None:
        self.circuit.Solution.LoadMult = self.multiplier * loading.scale
        wanted = {(node, "kW"): power.real for node, power in loading.loads.items() if power.real}
        wanted |= {(node, "kvar"): power.imag for node, power in loading.loads.items() if power.imag}
        loads = self.circuit.Loads
        for key in [*wanted, *(self.drawn.keys() - wanted.keys())]:
            if key not in self.loads:
                self.loads[key] = list(self._new_loads(key[0]))
            for name in self.loads[key] if wanted.get(key) != self.drawn.get(key) else ():
                loads.Name = name
                setattr(loads, key[1], wanted.get(key, 0.0) / len(self.loads[key]))
        self.drawn = wanted
        for element in {*loading.circuits, *self.added}:
            if loading.circuits.get(element) != self.added.get(element):
                self._set_twin(element, loading.circuits.get(element) or _NO_CIRCUITS)
        self.added = dict(loading.circuits)

    def _new_loads(self, node: Node) -> Iterator[str]:
        """Loads of constant power, one for each phase. At an ungrounded bus, each lies between it and the next."""
        bus, phase = node
        phases = self.layout.phases[bus]
        self.circuit.SetActiveBus(str(bus))
        kilovolts = self.circuit.ActiveBus.kVBase
        ends = {one: str(one) for one in phases}
        if len(phases) > 1 and self._is_ungrounded(phases):
            ends = {one: f"{one}.{other}" for one, other in zip(phases, [*phases[1:], phases[0]])}
            kilovolts *= sqrt(3)
        for one in [phase] if phase else phases:
            name = f"evdsl_added_{len(self.loads)}_{one}"
            where = f'bus1="{bus}.{ends[one]}" phases=1 kv={kilovolts}'
            self.run(f"new load.{name} {where} kw=0 pf=1 model=1 status=fixed vminpu=0 vlowpu=0 vmaxpu=10")
            yield name

    def _is_ungrounded(self, phases: list[int]) -> bool:
        bus = self.circuit.ActiveBus
        name = bus.Name
        # The impedances are those of the matrix that was last built.
        self.circuit.Solution.BuildYMatrix(_WHOLE_MATRIX, True)
        self.circuit.SetActiveBus(name)
        bus.ZscRefresh()
        nodes = bus.Nodes.tolist()
        rows = [nodes.index(phase) for phase in phases]
        impedance = bus.ZscMatrix.view(complex).reshape(len(nodes), -1)[np.ix_(rows, rows)]
        self.restart()
        return bool(abs(impedance.mean()) > _UNGROUNDED * abs(impedance[0, 0] - impedance[0, 1]))

    def _set_twin(self, element: int, circuits: float) -> None:
        """One line beside the element stands for all its added circuits."""
        name = f"line.evdsl_added_{element}"
        if element not in self.twins:
            self.circuit.SetActiveElement(self.layout.elements[element][0])
            line = self.circuit.ActiveCktElement
            size, (near, far) = line.NumConductors, line.BusNames
            admittance = line.Yprim.view(complex).reshape(2 * size, -1)
            across, own = admittance[:size, size:], admittance[:size, :size]
            nanofarads = 2e9 * (own + across).imag / (2 * pi * self.circuit.Solution.Frequency)
            self.twins[element] = np.linalg.inv(-across), nanofarads
            self.run(f'new {name} phases={size} bus1="{near}" bus2="{far}" length=1 units=none')
        impedance, nanofarads = self.twins[element]
        matrices = {"r": impedance.real / circuits, "x": impedance.imag / circuits, "c": nanofarads * circuits}
        written = " ".join(f"{part}matrix=[{_lower(matrix)}]" for part, matrix in matrices.items())
        self.run(f"edit {name} {written}")


def _lower(matrix: Array) -> str:
    return " | ".join(" ".join(map(repr, row[: k + 1])) for k, row in enumerate(matrix.tolist()))
