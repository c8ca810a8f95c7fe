"""A feeder that an engine solves, because it is meshed or unbalanced, or has parts that the branch-flow model lacks."""

from __future__ import annotations

import locale
from collections import defaultdict, deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from math import nan
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from evdsl.diagnostics import Span, SpecError
from evdsl.ir.arrays import Array, Floats, Ints
from evdsl.ir.members import Member, show
from evdsl.library.feeder.circuit import Branch, Bus

# A bus and one of its phases. Phase 0 is all of them.
Node = tuple[Member, int]


@dataclass(frozen=True)
class Element:
    """A line, transformer or the like. `buses` has the bus at each terminal, or None where that is open or dead."""

    name: str
    place: Span | None
    buses: tuple[Member | None, ...]
    expandable: bool = False


@dataclass(frozen=True)
class Gauge:
    """A current or an apparent power in an element, by the element's position, with the file's limit on it."""

    element: int
    limit: float
    phase: int = 0


@dataclass(frozen=True)
class Loading:
    """The `scale` of the file's loads, the kVA added at nodes, and the circuits added to elements."""

    scale: float
    loads: Mapping[Node, complex]
    circuits: Mapping[int, float]


@dataclass(frozen=True, eq=False)
class Solution:
    """An AC power flow, in p.u., A and kVA. Gauges are of one circuit, and `terminals`, the power into each, of all."""

    voltage: Floats
    current: Floats
    apparent: Floats
    terminals: Array
    supply: Array
    losses: float


class Engine(Protocol):
    def settle(self, loading: Loading) -> Any:
        """The state in which regulators and capacitors come to rest, or None if they don't."""

    def solve(self, loading: Loading, controls: Any, nearby: bool = False) -> Solution | None:
        """The power flow with the controls held in a state that `settle` gave, or None if it has no solution.

        With `nearby`, the loading differs little from the last, whose solution is then the start.
        """


@dataclass(frozen=True, eq=False)
class Wiring:
    """How elements make up lines.

    Attributes:
        lines: One for each pair of buses that elements join, pointing away from the nearest root.
        line_of: For each element, the position of its first line, or -1.
        near: Sums the terminals' powers to what enters each line at its tail.
        far: Likewise at its head.
        links: Pairs of buses that a closed switch makes one.
    """

    lines: list[Branch]
    line_of: Ints
    near: Any
    far: Any
    links: Sequence[tuple[Member, Member]]


@dataclass(frozen=True, eq=False)
class Network:
    """`reason` ends the sentence "the feeder ...". `start` makes an engine, given a voltage for the roots or None."""

    reason: str
    nodes: list[Node]
    elements: list[Element]
    gauges: Mapping[str, list[Gauge]]
    wiring: Wiring
    start: Callable[[float | None], Engine]

    def place(self, figure: str, row: int) -> str:
        """Name a row of `voltage`, `current` or `apparent`."""
        if figure == "voltage":
            name, phase = f"bus {show(self.nodes[row][0])}", self.nodes[row][1]
        else:
            gauge = self.gauges[figure][row]
            name, phase = self.elements[gauge.element].name, gauge.phase
        return f"{name} (phase {phase})" if phase else name


def wire(buses: list[Bus], elements: list[Element], links: Sequence[tuple[Member, Member]] = ()) -> Wiring:
    joined = [list(dict.fromkeys(bus for bus in element.buses if bus is not None)) for element in elements]
    order = _outward_order(buses, [*((ends[0], other) for ends in joined for other in ends[1:]), *links])
    members: dict[tuple[Member, Member], list[int]] = defaultdict(list)
    for position, ends in enumerate(joined):
        ends.sort(key=order.__getitem__)
        for head in ends[1:]:
            members[ends[0], head].append(position)
    firsts = np.cumsum([0, *(len(element.buses) for element in elements)])
    line_of = np.full(len(elements), -1)
    lines: list[Branch] = []
    near, far = (sparse.lil_array((len(members), int(firsts[-1]))) for _ in range(2))
    for row, (tail, head) in enumerate(sorted(members, key=lambda pair: (order[pair[1]], order[pair[0]]))):
        own = members[tail, head]
        expandable = all(elements[position].expandable for position in own)
        lines.append(Branch(tail, head, elements[own[0]].place, nan, nan, expandable=expandable))
        for position in own:
            line_of[position] = row if line_of[position] < 0 else line_of[position]
            # Of three windings, what leaves by the third counts against what enters by the first.
            for terminal, bus in enumerate(elements[position].buses, firsts[position]):
                (far if bus == head else near)[row, terminal] = 1
    return Wiring(lines, line_of, near.tocsr(), far.tocsr(), links)


def _outward_order(buses: list[Bus], pairs: list[tuple[Member, Member]]) -> dict[Member, int]:
    """The order in which a search from the roots meets the buses."""
    neighbours = defaultdict(list)
    for one, other in pairs:
        neighbours[one].append(other)
        neighbours[other].append(one)
    order = {bus.name: k for k, bus in enumerate(bus for bus in buses if bus.set_voltage is not None)}
    waiting = deque(order)
    while waiting:
        for other in neighbours[waiting.popleft()]:
            if other not in order:
                order[other] = len(order)
                waiting.append(other)
    for bus in buses:
        order.setdefault(bus.name, len(order))
    return order


def engine_module(module: str, package: str, extra: str) -> Any:
    """Import an optional package, or say how to install it."""
    before = locale.setlocale(locale.LC_ALL)
    try:
        return import_module(module)
    except ImportError:
        message = f"this feeder needs the package `{package}`, which is not installed"
        raise SpecError(message, None, f'install it with `pip install "evdsl[{extra}]"`') from None
    finally:
        # Loading OpenDSS takes on the user's locale, in which solvers misread numbers, or refuse to read files.
        locale.setlocale(locale.LC_ALL, before)
