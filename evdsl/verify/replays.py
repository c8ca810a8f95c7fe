"""Replays: a second look at a solved component, by code that knows the real system that it stands for.

A component's figures are made here too, as they show what its replay found.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

from evdsl import plugins
from evdsl.diagnostics import Diagnostic
from evdsl.ground.evaluator import Evaluator
from evdsl.ground.hooks import told_if_lost
from evdsl.ground.view import View
from evdsl.ir.expressions import Symbol
from evdsl.ir.figures import Figure
from evdsl.ir.model import Instance
from evdsl.ir.result import Baseline, Risk, Series


@dataclass
class Findings:
    """What a replay gives back.

    Attributes:
        reports: Join the result's own, each under its instance's name, as in `grid.ac_voltage`.
        tables: Likewise; each is a mapping of columns over one index.
        faults: Say that the plan would not work in the real system. `solve` warns of them, and `validate` fails.
        figures: Join the report.
        warnings: Join the result's own, and fail nothing.
        starts: For a set of numbered periods, the time at which each begins. Results over the set show those times.
        headline: With faults, what the result's headline says of them, such as "it overheats; add a unit".
        risks: The real system's risks, by simulation. They take the place of the instance's own chance constraints in
            the result and in `validate`, where those only keep a margin.
        baselines: What would happen without the plan. The terminal and the report show them beside it.
    """

    reports: dict[str, Series] = field(default_factory=dict)
    tables: dict[str, dict[str, Series]] = field(default_factory=dict)
    faults: list[Diagnostic] = field(default_factory=list)
    figures: list[Figure] = field(default_factory=list)
    warnings: list[Diagnostic] = field(default_factory=list)
    starts: dict[Symbol, Series] = field(default_factory=dict)
    headline: str = ""
    risks: list[Risk] = field(default_factory=list)
    baselines: list[Baseline] = field(default_factory=list)


def replay(plan: Evaluator) -> Findings:
    """The findings and figures of every instance in the model, at the evaluator's plan."""
    found = Findings()
    figures: dict[Instance, list[Figure]] = {}
    for instance in plan.model.instances:
        view = View(plan, instance)
        findings = _findings(view, found.warnings)
        if findings is None:
            continue  # The figures would read what the replay found.
        found.reports.update({f"{instance.name}.{name}": series for name, series in findings.reports.items()})
        found.tables.update({f"{instance.name}.{name}": table for name, table in findings.tables.items()})
        found.risks += [replace(risk, name=f"{instance.name}.{risk.name}") for risk in findings.risks]
        found.baselines += [replace(baseline, instance=instance.name) for baseline in findings.baselines]
        found.starts.update(findings.starts)
        found.faults += [fault.for_user() for fault in findings.faults]
        if findings.faults:
            found.headline = found.headline or findings.headline or "it would not work in the real system"
        found.warnings += [warning.for_user() for warning in findings.warnings]
        figures[instance] = [*findings.figures, *_figures(view, findings, found.warnings)]
    found.figures = _by_topic(figures)
    return found


def _by_topic(figures: Mapping[Instance, list[Figure]]) -> list[Figure]:
    """First the topics of the spec's main instances, as written, and then those of the instances that they build on."""
    used = {part for one in figures for part in one.members.values() if isinstance(part, Instance)}
    ranked = [*(one for one in figures if one not in used), *(one for one in reversed([*figures]) if one in used)]
    topics = list(dict.fromkeys(figure.topic for one in ranked for figure in figures[one]))
    return sorted((figure for own in figures.values() for figure in own), key=lambda figure: topics.index(figure.topic))


def _findings(view: View, warnings: list[Diagnostic]) -> Findings | None:
    """None if a user's copy of the component no longer fits its replay."""
    replay_of = plugins.hook(view.instance.original, "replay")
    with told_if_lost(view.instance, "replay", warnings.append):
        return replay_of(view) if replay_of else Findings()
    return None


def _figures(view: View, findings: Findings, warnings: list[Diagnostic]) -> Iterator[Figure]:
    instance = view.instance
    try:
        if figures := plugins.hook(instance.original, "figures"):
            with told_if_lost(instance, "figures", warnings.append):
                yield from figures(view, findings)
    except Exception as error:
        # A figure may read data that the plan never needed, and a sound plan must not be lost over it.
        yield Figure(instance.name, "Missing figures", f"a figure could not be drawn: {error}")
