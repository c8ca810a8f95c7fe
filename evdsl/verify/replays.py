"""Replays: a second look at a solved component, by code that knows what it stands for.

A package offers one through the entry-point group `evdsl.replays`, under the name of a library component.
The group `evdsl.figures` adds charts in the same way, from the component and what its replay found.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

from evdsl.diagnostics import Diagnostic
from evdsl.ground.evaluator import Evaluator
from evdsl.ground.view import View
from evdsl.ir.figures import Figure
from evdsl.ir.result import Series
from evdsl.semantics.components import library_names


@dataclass
class Findings:
    """`faults` are warnings from `solve` that make `validate` fail. The rest join the result's own."""

    reports: dict[str, Series] = field(default_factory=dict)
    tables: dict[str, dict[str, Series]] = field(default_factory=dict)
    faults: list[Diagnostic] = field(default_factory=list)
    figures: list[Figure] = field(default_factory=list)


Replay = Callable[[View], Findings]
Illustrator = Callable[[View, Findings], Iterable[Figure]]


def replay(plan: Evaluator) -> Findings:
    """Each report is named after its instance, as in `grid.ac_voltage`."""
    found = Findings()
    # A user's edited copy of a library component is replayed too.
    instances = [instance for instance in plan.model.instances if instance.component in library_names()]
    if not instances:
        return found
    from importlib.metadata import entry_points

    points = entry_points()
    replays, illustrators = points.select(group="evdsl.replays"), points.select(group="evdsl.figures")
    for instance in instances:
        view, component = View(plan, instance), instance.component
        try:
            findings: Findings = replays[component].load()(view) if component in replays.names else Findings()
        except (KeyError, AttributeError):
            if instance.library:
                raise
            continue  # It lacks a part that the replay reads, so it shares only the name.
        found.reports.update({f"{instance.name}.{name}": series for name, series in findings.reports.items()})
        found.tables.update({f"{instance.name}.{name}": table for name, table in findings.tables.items()})
        found.faults += [fault.for_user() for fault in findings.faults]
        found.figures += findings.figures
        if component in illustrators.names:
            found.figures += _figures(illustrators[component].load(), view, findings)
    return found


def _figures(illustrator: Illustrator, view: View, findings: Findings) -> Iterator[Figure]:
    try:
        yield from illustrator(view, findings)
    except Exception as error:
        # A figure may read data that the plan never needed, and a sound plan must not be lost over it.
        if view.instance.library:
            yield Figure(view.instance.name, "Missing figures", f"a figure could not be drawn: {error}")
