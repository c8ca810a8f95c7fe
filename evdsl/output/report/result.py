"""The page of one Result. Each part appears when the result has it."""

from __future__ import annotations

import html
from collections.abc import Iterator, Mapping

import numpy as np

from evdsl.diagnostics import counted
from evdsl.ir.figures import Chart, Figure, Line, Map, captions
from evdsl.ir.result import Result, Risk, Series
from evdsl.output.answer import key_figures, own_variables
from evdsl.output.report.lead import lead
from evdsl.output.report.page import Block, Marked, PageTable, Section, Tone, page
from evdsl.output.report.series import figure_of, index_title, time_position
from evdsl.output.report.tables import MOST_TABLES, listed, table_of
from evdsl.output.rows import without_zeros
from evdsl.output.terminal import model_facts
from evdsl.output.text import words

# The most that a page shows. result.json has everything.
_MOST_FIGURES = 40
_MOST_VARIABLE_FIGURES = 8
_MOST_OPEN_TABLES = 3
_ROWS_WHEN_OPEN = 8
_LEADING_CHARTS = 2
Tables = dict[str, dict[str, Series]]
_KINDS: dict[str, tuple[str, Tone]] = {
    "exact": ("keeps the meaning", "good"),
    "safe": ("keeps every plan valid, but may miss the best", "warn"),
    "relaxation": ("allows more than the spec, so the plan is checked against the original", "warn"),
}


def report(result: Result) -> str:
    sections = [*lead(result), *(_plan(result) if result.has_plan else ())]
    sections.append(Section("The model and the run", list(_model(result)), folded=True))
    footer = f"Made by evdsl from {result.origin}." if result.origin else ""
    return page(result.title, sections, result.description, footer)


def framed_report(result: Result) -> str:
    """The report for a notebook. A frame keeps its style from the page around it."""
    # In a frame, a link to `#part` would load the notebook.
    inside = html.escape(report(result).replace('<a href="#', '<a href="about:srcdoc#'))
    style = "width: 100%; height: 640px; border: 0; resize: vertical"
    return f'<iframe title="Results" sandbox style="{style}" srcdoc="{inside}"></iframe>'


def _plan(result: Result) -> Iterator[Section]:
    left_out = {name for baseline in result.baselines for name in baseline.covers} | _method_tables(result).keys()
    tables = {name: table for name, table in result.tables.items() if name not in left_out}
    reports = {name: series for name, series in result.reports.items() if series.labels.names}
    stated = {name: series for name, series in reports.items() if name not in result.replayed}

    charts = Section("Charts", list(_charts(_uncovered(result, reports, tables), _MOST_FIGURES)))
    # A chart or two of the spec's own are its answer. More would push the components' figures out of sight.
    yield from (charts, *_topics(result)) if len(charts.blocks) <= _LEADING_CHARTS else (*_topics(result), charts)
    yield Section("Risk", list(_risks(result.risks)))
    blocks: list[Block] = [table_of(name, table, len(tables) > _MOST_OPEN_TABLES) for name, table in tables.items()]
    yield Section("Tables", [*blocks[:MOST_TABLES], *listed(stated, open_up_to=_ROWS_WHEN_OPEN)])

    led = key_figures(result)
    own = {name: series for name, series in own_variables(result).items() if name not in led}
    yield Section("Decisions", _variables(own, charted=True), folded=bool(stated or tables))
    yield Section("Shadow prices", _prices(result), folded=True)
    replayed = {name: series for name, series in reports.items() if name not in stated}
    yield Section("Further results of the components", listed(replayed), folded=True)
    internal = {name: series for name, series in result.variables.items() if name in result.internal}
    # Components that bring figures show their variables better than a general chart could.
    yield Section("Helper variables of the library", _variables(internal, charted=not result.figures), folded=True)


def _topics(result: Result) -> Iterator[Section]:
    figures = result.figures[:_MOST_FIGURES]
    for topic in dict.fromkeys(figure.topic for figure in figures):
        alike = [figure for figure in figures if figure.topic == topic]
        yield Section(topic, sorted(alike, key=lambda figure: not isinstance(figure, Map)))
    yield Section("", _too_many(len(result.figures) - len(figures)))


def _too_many(count: int) -> list[Block]:
    return [f"To keep this page small, it leaves out {counted(count, 'more chart')}."] if count else []


def _method_tables(result: Result) -> Tables:
    """A method's tables say how it worked, and belong with the run."""
    return {name: table for name, table in result.tables.items() if name.startswith(f"{result.method}.")}


def _variables(named: Mapping[str, Series], charted: bool) -> list[Block]:
    used = {words(name): series for name, series in named.items() if charted and series.values.any()}
    kept = {name: without_zeros(series) if series.labels.names else series for name, series in named.items()}
    kept = {name: series for name, series in kept.items() if len(series.values)}
    return [*_charts(used, _MOST_VARIABLE_FIGURES), *listed(kept, "Entries that are zero are left out.")]


def _uncovered(result: Result, reports: Mapping[str, Series], tables: Tables) -> dict[str, Series]:
    """By title, the reports and the columns over time that no component's figure shows."""
    covered = {name for figure in result.figures for name in figure.covers}
    return {words(name, series.title): series for name, series in reports.items() if name not in covered} | {
        f"{words(name)}: {column}": series
        for name, table in tables.items()
        for column, series in table.items()
        if name not in covered and len(series.labels.names) == 1 and time_position(series.labels) == 0
    }


def _charts(titled: Mapping[str, Series], room: int) -> Iterator[Block]:
    left_out = 0
    for title, series in sorted(titled.items(), key=lambda one: time_position(one[1].labels) is None):
        if not room:
            left_out += bool(series.labels.names)
        elif figure := figure_of(title, series):
            room -= 1
            yield figure
    yield from _too_many(left_out)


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
            lines, limits = (Line.of("risk of the plan", 100 - reached),), (Line.of("allowed", 100 - promised),)
            title = f"{words(risk.name)}: risk that it fails"
            index = ", ".join(index_title(labels, position) for position in range(len(labels.names)))
            ticks = captions(labels.keys)
            if len(labels.names) == 1 and (starts := risk.promised.starts()) is not None:
                ticks, index = tuple(stamp.brief for stamp in starts), ""
            charts.append(
                Chart(title, lines=lines, limits=limits, ticks=ticks, x_label=index, y_label="%", style="bars")
            )
    if rows:
        header = ["tightest case", "promised [%]", "reached [%]", "promise", "cases", "line"]
        note = "This is for each constraint as the spec states it. The real margin may be wider."
        yield PageTable(header, rows, "The probability that each chance constraint holds", note)
        yield from charts


def _prices(result: Result) -> list[Block]:
    binding = {name: found for name, series in result.prices.items() if len((found := without_zeros(series)).values)}
    if not binding:
        return []
    text = "How much the objective changes for each unit added to a constraint's constant side. Zeros are left out."
    return listed(binding, text + (" The integers are fixed at the plan's." if result.size.integers else ""))


def _model(result: Result) -> Iterator[Block]:
    size = result.size
    rows: list[tuple[str, object]] = [("Status", result.status)]
    rows += [("Model", model_facts(size, ())[0][1])] if size.columns else []
    rows += [
        (name, value)
        for name, value in (("Method", result.method), ("Backend", result.backend), ("Solver", result.solver))
        if value
    ]
    if result.check:
        rows.append(("Check", f"largest violation {result.check.max_violation:.2g}"))
    rows.append(("Time", ", ".join(f"{name} {seconds:.2f} s" for name, seconds in result.seconds.items())))
    yield PageTable([], rows, "The run")
    yield from (table_of(name, table, True) for name, table in _method_tables(result).items() if result.has_plan)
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
