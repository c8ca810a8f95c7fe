"""A result for people."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from rich.console import RenderableType
from rich.table import Table
from rich.text import Text

from evdsl.diagnostics import counted
from evdsl.ir.program import Size
from evdsl.ir.result import Applied, Result, Series
from evdsl.output.messages import messages
from evdsl.output.render import plain
from evdsl.output.rows import take, without_zeros
from evdsl.output.text import heading, number, quantity

MOST_ROWS = 30
_ROWS_WHEN_SHORTENED = 20
_MOST_TABLE_ROWS = 200
_LONGEST_CELL = 60
_MEANINGS = {
    "feasible": "a plan, not proven to be the best",
    "infeasible": "no plan meets every constraint",
    "unbounded": "the objective can improve without end",
    "no_solution": "stopped before a plan was found",
}


def result_view(result: Result) -> Iterator[RenderableType]:
    yield _summary(result)
    if result.has_plan:
        if result.terms:
            yield Text()
            yield _scalars({name: (value, result.term_units.get(name, "")) for name, value in result.terms.items()})
        for name, table in result.tables.items():
            yield from (Text(), plain(name, "bold"))
            yield from _columns(table)
        has_summary = bool(result.reports or result.tables)
        yield from _all_series(result.reports if has_summary else result.variables, is_report=has_summary)
    violations = result.check.violations if result.check else ()
    for level, found in (("error", violations), ("note", result.notes), ("warning", result.warnings)):
        if found:
            yield Text()
            yield from messages(found, level)


def model_facts(size: Size, applied: Sequence[Applied]) -> list[tuple[str, str | Text]]:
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


def _summary(result: Result) -> Table:
    status = Text.assemble((result.status, "bold green" if result.has_plan else "bold red"))
    if result.status in _MEANINGS:
        status.append(f": {_MEANINGS[result.status]}")
    facts: list[tuple[str, str | Text]] = [("status", status)]
    if result.has_plan and result.objective is not None:
        facts.append(("objective", quantity(result.objective, result.unit)))
    bound = "" if result.bound is None or np.isinf(result.bound) else quantity(result.bound, result.unit)
    if result.has_plan and result.gap is not None and np.isfinite(result.gap):
        percent = round(100 * result.gap, 4)
        facts.append(("gap", quantity(percent, "%") + (f" (bound {bound})" if bound and percent else "")))
    elif bound:
        facts.append(("bound", bound))
    if result.check:
        verdict = "passed" if result.check.passed else "FAILED, so the solver's answer is not a plan"
        facts.append(("check", f"{verdict} (largest violation {result.check.max_violation:.2g})"))
    facts += model_facts(result.size, result.reformulations)
    tools = [("method", result.method), ("backend", result.backend), ("solver", result.solver)]
    run = [*(f"{kind} {name}" for kind, name in tools if name), f"{sum(result.seconds.values()):.2f} s"]
    return fact_table([*facts, ("run", ", ".join(run))])


def _all_series(named: Mapping[str, Series], is_report: bool) -> Iterator[RenderableType]:
    scalars = {name: series for name, series in named.items() if not series.labels.names and len(series.values)}
    if scalars:
        values = {name: (series.values.tolist()[0], series.unit) for name, series in scalars.items()}
        yield Text()
        yield _scalars(values, "report" if is_report else "variable")
    for name, series in named.items():
        if name not in scalars:
            yield Text()
            yield from _indexed(name, series, series if is_report else without_zeros(series))


def _scalars(values: Mapping[str, tuple[object, str]], title: str = "term") -> Table:
    table = _table([title], "value")
    table.add_column()
    for name, (value, unit) in values.items():
        table.add_row(plain(name), plain(_cell(value)), plain(unit))
    return table


def _indexed(name: str, whole: Series, listed: Series) -> Iterator[RenderableType]:
    count, zeros = len(listed.values), len(whole.values) - len(listed.values)
    if not count:
        yield plain(f"{name}: {'zero everywhere' if zeros else 'no entries'}")
        return
    shown = take(listed, np.arange(count if count <= MOST_ROWS else _ROWS_WHEN_SHORTENED))
    values = shown.values
    if values.dtype.kind == "f":
        # What lies twelve digits below its neighbours is rounding error.
        largest = np.abs(values[np.isfinite(values)]).max(initial=0)
        values = np.where(np.abs(values) < min(1e-12 * largest, 1e-9), 0.0, values)
    table = _table(shown.labels.names, heading(name, shown.unit))
    for row, value in enumerate(values.tolist()):
        table.add_row(*(plain(_clipped(_cell(cell))) for cell in (*shown.labels.keys.at(row), value)))
    yield table
    if count > len(values):
        yield Text(f"... and {counted(count - len(values), 'more row')}; -o DIR writes them all", "dim")
    if zeros:
        yield Text(f"({counted(zeros, 'zero')} left out)", "dim")


def _columns(columns: Mapping[str, Series]) -> Iterator[RenderableType]:
    labels = next(iter(columns.values())).labels
    table = Table(box=None, pad_edge=False)
    for name in labels.names:
        table.add_column(plain(name))
    for name, series in columns.items():
        title = Text("\n").join([plain(name), plain(f"[{series.unit}]" if series.unit else "")])
        table.add_column(title, justify="right" if series.values.dtype.kind == "f" else "left")
    for row in range(min(len(labels), _MOST_TABLE_ROWS)):
        values = (series.values[row] for series in columns.values())
        cells = (*labels.keys.at(row), *(round(float(v), 2) + 0.0 if isinstance(v, float) else v for v in values))
        table.add_row(*(plain(_clipped(_cell(cell))) for cell in cells))
    yield table
    if len(labels) > _MOST_TABLE_ROWS:
        yield Text(f"... and {counted(len(labels) - _MOST_TABLE_ROWS, 'more row')}; -o DIR writes them all", "dim")


def _table(index: Sequence[str], value: str) -> Table:
    table = Table(box=None, pad_edge=False)
    for name in index:
        table.add_column(plain(name))
    table.add_column(plain(value), justify="right")
    return table


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return number(value) if isinstance(value, float) else str(value)


def _clipped(text: str) -> str:
    return text if len(text) <= _LONGEST_CELL else f"{text[: _LONGEST_CELL - 3]}..."
