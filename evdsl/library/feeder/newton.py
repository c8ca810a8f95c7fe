"""The AC power flow of a balanced network from its admittances, by Newton's method in polar form.

A plan's sensitivities take thousands of power flows that differ little, so the Jacobian's factors are kept for as long
as they bring the mismatch down quickly.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from evdsl.ir.arrays import Array, Floats, Ints
from evdsl.ir.members import Member
from evdsl.library.feeder.network import Loading, Solution

# The power flow has converged once a step moves no voltage by more than this, in p.u. or radians.
_TOLERANCE = 1e-11
_MOST_STEPS = 30
# The Jacobian is factorised anew after a step that is longer than this share of the one before.
_QUICK = 0.1
_HIGHEST_VOLTAGE = 5.0


@dataclass(frozen=True, eq=False)
class Admittances:
    """A network in per unit on `base` kVA. Its branch ends are all the tails, and then all the heads.

    Attributes:
        into_ends: A sparse matrix from the nodes' voltages to the current into each end.
        node_of_end: The node at each end.
        shunt: Each node's own admittance.
        start: Complex voltages to start from. The roots keep theirs, and the `held` nodes their magnitudes.
        load: The complex power that a profile scales.
        other_demand: That which it doesn't, such as that of panels, with generation as a negative.
        generation: That of generators which are no roots, and depends on no voltage.
        by_current: The shares of demand that go with the voltage, as active + i reactive.
        by_impedance: Those that go with its square.
        node_of: Each bus's node.
        terminals: The end at each terminal of each element, in order.
        element_of: The element of each terminal.
        current_terminals: The terminal of each current gauge.
        amperes: The current at each such gauge that is 1 p.u.
        apparent_terminals: The terminal of each gauge of apparent power.
    """

    base: float
    into_ends: Any
    node_of_end: Ints
    shunt: Array
    start: Array
    roots: Ints
    held: Ints
    load: Array
    other_demand: Array
    generation: Array
    by_current: Array
    by_impedance: Array
    node_of: Mapping[Member, int]
    terminals: Ints
    element_of: Ints
    current_terminals: Ints
    amperes: Floats
    apparent_terminals: Ints


class Newton:
    def __init__(self, network: Admittances, root_voltage: float | None) -> None:
        self.network = network
        self.start = network.start.copy()
        if root_voltage is not None:
            self.start[network.roots] *= root_voltage / np.abs(self.start[network.roots])
        self.angles = np.setdiff1d(np.arange(len(self.start)), network.roots)
        self.magnitudes = np.setdiff1d(self.angles, network.held)
        self.unknowns = np.full((2, len(self.start)), -1)
        self.unknowns[0, self.angles] = np.arange(len(self.angles))
        self.unknowns[1, self.magnitudes] = len(self.angles) + np.arange(len(self.magnitudes))
        self.nodes = np.array(list(network.node_of.values()))
        self.voltage = self.start
        self.factors: Any = None
        self._connect({})

    def _connect(self, added: Mapping[int, float]) -> None:
        network = self.network
        self.added = dict(added)
        self.circuits = np.ones(len(network.node_of_end))
        for element, count in added.items():
            self.circuits[network.terminals[network.element_of == element]] += count
        ends = np.arange(len(self.circuits))
        gather = sparse.csr_array((self.circuits, (network.node_of_end, ends)), (len(self.start), len(ends)))
        self.matrix = (gather @ network.into_ends + sparse.diags_array(network.shunt)).tocsr()
        self.entries = self.matrix.tocoo()

    def settle(self, loading: Loading) -> tuple[()]:
        return ()

    def solve(self, loading: Loading, controls: Any = (), nearby: bool = False) -> Solution | None:
        network = self.network
        if loading.circuits != self.added:
            self._connect(loading.circuits)
        own = loading.scale * network.load + network.other_demand
        fixed = -network.generation
        for (bus, _), power in loading.loads.items():
            fixed[network.node_of[bus]] += power / network.base
        linear, square = (
            own.real * share.real + 1j * own.imag * share.imag for share in (network.by_current, network.by_impedance)
        )
        demand = (fixed + own - linear - square, linear, square)
        with np.errstate(all="ignore"):
            for voltage in (self.voltage, self.start):
                if (found := self._iterate(voltage, demand)) is not None:
                    self.voltage = found
                    return self._solution(found, demand)
                self.factors = None
        return None

    def _mismatch(self, voltage: Array, demand: tuple[Array, Array, Array]) -> Array:
        size = np.abs(voltage)
        return np.asarray(voltage * (self.matrix @ voltage).conj() + demand[0] + demand[1] * size + demand[2] * size**2)

    def _iterate(self, voltage: Array, demand: tuple[Array, Array, Array]) -> Array | None:
        angle, size, last = np.angle(voltage), np.abs(voltage), np.inf
        for _ in range(_MOST_STEPS):
            if self.factors is None:
                try:
                    self.factors = splu(self._jacobian(voltage, demand))
                except RuntimeError:
                    return None
            mismatch = self._mismatch(voltage, demand)
            step = self.factors.solve(np.concatenate([mismatch.real[self.angles], mismatch.imag[self.magnitudes]]))
            angle[self.angles] -= step[: len(self.angles)]
            size[self.magnitudes] -= step[len(self.angles) :]
            if not ((size > 0) & (size < _HIGHEST_VOLTAGE)).all():
                return None
            voltage = size * np.exp(1j * angle)
            length = np.abs(step).max(initial=0)
            if length < _TOLERANCE:
                return voltage
            if length > _QUICK * last:
                self.factors = None
            last = length
        return None

    def _jacobian(self, voltage: Array, demand: tuple[Array, Array, Array]) -> Any:
        size, nodes = np.abs(voltage), np.arange(len(voltage))
        power = voltage * (self.matrix @ voltage).conj()
        row, column = self.entries.coords
        coupling = voltage[row] * (self.entries.data * voltage[column]).conj()
        by_angle = 1j * np.concatenate([-coupling, power])
        by_size = np.concatenate([coupling / size[column], power / size + demand[1] + 2 * demand[2] * size])
        # Each node's active balance and angle have one position, and its reactive balance and magnitude another.
        row, column = self.unknowns[:, np.append(row, nodes)], self.unknowns[:, np.append(column, nodes)]
        rows, columns = row[[0, 0, 1, 1]], column[[0, 1, 0, 1]]
        values = np.array([by_angle.real, by_size.real, by_angle.imag, by_size.imag])
        kept, count = (rows >= 0) & (columns >= 0), len(self.angles) + len(self.magnitudes)
        return sparse.csc_array((values[kept], (rows[kept], columns[kept])), (count, count))

    def _solution(self, voltage: Array, demand: tuple[Array, Array, Array]) -> Solution:
        network = self.network
        current = (network.into_ends @ voltage)[network.terminals]
        power = voltage[network.node_of_end[network.terminals]] * current.conj() * network.base
        terminals = power * self.circuits[network.terminals]
        return Solution(
            np.abs(voltage[self.nodes]),
            np.abs(current[network.current_terminals]) * network.amperes,
            np.abs(power[network.apparent_terminals]),
            terminals,
            self._mismatch(voltage, demand)[network.roots] * network.base,
            float(terminals.real.sum()),
        )
