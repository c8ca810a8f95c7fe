"""A pandapower network as a feeder.

pandapower turns the tables into admittances and solves the file's own loads. The many power flows of a plan run on
those admittances in `newton.py`, which must first reproduce pandapower's solution.
"""

import json
import warnings
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache, partial
from math import inf, isfinite, sqrt
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from evdsl.diagnostics import Diagnostic, SpecError, counted
from evdsl.ir.arrays import Array, Floats
from evdsl.ir.members import Member
from evdsl.library.feeder.circuit import Bus, Circuit, GeneratingUnit
from evdsl.library.feeder.network import Element, Gauge, Loading, Network, engine_module, wire
from evdsl.library.feeder.newton import Admittances, Newton
from evdsl.library.feeder.pandapower_file import read_network

_KILO = 1000.0
_SIDES = {
    "line": ("from", "to"),
    "trafo": ("hv", "lv"),
    "trafo3w": ("hv", "mv", "lv"),
    "impedance": ("from", "to"),
    "switch": ("bus", "element"),
}
# Devices that adjust themselves during the power flow.
_UNSUPPORTED = ("svc", "ssc", "tcsc", "vsc", "line_dc", "vsc_stacked", "vsc_bipolar")
# How closely, in p.u., the two power flows must agree.
_AGREEMENT = 1e-6


@lru_cache(maxsize=2)
def circuit_of(content: bytes, path: Path) -> Circuit:
    pandapower = engine_module("pandapower", "pandapower", "pandapower")
    net, notes = read_network(pandapower, content, path)
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            pandapower.convert_format(net)
            for name in _UNSUPPORTED:
                if name in net and net[name].in_service.any():
                    raise SpecError(f"`{path.name}` has a `{name}` in service, which is not supported")
            if not net.ext_grid.in_service.any() and not net.gen.slack.any():
                raise SpecError(f"`{path.name}` has no root", None, "give it an `ext_grid` that is in service")
            pandapower.runpp(net, numba=False, tolerance_mva=1e-8, calculate_voltage_angles=True, max_iteration=50)
            return _Solved(net, path.name).circuit(notes)
    except pandapower.LoadflowNotConverged:
        message = f"the power flow of `{path.name}` does not converge under its own loads"
        raise SpecError(
            message, None, "look for loads in kW where MW is meant, and for lines without impedance"
        ) from None
    except SpecError:
        raise
    except Exception as error:  # pandapower doesn't validate its tables, so damage surfaces as any kind of error.
        raise SpecError(f"pandapower can't solve `{path.name}`: {type(error).__name__}: {error}") from None


class _Solved:
    def __init__(self, net: Any, name: str) -> None:
        self.net, self.name = net, name
        self.case = net._ppc["internal"]
        self.base = float(self.case["baseMVA"]) * _KILO
        live = net.res_bus.index[net.res_bus.vm_pu.notna()]
        self.node_of: dict[Member, int] = {int(bus): int(net._pd2ppc_lookups["bus"][bus]) for bus in live}
        self.ends = np.concatenate([self.case["branch"][:, column].real.astype(int) for column in (0, 1)])
        self.loads = net.load[net.load.in_service & net.load.bus.isin(live)]

    def circuit(self, notes: list[Diagnostic]) -> Circuit:
        net = self.net
        slacks = [*net.ext_grid.bus[net.ext_grid.in_service], *net.gen.bus[net.gen.in_service & net.gen.slack]]
        root_at = {self.node_of[bus]: bus for bus in reversed(slacks) if bus in self.node_of}
        power = (self.loads.p_mw + 1j * self.loads.q_mvar) * self.loads.scaling * _KILO
        load = power.groupby(self.loads.bus).sum().to_dict()
        buses = [self.bus(name, load.get(name, 0j), name in root_at.values()) for name in self.node_of]

        elements, terminals, element_of, gauges = [], [], [], []
        for position, (element, ends, limits) in enumerate(self.elements()):
            elements.append(element)
            for end, limit in zip(ends, limits):
                gauges.append(Gauge(position, limit))
                terminals.append(end)
                element_of.append(position)
        roots = [self.node_of[bus.name] for bus in buses if bus.set_voltage is not None]
        admittances = self.admittances(load, roots, terminals, element_of)
        found = Newton(admittances, None).solve(Loading(1.0, {}, {}))
        if found is None or np.abs(found.voltage - net.res_bus.vm_pu[list(self.node_of)]).max() > _AGREEMENT:
            raise SpecError(f"`{self.name}` has a device whose behaviour is not supported")

        closed = net.switch[(net.switch.et == "b") & net.switch.closed]
        pairs = zip(closed.bus.tolist(), closed.element.tolist())
        wiring = wire(buses, elements, [pair for pair in pairs if set(pair) <= self.node_of.keys()])
        nodes = [(name, 0) for name in self.node_of]
        by_figure = {"current": gauges, "apparent": []}
        network = Network("is a pandapower network", nodes, elements, by_figure, wiring, partial(Newton, admittances))
        return Circuit(buses, wiring.lines, tuple(self.supplies()), (*notes, *self.left_out()), network)

    def bus(self, name: Member, load: complex, is_root: bool) -> Bus:
        row = self.net.bus.loc[name]
        return Bus(
            name,
            None,
            float(row.vn_kv),
            load.real,
            load.imag,
            min_voltage=_number(row, "min_vm_pu", Bus.min_voltage),
            max_voltage=_number(row, "max_vm_pu", Bus.max_voltage),
            set_voltage=float(self.net.res_bus.vm_pu[name]) if is_root else None,
            position=_position(row.get("geo")),
        )

    def elements(self) -> Iterator[tuple[Element, list[int], list[float]]]:
        """Each with the branch end and the current limit at each of its terminals."""
        net, in_service = self.net, self.case["branch_is"]
        branch_of, count = np.cumsum(in_service) - 1, int(in_service.sum())
        for kind, (first, _) in net._pd2ppc_lookups["branch"].items():
            table = net[kind][net._impedance_bb_switches] if kind == "switch" else net[kind]
            for position, (index, row) in enumerate(table.iterrows() if kind in _SIDES else ()):
                # Each winding of three is a branch to a star point, and the first leads into it.
                rows = [first + position + side * len(table) * (kind == "trafo3w") for side in range(len(_SIDES[kind]))]
                sides = [(side, k) for k, side in enumerate(_SIDES[kind]) if in_service[rows[k]]]
                ends = [int(branch_of[rows[k]]) + count * (k > 0) for _, k in sides]
                names = [int(row[side if kind == "switch" else f"{side}_bus"]) for side, _ in sides]
                # An open switch puts the end at a node of its own.
                buses = tuple(bus if self.node_of.get(bus) == self.ends[end] else None for bus, end in zip(names, ends))
                if ends:
                    element = Element(f"{kind} {index}", None, buses, kind == "line")
                    yield element, ends, [_ampacity(kind, row, side) for side, _ in sides]

    def admittances(
        self, load: dict[int, complex], roots: list[int], ends: list[int], owners: list[int]
    ) -> Admittances:
        from pandapower.pypower import idx_bus, idx_gen

        case, mega = self.case, self.base / _KILO
        bus, gen = case["bus"].real, np.delete(case["gen"].real, case["ref_gens"], axis=0)

        def paired(active: int, reactive: int) -> Array:
            return np.asarray(bus[:, active] + 1j * bus[:, reactive])

        scaled, generation = np.zeros((2, len(bus)), complex)
        for name, power in load.items():
            scaled[self.node_of[name]] += power / self.base
        np.add.at(generation, gen[:, idx_gen.GEN_BUS].astype(int), gen[:, idx_gen.PG] / mega)
        varies = bool(self.net._options["voltage_depend_loads"])
        kilovolts: Floats = bus[self.ends[ends], idx_bus.BASE_KV]
        return Admittances(
            base=self.base,
            into_ends=sparse.csr_array(sparse.vstack([case["Yf"], case["Yt"]])),
            node_of_end=self.ends,
            shunt=paired(idx_bus.GS, idx_bus.BS) / mega,
            start=case["V"],
            roots=np.array(roots),
            held=case["pv"],
            load=scaled,
            other_demand=paired(idx_bus.PD, idx_bus.QD) / mega - scaled,
            generation=generation,
            by_current=paired(idx_bus.CID_P, idx_bus.CID_Q) * varies,
            by_impedance=paired(idx_bus.CZD_P, idx_bus.CZD_Q) * varies,
            node_of=self.node_of,
            terminals=np.array(ends, int),
            element_of=np.array(owners, int),
            current_terminals=np.arange(len(ends)),
            amperes=self.base / (sqrt(3) * kilovolts),
            apparent_terminals=np.zeros(0, int),
        )

    def supplies(self) -> Iterator[GeneratingUnit]:
        """The limits of the external grids."""
        for index, row in self.net.ext_grid[self.net.ext_grid.in_service].iterrows():
            sides = (("min_p_mw", -inf), ("max_p_mw", inf), ("min_q_mvar", -inf), ("max_q_mvar", inf))
            limits = [_KILO * _number(row, *side) for side in sides]
            if any(map(isfinite, limits)) and row.bus in self.node_of:
                yield GeneratingUnit(int(index), int(row.bus), None, 0.0, 0.0, *limits)

    def left_out(self) -> Iterator[Diagnostic]:
        bus = self.net.bus
        if dead := [name for name in bus.index[bus.in_service] if name not in self.node_of]:
            message = f"{counted(len(dead), 'bus', 'buses')} of `{self.name}` can't be reached from a root"
            yield Diagnostic(f"{message}, such as {dead[0]}", None, "such a bus is left out, with its loads")


def _number(row: Any, column: str, otherwise: float) -> float:
    value = row.get(column)
    return float(value) if isinstance(value, int | float | np.number) and np.isfinite(value) else otherwise


def _ampacity(kind: str, row: Any, side: str) -> float:
    """The current, in A, at which pandapower's `loading_percent` reaches its limit."""
    if kind == "line" or kind == "switch":
        kiloamperes = _number(row, "max_i_ka" if kind == "line" else "in_ka", inf)
    elif kind == "impedance":
        return inf
    else:
        kiloamperes = row["sn_mva" if kind == "trafo" else f"sn_{side}_mva"] / (sqrt(3) * row[f"vn_{side}_kv"])
    share = _number(row, "df", 1) * _number(row, "parallel", 1) * _number(row, "max_loading_percent", 100) / 100
    return float(_KILO * kiloamperes * share) or inf


def _position(geo: Any) -> complex | None:
    with suppress(ValueError, TypeError, LookupError, RecursionError):
        return complex(*json.loads(geo)["coordinates"][:2])
    return None
