"""A solved `depot` as sessions on plugs, with what unmanaged charging would have cost and drawn."""

import heapq

import numpy as np

from evdsl.diagnostics import Diagnostic, counted
from evdsl.ground.view import View
from evdsl.ir import members
from evdsl.ir.arrays import Floats, Ints, total
from evdsl.ir.keys import Keys, Labels
from evdsl.ir.model import Variable
from evdsl.ir.result import Baseline, Series
from evdsl.library.depot.periods import instant_series
from evdsl.library.depot.unmanaged import unmanaged
from evdsl.library.depot.yard import Yard
from evdsl.verify.replays import Findings

# A power in kW, or an energy in kWh, below this is the solver's noise.
_NOISE = 1e-6


def replay(view: View) -> Findings:
    """The tables `sessions`, `comparison` and, where a need is not met, `shortfalls`."""
    yard = Yard.of(view)
    findings = Findings(tables={"sessions": _sessions(view, yard)})
    _compare(view, yard, findings)
    need = view.values("visit.need")
    delivered = total(yard.whole, view.values("delivered"), yard.names.size)
    short = np.flatnonzero(need - delivered > _NOISE * np.maximum(need, 1))
    if len(short):
        labels = Labels(("visit",), yard.names.take(short))
        cut = need - yard.owed
        columns = {"need": need, "delivered": delivered, "cut": cut, "unmet": np.maximum(yard.owed - delivered, 0)}
        findings.tables["shortfalls"] = {name: Series(labels, one[short], "kWh") for name, one in columns.items()}
        worst = int(np.argmax(cut))
        if count := int((cut[short] > _NOISE).sum()):
            message = (
                f"the need of {counted(count, 'visit')} is more than any plan could meet, and is cut by "
                f"{cut.sum():.6g} kWh in all; "
                f"{yard.names.show(worst)} gets {yard.owed[worst]:.6g} of {need[worst]:.6g} kWh"
            )
            hint = f"the table `{view.instance.name}.shortfalls` lists them"
            findings.warnings.append(Diagnostic(message, view.instance.span, hint))
    return findings


def _sessions(view: View, yard: Yard) -> dict[str, Series]:
    """Each visit's session, from the first period in which it charges or discharges to the last."""
    moving = np.abs(view.values("flow")) > _NOISE
    if view.has("plugged"):
        moving &= view.values("plugged", yard.present, 1.0) > 0.5
    entries = np.flatnonzero(moving)
    visits, firsts, counts = np.unique(yard.visit[entries], return_index=True, return_counts=True)
    edges = yard.calendar.edges
    starts = np.maximum(edges[yard.period[entries[firsts]]], yard.arrives[visits])
    ends = np.minimum(edges[yard.period[entries[firsts + counts - 1]] + 1], yard.leaves[visits])
    order = np.argsort(starts, kind="stable")
    visits, starts, ends = visits[order], starts[order], ends[order]
    labels = Labels(("visit",), yard.names.take(visits))
    return {
        "plug": Series(labels, _plugs(starts, ends)),
        "start": instant_series(labels, starts),
        "end": instant_series(labels, ends),
        "energy": Series(labels, view.values("delivered")[visits], "kWh"),
    }


def _plugs(starts: Ints, ends: Ints) -> Ints:
    """Give each session, in the order of their starts, the lowest free plug. That takes as few plugs as any way can."""
    free: list[int] = []
    busy: list[tuple[int, int]] = []
    plugs = []
    for start, end in zip(starts.tolist(), ends.tolist()):
        while busy and busy[0][0] <= start:
            heapq.heappush(free, heapq.heappop(busy)[1])
        plugs.append(heapq.heappop(free) if free else len(busy) + 1)
        heapq.heappush(busy, (end, plugs[-1]))
    return np.array(plugs, np.int64)


def _compare(view: View, yard: Yard, findings: Findings) -> None:
    """Without management, storage stands idle, and panels give all that the site may use or send out."""
    charging, energy = unmanaged(view, yard)
    load = charging + view.values("fixed_load") + _other_load(view)
    if view.has("export_limit"):
        load = np.maximum(load, np.minimum(-view.scalar("export_limit"), load + view.values("sunshine")))
    columns = {
        "peak": ([view.scalar("peak"), load.max()], "kW"),
        "energy": ([view.scalar("energy"), energy], "kWh"),
    }
    if view.has("tariff"):
        symbol = view.symbol("load")
        assert view.evaluator.plan is not None and isinstance(symbol, Variable)
        other = View(view.evaluator.at({**view.evaluator.plan, symbol: load}), view.instance)
        currency = str(view.symbol("tariff.money").unit)
        columns = {"cost": ([one.scalar("tariff.total") for one in (view, other)], currency), **columns}
    labels = Labels(("charging",), Keys.of(members.encode(["planned", "unmanaged"])))
    findings.tables["comparison"] = {
        name: Series(labels, np.array(both), unit) for name, (both, unit) in columns.items()
    }
    measures = {name: (float(planned), float(other), unit) for name, ((planned, other), unit) in columns.items()}
    note = "Unmanaged, each vehicle charges at full power as soon as a plug is free, whatever the price or connection."
    if energy < view.scalar("energy") * (1 - 1e-4):
        note += " Some vehicles then leave with less charge than in the plan."
    findings.baselines.append(Baseline("unmanaged", measures, note, (f"{view.instance.name}.comparison",)))
    for name, (both, unit) in columns.items():
        findings.reports[f"unmanaged_{name}"] = Series(Labels((), Keys.of()), np.array(both[1:]), unit, aside=True)
    findings.reports["unmanaged_load"] = Series(view.evaluator.labels(view.symbol("load")), load, "kW", aside=True)


def _other_load(view: View) -> Floats:
    """What others add to the site, with its storage idle and its panels at their full output."""
    evaluator = view.evaluator
    assert evaluator.plan is not None
    plan = dict(evaluator.plan)
    for instance in evaluator.model.instances:
        part = View(evaluator, instance)
        if instance.original in ("storage", "solar") and instance.members.get("depot") is view.instance:
            names = ("charge", "discharge", "output")
            plan |= {
                one: 0 * plan[one]
                for name in names
                if part.has(name) and isinstance(one := part.symbol(name), Variable)
            }
    return np.asarray(View(evaluator.at(plan), view.instance).values("other_load") - view.values("sunshine"))
