"""The page of one Result. Each part appears when the result has it."""

from __future__ import annotations

import html
import math
from collections.abc import Iterator, Mapping

import numpy as np

from evdsl.diagnostics import counted
from evdsl.ir.figures import Chart, Figure, Line, Map, captions
from evdsl.ir.result import Result, Risk, Series
from evdsl.output.causes import conflict_items, ray_item
from evdsl.output.report.page import (
    MOST_ROWS,
    Block,
    Fact,
    Facts,
    Marked,
    Messages,
    PageTable,
    Section,
    Share,
    Tone,
    page,
)
from evdsl.output.report.series import figure_of, time_position
from evdsl.output.rows import table_columns, take, with_starts, without_zeros
from evdsl.output.terminal import model_facts, without_rounding
from evdsl.output.text import heading, number, quantity

# The most that a page shows. result.json has everything.
_MOST_FIGURES = 40
_MOST_VARIABLE_FIGURES = 8
_MOST_TABLES = 60
_ROWS_WHEN_FOLDED = 50
_MOST_CARDS = 36
_ROWS_WHEN_OPEN = 8
_STATUSES: dict[str, tuple[str, Tone]] = {
    "optimal": ("The plan is proven to be the best, within the gap.", "good"),
    "feasible": ("A plan, not proven to be the best.", "good"),
    "infeasible": ("No plan meets every constraint.", "bad"),
    "unbounded": ("The objective can improve without end.", "bad"),
    "no_solution": ("Stopped before a plan was found.", "bad"),
    "error": ("The run gave no plan that can be trusted.", "bad"),
}
_KINDS: dict[str, tuple[str, Tone]] = {
    "exact": ("keeps the meaning", "good"),
    "safe": ("keeps every plan valid, but may miss the best", "warn"),
    "relaxation": ("allows more than the spec, so the plan is checked against the original", "warn"),
}


def report(result: Result, title: str = "Results") -> str:
    sections = [Section("", [Facts(list(_headlines(result))), *_messages(result)]), *_causes(result)]
    if result.has_plan:
        sections += _plan(result)
    sections.append(Section("Model", list(_model(result))))
    return page(title, sections, "evdsl report")


def framed_report(result: Result) -> str:
    """The report for a notebook. A frame keeps its style from the page around it."""
    # In a frame, a link to `#part` would load the notebook.
    inside = html.escape(report(result).replace('<a href="#', '<a href="about:srcdoc#'))
    style = "width: 100%; height: 640px; border: 0; resize: vertical"
    return f'<iframe title="Results" sandbox style="{style}" srcdoc="{inside}"></iframe>'


def _headlines(result: Result) -> Iterator[Fact]:
    meaning, tone = _STATUSES[result.status]
    if result.replay_headline:
        meaning, tone = f"But {result.replay_headline}.", "bad"
    simulated = result.method == "simulation"
    yield Fact("Status", result.status.replace("_", " "), "Of a simulated run." if simulated else meaning, tone)
    bound = "" if result.bound is None or math.isinf(result.bound) else quantity(result.bound, result.unit)
    if result.has_plan and result.objective is not None and result.terms:
        gap = "" if result.gap is None or math.isinf(result.gap) else f"Gap {number(round(100 * result.gap, 4))} %. "
        detail = gap + (f"Bound {bound}." if bound else "No bound is proven.")
        yield Fact("Objective", quantity(result.objective, result.unit), detail)
    elif bound and not result.has_plan:
        yield Fact("Bound", bound)
    if result.check:
        detail = f"Largest violation {result.check.max_violation:.2g}."
        detail = detail if simulated else f"Against the spec as written. {detail}"
        yield Fact("Check", *(("passed", detail, "good") if result.check.passed else ("failed", detail, "bad")))
    if result.replay_faults:
        detail = "The plan would not work in the real system: see below."
        yield Fact("Replay", counted(len(result.replay_faults), "fault"), detail, "bad")
    yield Fact("Time", f"{sum(result.seconds.values()):,.2f} s", f"Method: {result.method}.")


def _messages(result: Result) -> Iterator[Block]:
    yield Messages([*(result.check.violations if result.check else ()), *result.replay_faults], "bad")
    yield Messages(result.notes, "plain")
    yield Messages([warning for warning in result.warnings if warning not in result.replay_faults])


def _causes(result: Result) -> Iterator[Section]:
    if result.conflict:
        yield Section("Conflict", ["These can't all hold:", Messages(list(conflict_items(result.conflict)), "bad")])
    if result.runaway:
        yield Section("Cause", [Messages([ray_item(result.runaway)], "bad")])


def _plan(result: Result) -> Iterator[Section]:
    yield Section("Objective", [_terms(result)] if result.terms else [])
    scalars = {name: series for name, series in result.reports.items() if not series.labels.names}
    indexed = {name: series for name, series in result.reports.items() if name not in scalars}
    yield Section("Key figures", [_scalars(scalars)] if scalars else [])
    # A spec builds up to its main component, so the last topic comes first.
    figures = result.figures[-_MOST_FIGURES:]
    for topic in dict.fromkeys(figure.topic for figure in reversed(figures)):
        alike = [figure for figure in figures if figure.topic == topic]
        yield Section(topic, sorted(alike, key=lambda figure: not isinstance(figure, Map)))
    yield Section("Charts", list(_charts(result)))
    yield Section("Risk", list(_risks(result.risks)))
    tables = [_table(name, table, folded=len(result.tables) > 3) for name, table in result.tables.items()]
    yield Section("Tables", tables[:_MOST_TABLES])
    yield Section("Reports", _listed(indexed, open_up_to=_ROWS_WHEN_OPEN))
    yield Section("Shadow prices", _prices(result))
    decisions = {name: without_zeros(one) if one.labels.names else one for name, one in result.variables.items()}
    decisions = {name: one for name, one in decisions.items() if len(one.values)}
    yield Section("Decisions", _listed(decisions, "Entries that are zero are left out."))


def _terms(result: Result) -> PageTable:
    units = {name: result.term_units.get(name, result.unit) for name in result.terms}
    rows: list[list[object]] = [[name, value, units[name]] for name, value in result.terms.items()]
    largest = max(map(abs, result.terms.values()))
    # The terms of several priorities don't add up to one objective.
    one_priority = len(set(units.values())) == 1 and math.isclose(sum(result.terms.values()), result.objective or 0)
    if len(rows) < 2 or not one_priority or not 0 < largest < math.inf:
        return PageTable(["Term", "Value", "Unit"], rows)
    total = sum(result.terms.values())
    alike = len({value > 0 for value in result.terms.values() if value}) == 1
    for row, value in zip(rows, result.terms.values()):
        row.append(Share(f"{abs(100 * value / total):.1f} %" if alike else "", abs(value) / largest))
    return PageTable(
        ["Term", "Value", "Unit", "Share" if alike else "Size"],
        [*rows, [Marked("total", "plain"), total, result.unit, None]],
    )


def _scalars(named: Mapping[str, Series]) -> Block:
    rows = [(name, one.values.tolist()[0], one.unit) for name, one in named.items() if len(one.values)]
    if len(rows) > _MOST_CARDS or any(isinstance(value, str) and len(value) > 80 for _, value, _ in rows):
        return PageTable(["Name", "Value", "Unit"], rows)

    def fact(name: str, value: object, unit: str) -> Fact:
        if isinstance(value, bool):
            return Fact(name, str(value).lower())
        return Fact(name, quantity(value, unit) if isinstance(value, float) else getattr(value, "brief", str(value)))

    return Facts([fact(*row) for row in rows])


def _charts(result: Result) -> Iterator[Block]:
    covered = {name for figure in result.figures for name in figure.covers}
    reports = [(name, series) for name, series in result.reports.items() if name not in covered]
    reports += [
        (f"{name}: {column}", series)
        for name, table in result.tables.items()
        for column, series in table.items()
        if name not in covered and len(series.labels.names) == 1 and time_position(series.labels) == 0
    ]
    # Components that bring figures show their variables better than a general chart could.
    variables = [(name, one) for name, one in result.variables.items() if "." not in name or not result.figures]
    left_out = max(0, len(result.figures) - _MOST_FIGURES)
    for named, room in (
        (reports, _MOST_FIGURES),
        ([one for one in variables if one[1].values.any()], _MOST_VARIABLE_FIGURES),
    ):
        for name, series in sorted(named, key=lambda one: time_position(one[1].labels) is None):
            if not room:
                left_out += bool(series.labels.names)
            elif figure := figure_of(name, series):
                room -= 1
                yield figure
    if left_out:
        yield f"To keep this page small, {left_out:,} more charts are left out."


def _risks(risks: tuple[Risk, ...]) -> Iterator[Block]:
    rows: list[list[object]] = []
    charts: list[Figure] = []
    for risk in risks:
        promised, reached = (one.values * (1.0 if one.unit == "%" else 100.0) for one in (risk.promised, risk.reached))
        if not len(promised):
            continue
        labels = risk.promised.labels
        worst = int(np.argmin(np.nan_to_num(reached - promised, nan=-np.inf)))
        # A simulated share may miss by a few standard errors.
        noise = 4 * np.sqrt(promised[worst] * (100 - promised[worst]) / risk.samples) if risk.samples else 1e-4
        kept = reached[worst] >= promised[worst] - noise
        verdict = Marked("kept", "good") if kept else Marked("unknown" if np.isnan(reached[worst]) else "missed", "bad")
        figures = [round(float(values[worst]), 4) for values in (promised, reached)]
        rows.append([labels.show(risk.name, worst), *figures, verdict, len(promised), risk.span.user_span.place])
        if len(promised) > 1 and len(charts) < _MOST_VARIABLE_FIGURES:
            lines, limits = (Line.of("the plan's", 100 - reached),), (Line.of("allowed", 100 - promised),)
            title = f"Risk of breaking {risk.name}"
            index = ", ".join(labels.names)
            ticks = captions(labels.keys)
            charts.append(
                Chart(title, lines=lines, limits=limits, ticks=ticks, x_label=index, y_label="%", style="bars")
            )
    if rows:
        header = ["Closest entry", "Promised [%]", "Reached [%]", "Promise", "Entries", "Line"]
        note = "Of the event as written. Where it holds an auxiliary variable, the real margin may be wider."
        yield PageTable(header, rows, "The probability that each chance constraint holds", note)
        yield from charts


def _prices(result: Result) -> list[Block]:
    binding = {name: found for name, series in result.prices.items() if len((found := without_zeros(series)).values)}
    if not binding:
        return []
    text = "How much the objective changes for each unit added to a constraint's constant side. Zeros are left out."
    return _listed(binding, text + (" The integers are fixed at the plan's." if result.size.integers else ""))


def _listed(named: Mapping[str, Series], text: str = "", open_up_to: int = 0) -> list[Block]:
    scalars = {name: series for name, series in named.items() if not series.labels.names}
    indexed = [name for name in named if name not in scalars]
    blocks: list[Block] = [_scalars(scalars)] if scalars else []
    blocks += [
        _table(name, {name: named[name]}, not 0 < len(named[name].values) <= open_up_to)
        for name in indexed[:_MOST_TABLES]
    ]
    if len(indexed) > _MOST_TABLES:
        blocks.append(f"And {len(indexed) - _MOST_TABLES:,} more, which result.json has.")
    return [text, *blocks] if text and blocks else blocks


def _table(name: str, table: Mapping[str, Series], folded: bool) -> PageTable:
    labels = next(iter(table.values())).labels
    first = np.arange(min(len(labels), _ROWS_WHEN_FOLDED if folded else MOST_ROWS))
    shown = {column: series for column, series in table.items() if not series.aside} or table
    table = with_starts({column: take(series, first) for column, series in shown.items()})
    columns = table_columns(table)
    header = [*labels.names, *(heading(column, series.unit) for column, series in table.items())]
    rows = [
        [getattr(cell, "brief", cell) for cell in row]
        for row in zip(*(without_rounding(one).tolist() for one in columns))
    ]
    return PageTable(header, rows, f"{name} ({counted(len(labels), 'row')})", total=len(labels), folded=folded)


def _model(result: Result) -> Iterator[Block]:
    size = result.size
    rows = [("Model", model_facts(size, ())[0][1])] if size.columns else []
    rows += [
        (name, value)
        for name, value in (("Method", result.method), ("Backend", result.backend), ("Solver", result.solver))
        if value
    ]
    rows.append(("Time", ", ".join(f"{name} {seconds:.2f} s" for name, seconds in result.seconds.items())))
    yield PageTable([], rows, "The run")
    if result.reformulations:
        applied = [
            [one.name, Marked(one.kind, _KINDS[one.kind][1]), one.source, float(one.count)]
            for one in result.reformulations
        ]
        kinds = dict.fromkeys(one.kind for one in result.reformulations)
        note = " ".join(f"{kind.capitalize()}: {_KINDS[kind][0]}." for kind in kinds)
        yield PageTable(
            ["Reformulation", "Kind", "Line", "Times"], applied, "How the spec was rewritten for the solver", note
        )
