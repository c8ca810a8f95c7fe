"""An engine at work for one feeder of a spec: its power flows as vectors of figures, and the limits on them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from evdsl.diagnostics import Diagnostic, SpecError
from evdsl.ground.view import View
from evdsl.ir import members
from evdsl.ir.arrays import Bools, Floats, Ints, largest
from evdsl.ir.keys import Keys
from evdsl.library.feeder.network import Loading, Network, Node
from evdsl.library.feeder.sites import KINDS, Sites
from evdsl.library.feeder.survey import NEAR_COLLAPSE, Survey, supply_limits
from evdsl.library.feeder.tables import circuit_in

# The figures whose limits are constants.
LIMITED = ("voltage", "current", "apparent")
# A limit that the file's own loads break moves to their figure, and by this share more, for the engine's noise.
_NOISE = 1e-6


@dataclass(frozen=True, eq=False)
class Own:
    """A period with the file's loads alone: its settled controls, its figures, and the limits that follow."""

    controls: Any
    figures: Floats
    lower: Floats
    upper: Floats


class Study:
    @classmethod
    def of(cls, grid: View) -> Study:
        return grid.cached("study", "bus", lambda: cls(grid))

    def __init__(self, grid: View) -> None:
        network = circuit_in(grid).network
        assert network is not None
        self.network: Network = network
        self.instance = grid.instance
        self.buses, self.lines, self.roots, self.periods = map(grid.keys, ("buses", "lines", "roots", "periods"))
        self.base, self.regulate = grid.scalar("base_power"), grid.scalar("regulate")
        self.sites = Sites.of(grid)
        self.engine = network.start(grid.scalar("root_voltage") if grid.has("root_voltage") else None)
        self.element = {name: np.array([g.element for g in gauges], int) for name, gauges in network.gauges.items()}
        self.owner: dict[str, Ints] = {name: network.wiring.line_of[rows] for name, rows in self.element.items()}
        self.nodes = Keys.of(*(members.encode([node[part] for node in network.nodes]) for part in (0, 1)))
        self.owner["voltage"] = self.buses.find(Keys.of(self.nodes.columns[0]))
        sizes = {name: len(self.owner[name]) for name in LIMITED}
        sizes |= dict.fromkeys(("supply", "reactive_supply", "apparent_supply"), self.roots.size)
        sizes |= {"losses": 1, "line_power": self.lines.size, "line_flow": self.lines.size}
        ends = np.cumsum(list(sizes.values())).tolist()
        self.rows = {name: slice(end - size, end) for (name, size), end in zip(sizes.items(), ends)}
        self.size: int = ends[-1]
        self.lower, self.upper, self.excusable = self._limits(grid)
        self._own: dict[float, Own] = {}

    def _limits(self, grid: View) -> tuple[Floats, Floats, Bools]:
        lower, upper, excusable = np.full(self.size, -np.inf), np.full(self.size, np.inf), np.ones(self.size, bool)
        voltage = self.rows["voltage"]
        lower[voltage] = grid.values("min_voltage", self.buses, -np.inf)[self.owner["voltage"]]
        upper[voltage] = grid.values("max_voltage", self.buses, np.inf)[self.owner["voltage"]]
        excusable[voltage] = not grid.has("voltage")
        for name, gauges in self.network.gauges.items():
            if grid.scalar("file_limits"):
                upper[self.rows[name]] = [gauge.limit for gauge in gauges]
        stated = np.append(grid.values("ampacity", self.lines), np.inf)[self.owner["current"]]
        upper[self.rows["current"]] = np.where(np.isfinite(stated), stated, upper[self.rows["current"]])
        excusable[self.rows["current"]] = np.isinf(stated)
        return lower, upper, excusable | grid.scalar("excuse_existing")

    def own(self, scale: float, period: int) -> Own:
        if scale not in self._own:
            loading = Loading(scale, {}, {})
            controls = self.engine.settle(loading)
            figures = None if controls is None else self.figures(loading, controls)
            if figures is None:
                message = (
                    f"the power flow of `{self.instance.name}` does not converge in period "
                    f"{self.periods.show(period)}, with {scale:g} times the file's loads and none added"
                )
                raise SpecError(message, self.instance.span, "lower `profile`; it is a share, such as 0.8")
            # An element is as loaded as its most loaded conductor.
            reached = figures.copy()
            for name, element in self.element.items():
                rows = self.rows[name]
                loading_share = largest(element, figures[rows] / self.upper[rows], len(self.network.elements), 0)
                reached[rows] = np.maximum(loading_share[element], 1) * self.upper[rows]
            lower = np.where(self.excusable & (figures < self.lower), figures * (1 - _NOISE), self.lower)
            upper = np.where(self.excusable & (reached > self.upper), reached * (1 + _NOISE), self.upper)
            self._own[scale] = Own(controls, figures, lower, upper)
        return self._own[scale]

    def loading(self, period: int, scale: float, settings: Floats) -> Loading:
        sites, rows = self.sites, self.sites.within(period)
        loads: dict[Node, complex] = defaultdict(complex)
        circuits: dict[int, float] = {}
        kinds = list(KINDS)
        for kind, bus, other, setting in zip(sites.kind[rows], sites.bus[rows], sites.other[rows], settings.tolist()):
            if setting and kinds[kind] == "added_lines":
                circuits |= dict.fromkeys(self._elements_of(bus, other), setting)
            elif setting:
                power = setting * self.base * (1j if kinds[kind] == "reactive_load" else 1)
                loads[members.member(int(bus)), int(other)] += power
        return Loading(scale, loads, circuits)

    def _elements_of(self, tail: int, head: int) -> list[int]:
        line = int(self.lines.find(Keys.of(np.array([tail]), np.array([head])))[0])
        if not self.network.wiring.lines[line].expandable:
            message = f"no lines can be added beside ({self.lines.show(line)}), which is a transformer or the like"
            raise SpecError(message, self.instance.span)
        return list(np.flatnonzero(self.network.wiring.line_of == line).tolist())

    def flow(self, period: int, scale: float, settings: Floats) -> tuple[Any, Floats | None]:
        """The state of the controls, and the figures if the power flow has a solution."""
        own = self.own(scale, period)
        if not settings.any():
            return own.controls, own.figures
        loading = self.loading(period, scale, settings)
        controls = self.engine.settle(loading) if self.regulate else own.controls
        return controls, None if controls is None else self.figures(loading, controls)

    def figures(self, loading: Loading, controls: Any, nearby: bool = False) -> Floats | None:
        found = self.engine.solve(loading, controls, nearby)
        if found is None:
            return None
        near, far = self.network.wiring.near @ found.terminals, self.network.wiring.far @ found.terminals
        supply = (found.supply.real, found.supply.imag, np.abs(found.supply))
        flow = np.maximum(np.abs(near), np.abs(far))
        return np.concatenate([found.voltage, found.current, found.apparent, *supply, [found.losses], near.real, flow])

    def scales(self, grid: View) -> list[float]:
        return list(grid.values("profile", self.periods, missing=1.0).tolist())

    def survey(self, plan: View) -> Survey:
        settings = self.sites.settings(plan)
        flows = []
        for period, scale in enumerate(self.scales(plan)):
            tries = (
                self.flow(period, scale, share * settings[self.sites.within(period)])[1] for share in NEAR_COLLAPSE
            )
            flows.append(next((found for found in tries if found is not None), None))
        return self.survey_of(plan, flows)

    def survey_of(self, plan: View, flows: list[Floats | None]) -> Survey:
        owns = [self.own(scale, period) for period, scale in enumerate(self.scales(plan))]
        values = np.column_stack([np.full(self.size, np.nan) if flow is None else flow for flow in flows])
        lower, upper = supply_limits(plan, plan.values("added_supply", self.roots))
        return Survey(
            plan,
            {name: values[rows] for name, rows in self.rows.items()},
            {"voltage": np.column_stack([own.lower[self.rows["voltage"]] for own in owns]), **lower},
            {**{name: np.column_stack([own.upper[self.rows[name]] for own in owns]) for name in LIMITED}, **upper},
            {name: self.upper[self.rows[name], None] for name in self.element},
            self.owner,
            lambda name, row: self.network.place(name, row) if name in LIMITED else f"bus {self.roots.show(row)}",
            {period: "" for period, flow in enumerate(flows) if flow is None},
        )

    def excused(self, grid: View) -> list[Diagnostic]:
        """One warning of all the limits that the file's own loads break."""
        owns = [self.own(scale, period).figures for period, scale in enumerate(self.scales(grid))]
        found = list(self._excused(np.min(owns, axis=0), np.max(owns, axis=0)))
        if not found:
            return []
        message = f"before any load is added, `{self.instance.name}` has {' and '.join(found)}"
        hint = "the plan makes none of these worse; `file_limits = false` drops the file's limits"
        return [Diagnostic(message, self.instance.span, hint)]

    def _excused(self, least: Floats, most: Floats) -> Iterator[str]:
        rows = self.rows["voltage"]
        beyond = np.maximum(self.lower - least, most - self.upper)[rows] * np.where(self.excusable[rows], 1, np.nan)
        if count := len(np.unique(self.owner["voltage"][beyond > _NOISE])):
            row = int(np.nanargmax(beyond))
            value = (least if least[row] < self.lower[row] else most)[row]
            worst = f"{self.network.place('voltage', row)} at {value:.4f} p.u."
            yield f"{count:,} of its buses outside the voltage limits (worst: {worst})"
        for name, element in self.element.items():
            share = (most / self.upper * self.excusable)[self.rows[name]]
            if count := len(np.unique(element[share > 1])):
                worst = f"{self.network.place(name, int(share.argmax()))} at {100 * share.max():.1f} %"
                yield f"{count:,} of its lines and transformers above their ratings (worst: {worst})"
