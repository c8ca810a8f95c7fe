"""Replays: a second look at a solved component, by code that knows what it stands for.

A package offers one through the entry-point group `evdsl.replays`, under the name of a library component.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

from evdsl.diagnostics import Diagnostic
from evdsl.ground.evaluator import Evaluator
from evdsl.ground.view import View
from evdsl.ir.result import Series


@dataclass
class Findings:
    """`reports` and `tables` join the result's, and `faults` are warnings from `solve` that make `validate` fail."""

    reports: dict[str, Series] = field(default_factory=dict)
    tables: dict[str, dict[str, Series]] = field(default_factory=dict)
    faults: list[Diagnostic] = field(default_factory=list)


Replay = Callable[[View], Findings]


def replay(plan: Evaluator) -> Findings:
    """Each report is named after its instance, as in `grid.ac_voltage`."""
    found = Findings()
    instances = [instance for instance in plan.model.instances if instance.library]
    if not instances:
        return found
    from importlib.metadata import entry_points

    offered = entry_points(group="evdsl.replays")
    for instance in instances:
        if instance.component in offered.names:
            findings: Findings = offered[instance.component].load()(View(plan, instance))
            found.reports.update({f"{instance.name}.{name}": series for name, series in findings.reports.items()})
            found.tables.update({f"{instance.name}.{name}": table for name, table in findings.tables.items()})
            found.faults += [fault.for_user() for fault in findings.faults]
    return found
