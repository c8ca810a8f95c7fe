"""A MATPOWER case as a feeder."""

from collections.abc import Iterator
from math import inf
from typing import Any

import numpy as np

from evdsl.diagnostics import Diagnostic, Span, SpecError
from evdsl.ir.members import LARGEST_INTEGER
from evdsl.library.feeder.circuit import (
    Branch,
    Bus,
    Circuit,
    GeneratingUnit,
    checked_roots,
    closing_line,
    radial,
    spanning_lines,
)
from evdsl.library.feeder.matpower import MatpowerCase, Matrix

_LOAD, _CONTROLLED, _ROOT, _ISOLATED = 1, 2, 3, 4
_KILO = 1000.0


def circuit_of(case: MatpowerCase) -> Circuit:
    """The circuit of a case, without its isolated buses and whatever is out of service."""
    _check_numbers(case)
    isolated = case.bus.where(case.bus["BUS_TYPE"] == _ISOLATED)
    bus = case.bus.where(case.bus["BUS_TYPE"] != _ISOLATED)
    cut = np.isin(case.branch["F_BUS"], isolated["BUS_I"]) | np.isin(case.branch["T_BUS"], isolated["BUS_I"])
    branch = case.branch.where((case.branch["BR_STATUS"] != 0) & ~cut)
    running = (case.gen["GEN_STATUS"] > 0) & ~np.isin(case.gen["GEN_BUS"], isolated["BUS_I"])
    gen = case.gen.where(running)
    set_voltage = dict(zip(gen["GEN_BUS"].tolist(), gen["VG"].tolist()))

    buses = [
        Bus(
            int(name),
            place,
            kilovolts if kilovolts > 0 else None,
            load * _KILO,
            reactive * _KILO,
            shunt * _KILO,
            capacitor * _KILO,
            min_voltage=low,
            max_voltage=high,
            set_voltage=set_voltage.get(name, voltage) if kind == _ROOT else None,
        )
        for place, name, kind, kilovolts, voltage, low, high, load, reactive, shunt, capacitor in _rows(
            bus, "BUS_I BUS_TYPE BASE_KV VM VMIN VMAX PD QD GS BS"
        )
    ]
    base = case.base_mva
    # A phase shift turns all the angles beyond it alike, which changes nothing else in a radial feeder.
    lines = [
        Branch(
            int(tail), int(head), place, r / base, x / base, b * base * _KILO, rating * _KILO or inf, inf, tap or 1.0
        )
        for place, tail, head, r, x, b, rating, tap in _rows(branch, "F_BUS T_BUS BR_R BR_X BR_B RATE_A TAP")
    ]
    generators = tuple(
        GeneratingUnit(int(row) + 1, int(at), place, *(power * _KILO for power in powers))
        for row, (place, at, *powers) in zip(np.flatnonzero(running), _rows(gen, "GEN_BUS PG QG PMIN PMAX QMIN QMAX"))
    )
    warnings = tuple(
        Diagnostic(f"bus {name:.0f} is of type 4, isolated, so it is left out with its load and lines", place)
        for place, name in _rows(isolated, "BUS_I")
    )
    circuit = Circuit(buses, lines, generators, warnings)
    roots = checked_roots(circuit)
    held = {
        int(name): set_voltage[name]
        for _, name, kind in _rows(bus, "BUS_I BUS_TYPE")
        if kind == _CONTROLLED and name in set_voltage
    }
    if loop := closing_line(lines, roots):
        reason = f"is meshed at the line from {loop.tail} to {loop.head}"
    elif held:
        reason = f"has the voltage-controlled bus {min(held)}"
    else:
        return radial(circuit)
    spanning_lines(circuit, roots)
    from evdsl.library.feeder.meshed import solved_by_newton

    return solved_by_newton(circuit, reason, held, np.radians(bus["VA"]), np.radians(branch["SHIFT"]))


def _rows(matrix: Matrix, columns: str) -> Iterator[tuple[Span, *tuple[Any, ...]]]:
    return zip(matrix.places, *(matrix[column].tolist() for column in columns.split()))


def _check_numbers(case: MatpowerCase) -> None:
    for matrix, columns in ((case.bus, "BUS_I"), (case.branch, "F_BUS T_BUS"), (case.gen, "GEN_BUS")):
        for place, *numbers in _rows(matrix, columns):
            if any(number % 1 or not 0 <= number <= LARGEST_INTEGER for number in numbers):
                raise SpecError("a bus number must be a whole number from 0 up", place)
    for place, kind in _rows(case.bus, "BUS_TYPE"):
        if kind not in (_LOAD, _CONTROLLED, _ROOT, _ISOLATED):
            raise SpecError(f"a bus's type is 1, 2, 3 or 4, not {kind:g}", place)
