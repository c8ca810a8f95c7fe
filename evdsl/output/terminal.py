"""Show a result in the terminal."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from rich.console import RenderableType
from rich.table import Table
from rich.text import Text

from evdsl.diagnostics import counted
from evdsl.ir.problem import Contradiction
from evdsl.ir.program import Size
from evdsl.ir.result import Applied, Baseline, Result, Series
from evdsl.ir.times import Stamp
from evdsl.output.answer import (
    bound_of,
    change,
    gap_of,
    key_figures,
    levels,
    meaning,
    own_reports,
    own_variables,
    replayed_reports,
)
from evdsl.output.causes import conflict_items, ray_item
from evdsl.output.messages import messages
from evdsl.output.render import plain
from evdsl.output.rows import with_starts, without_rounding, without_zeros
from evdsl.output.text import amount, exact, heading, number, rounded

# The most that the terminal shows. `-o DIR` writes everything.
MOST_ROWS = 50
_ROWS_WHEN_SHORTENED = 20
_MOST_TABLE_ROWS = 200
_LONGEST_CELL = 60
_SIDE_BY_SIDE = 5
_FOR_FILES_ONLY = ("rolling.windows",)


def result_view(result: Result, verbose: bool = False) -> Iterator[RenderableType]:
    """The answer, then any fault, then the plan. `verbose` adds the model's size and the library's internals."""
    yield _summary(result, verbose)
    if result.has_plan:
        if result.terms:
            yield Text()
            yield _scalars({name: (value, result.term_units.get(name, "")) for name, value in result.terms.items()})
        figures = key_figures(result)
        yield from _all_series({name: one for name, one in figures.items() if name in result.variables}, False)
        yield from _all_series({name: one for name, one in figures.items() if name not in result.variables}, True)
        for baseline in result.baselines:
            yield from (Text(), _beside(baseline))
    yield from _faults(result)
    if result.has_plan:
        yield from _plan(result, verbose)
    elif not result.check:
        shown = result.variables if verbose else own_variables(result)
        if decided := {name: one for name, one in shown.items() if len(one.values)}:
            yield from (Text(), plain("decided so far, and not checked", "bold"))
            yield from _all_series(decided, is_report=False)


def _faults(result: Result) -> Iterator[RenderableType]:
    violations = result.check.violations if result.check else ()
    notes = list(result.notes)
    conflict = list(conflict_items(result.conflict))
    if conflict and notes and isinstance(notes[0], Contradiction):
        # The first note already names the contradiction, so it only takes over the conflict's hint.
        notes[0] = replace(notes[0], help=conflict[0].help)
        conflict = []
    if conflict:
        yield from (Text(), Text("These can't all hold:", "bold"))
    ray = [ray_item(result.runaway)] if result.runaway else []
    kinds = {"error": violations, "conflict": conflict, "unbounded": ray, "warning": result.warnings, "note": notes}
    for severity, found in kinds.items():
        if found:
            yield Text()
            yield from messages(found, severity)


def _plan(result: Result, verbose: bool) -> Iterator[RenderableType]:
    left_out = {*_FOR_FILES_ONLY, *(name for baseline in result.baselines for name in baseline.covers)}
    tables = {name: table for name, table in result.tables.items() if name not in left_out}
    for name, table in tables.items():
        yield from (Text(), plain(name, "bold"))
        yield from _columns(table, verbose) if len(table) > 1 else _indexed(table)
    figures = key_figures(result)
    stated = own_reports(result)
    yield from _all_series({name: series for name, series in stated.items() if name not in figures}, is_report=True)
    variables = result.variables if verbose else {} if stated or tables else own_variables(result)
    yield from _all_series({name: one for name, one in variables.items() if name not in figures}, is_report=False)
    if verbose:
        replayed = replayed_reports(result)
        yield from _ranges({name: one for name, one in replayed.items() if not one.aside and name not in figures})
    yield from _prices(result)
    if result.internal and not (verbose or stated or tables or variables):
        yield from (Text(), Text("-v shows the library's variables, and -o DIR writes a report", "dim"))


def _beside(baseline: Baseline) -> Table:
    table = table_of([baseline.instance], "plan", baseline.name, "change")
    for name, (planned, other, unit) in baseline.measures.items():
        cells = heading(name, unit), exact(planned, unit), exact(other, unit), change(planned, other)
        table.add_row(*map(plain, cells))
    return table


def _ranges(replayed: Mapping[str, Series]) -> Iterator[RenderableType]:
    """The least and greatest value of each report of a replay. `-o DIR` writes all the values."""
    table = table_of(["replay"], "least", "greatest")
    table.add_column()
    for name, series in replayed.items():
        if series.values.dtype.kind == "f" and len(known := series.values[~np.isnan(series.values)]):
            table.add_row(plain(name), cell(float(known.min())), cell(float(known.max())), plain(series.unit))
    if table.row_count:
        yield from (Text(), table)


def _prices(result: Result) -> Iterator[RenderableType]:
    """The largest shadow price of each constraint that the spec states outside any component."""
    own = {name: without_zeros(series) for name, series in result.prices.items() if not _of_component(name)}
    table = table_of(["shadow price, integers fixed" if result.size.integers else "shadow price"], "largest")
    table.add_column()
    for name, series in own.items():
        if len(series.values):
            row = int(np.argmax(np.abs(series.values)))
            table.add_row(plain(series.labels.show(name, row)), plain(number(series.values[row])), plain(series.unit))
    if table.row_count:
        yield from (Text(), table)


def _of_component(name: str) -> bool:
    return "." in name.rstrip("0123456789").rstrip(".")


def model_facts(size: Size, applied: Sequence[Applied]) -> list[tuple[str, str | Text]]:
    """Rows for `fact_table`: the model's class and size, and each reformulation."""
    counts = [counted(size.columns, "column"), counted(size.rows, "row"), counted(size.nonzeros, "nonzero")]
    counts += [counted(count, noun) for count, noun in ((size.integers, "integer"), (size.cones, "cone")) if count]
    facts: list[tuple[str, str | Text]] = [("model", f"{size.model_class}: {', '.join(counts)}")]
    for position, one in enumerate(applied):
        text = f"{one.name} ({one.kind}) at {one.source}, {counted(one.count, 'time')}"
        facts.append(("" if position else "reformulated", text))
    return facts


def fact_table(facts: Sequence[tuple[str, str | Text]]) -> Table:
    table = Table.grid(padding=(0, 2))
    for name, value in facts:
        table.add_row(plain(name, "dim"), plain(value) if isinstance(value, str) else value)
    return table


def _summary(result: Result, verbose: bool) -> Table:
    style = "bold green" if result.has_plan and not result.replay_faults else "bold red"
    status = Text.assemble((result.status, style))
    if result.replay_headline:
        status.append(f", but {result.replay_headline}", "bold red")
    else:
        status.append(f": {meaning(result)}")
    facts: list[tuple[str, str | Text]] = [("status", status)]
    if len(priorities := levels(result)) > 1:
        totals = (f"{amount(level.total, level.unit)} ({' + '.join(level.terms)})" for level in priorities)
        facts.append(("objective", ", then ".join(totals)))
    elif priorities and result.objective is not None:
        facts.append(("objective", amount(result.objective, result.unit)))
    gap, bound = gap_of(result), bound_of(result)
    if gap is not None and priorities:
        facts.append(("gap", f"{rounded(gap)} %" + (f" (bound {bound})" if bound and gap else "")))
    elif bound and gap is None:
        facts.append(("bound", bound))
    simulated = result.method == "simulation"
    if check := result.check:
        verdict = (
            "passed" if check.passed else "FAILED" if simulated else "FAILED, so the solver's answer is not a plan"
        )
        detail = f" (largest violation {check.max_violation:.2g})" if verbose or not check.passed else ""
        facts.append(("check", verdict + detail))
    if verbose and not simulated:
        facts += model_facts(result.size, result.reformulations)
    tools = [("method", result.method), ("backend", result.backend), ("solver", result.solver)]
    run = [f"{kind} {name}" for kind, name in tools if name and verbose]
    return fact_table([*facts, ("run", ", ".join([*run, f"{sum(result.seconds.values()):.2f} s"]))])


def _all_series(named: Mapping[str, Series], is_report: bool) -> Iterator[RenderableType]:
    scalars = {name: series for name, series in named.items() if not series.labels.names and len(series.values)}
    if scalars:
        values = {name: (series.values.tolist()[0], series.unit) for name, series in scalars.items()}
        yield Text()
        yield _scalars(values, "report" if is_report else "variable")
    groups: list[dict[str, Series]] = []
    for name, series in named.items():
        if name in scalars:
            continue
        if not (is_report and groups and _fits(series, groups[-1])):
            groups.append({})
        groups[-1][name] = series if is_report else without_zeros(series)
    for group in groups:
        yield Text()
        yield from _indexed(group, zeros=sum(len(named[name].values) - len(group[name].values) for name in group))


def _fits(series: Series, group: Mapping[str, Series]) -> bool:
    """Whether the series has the group's index, and the group has room for one more column."""
    one = series.labels
    other = next(iter(group.values())).labels
    same = one.names == other.names and all(map(np.array_equal, one.keys.columns, other.keys.columns))
    return same and len(one) > 0 and len(group) < _SIDE_BY_SIDE


def _scalars(values: Mapping[str, tuple[object, str]], title: str = "term") -> Table:
    table = table_of([title], "value")
    table.add_column()
    for name, (value, unit) in values.items():
        table.add_row(plain(name), plain(_text(value, unit)), plain(unit))
    return table


def _indexed(columns: Mapping[str, Series], zeros: int = 0) -> Iterator[RenderableType]:
    """Series over one index. `zeros` counts the rows that were left out."""
    name, first = next(iter(columns.items()))
    count = len(first.values)
    if not count:
        yield plain(f"{name}: {'zero everywhere' if zeros else 'no entries'}")
        return
    columns = with_starts(columns)
    shown = count if count <= MOST_ROWS else _ROWS_WHEN_SHORTENED
    table = table_of(first.labels.names, *(heading(name, series.unit) for name, series in columns.items()))
    units = [series.unit for series in columns.values()]
    for row, values in enumerate(
        zip(*(without_rounding(series.values[:shown]).tolist() for series in columns.values()))
    ):
        table.add_row(*map(cell, first.labels.keys.at(row)), *map(cell, values, units))
    yield table
    if count > shown:
        yield Text(f"... and {counted(count - shown, 'more row')}; -o DIR writes them all", "dim")
    if zeros:
        yield Text(f"({counted(zeros, 'zero')} left out)", "dim")


def _columns(columns: Mapping[str, Series], verbose: bool) -> Iterator[RenderableType]:
    columns = {name: series for name, series in with_starts(columns).items() if not series.aside}
    labels = next(iter(columns.values())).labels
    table = Table(box=None, pad_edge=False)
    for name in labels.names:
        table.add_column(plain(name))
    for name, series in columns.items():
        title = Text("\n").join([plain(name), plain(f"[{series.unit}]" if series.unit else "")])
        table.add_column(title, justify="right" if series.values.dtype.kind == "f" else "left")
    shown = min(len(labels), _MOST_TABLE_ROWS) if verbose or len(labels) <= MOST_ROWS else _ROWS_WHEN_SHORTENED
    units = [""] * len(labels.names) + [series.unit for series in columns.values()]
    for row in range(shown):
        values = (series.values[row] for series in columns.values())
        cells = (*labels.keys.at(row), *(round(float(v), 2) + 0.0 if isinstance(v, float) else v for v in values))
        table.add_row(*map(cell, cells, units))
    yield table
    if len(labels) > shown:
        yield Text(f"... and {counted(len(labels) - shown, 'more row')}; -o DIR writes them all", "dim")


def table_of(index: Sequence[str], *values: str) -> Table:
    """An empty table with index columns on the left, and right-aligned columns of values."""
    table = Table(box=None, pad_edge=False)
    for name in index:
        table.add_column(plain(name))
    for name in values:
        table.add_column(plain(name), justify="right")
    return table


def _text(value: object, unit: str) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, Stamp):
        return value.brief
    return exact(value, unit) if isinstance(value, float) else str(value)


def cell(value: object, unit: str = "") -> Text:
    text = _text(value, unit)
    return plain(text if len(text) <= _LONGEST_CELL else f"{text[: _LONGEST_CELL - 3]}...")
