"""The workbook of `solve -o FILE.xlsx`: a summary, and then a sheet for each table, report and variable."""

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import zip_longest
from pathlib import Path

from evdsl.diagnostics import Diagnostic
from evdsl.ir.result import Result, Series
from evdsl.ir.times import Stamp
from evdsl.output.answer import gap_of, levels, meaning
from evdsl.output.causes import conflict_items, ray_item
from evdsl.output.rows import columns, named_tables, table_columns
from evdsl.output.text import heading
from evdsl.output.workbook import Amount, Bold, Clock, Column, Sheet, sheet_names, write_workbook

_SUMMARY = "Summary"
# The order of the sheets.
_KINDS = ("table", "report", "variable", "result of a component", "helper variable")
_CLOCK = re.compile(r"([0-4]\d):([0-5]\d)(?::([0-5]\d))?", re.ASCII)
Row = Sequence[object]


def write_result(result: Result, path: Path, /) -> tuple[Diagnostic, ...]:
    """Without a plan there is only the summary, so that an earlier plan does not outlive this run."""
    found = [(_kind(result, kind, name), name, table) for kind, name, table in named_tables(result)]
    found.sort(key=lambda one: _KINDS.index(one[0]))
    sheets, kinds, scalars = [], [], []
    for kind, name, table in found:
        first = next(iter(table.values()))
        if not first.labels.names and kind != "table":
            scalars += [(kind, name, value, first.unit) for value in columns(first)[-1].tolist()]
        elif len(first.values) or name not in result.internal:
            sheets.append(Sheet(name, list(_columns(table))))
            kinds.append(kind)

    rows = list(_answer(result))
    values = [
        (name, Amount(one, unit) if isinstance(one, float) else one, unit, kind) for kind, name, one, unit in scalars
    ]
    rows += _part(("Name", "Value", "Unit", "Kind"), values)
    names = sheet_names([_SUMMARY, *(sheet.name for sheet in sheets)])[1:]
    contents = [(one.name, len(one.columns[0].cells), name, kind) for one, name, kind in zip(sheets, names, kinds)]
    rows += _part(("Contents", "Rows", "Sheet", "Kind"), contents)
    if sheets and result.variables:
        rows += [(), ("A variable's sheet leaves out the entries that are zero.",)]
    title, *others = zip_longest(*rows)
    summary = Sheet(_SUMMARY, [Column(result.title, title), *(Column("", cells) for cells in others)], is_table=False)
    return write_workbook(path, [summary, *sheets])


def _kind(result: Result, kind: str, name: str) -> str:
    if kind == "variables":
        return "helper variable" if name in result.internal else "variable"
    return "table" if kind == "tables" else "result of a component" if name in result.replayed else "report"


def _part(headings: Sequence[str], rows: Sequence[Row]) -> list[Row]:
    return [(), tuple(map(Bold, headings)), *rows] if rows else []


def _answer(result: Result) -> Iterator[Row]:
    yield from ((paragraph,) for paragraph in result.description.splitlines())
    yield ()
    yield ("Status", result.status, f"but {result.replay_headline}" if result.replay_headline else meaning(result))
    priorities = levels(result)
    for level in priorities:
        yield (level.name, Amount(level.total, level.unit), level.unit)
    if priorities and (gap := gap_of(result)) is not None:
        yield ("Gap", gap, "%")
    if result.check:
        yield ("Check", "passed" if result.check.passed else "FAILED")
    yield ("Spec", result.origin)
    yield from _part(("Message", "Text"), list(_messages(result)))
    terms = [(name, Amount(value, one.unit), one.unit) for one in priorities for name, value in one.terms.items()]
    yield from _part(("Term", "Value", "Unit"), terms)
    for baseline in result.baselines:
        rows = [
            (heading(name, unit), Amount(planned, unit), Amount(other, unit))
            for name, (planned, other, unit) in baseline.measures.items()
        ]
        yield from _part((baseline.instance, "plan", baseline.name), [*rows, (baseline.note,)])


def _messages(result: Result) -> Iterator[Row]:
    kinds = {
        "error": result.check.violations if result.check else (),
        "conflict": list(conflict_items(result.conflict)),
        "unbounded": [ray_item(result.runaway)] if result.runaway else (),
        "warning": result.warnings,
        "note": result.notes,
    }
    for kind, found in kinds.items():
        for one in found:
            yield (kind, one.message + (f" ({one.span.place})" if one.span else "") + f"; {one.help}" * bool(one.help))


def _columns(table: Mapping[str, Series]) -> Iterator[Column]:
    index = next(iter(table.values())).labels.names
    titles = [*((name, "") for name in index), *((name, series.unit) for name, series in table.items())]
    for position, ((name, unit), values) in enumerate(zip(titles, table_columns(table))):
        cells = values.tolist()
        is_text = values.dtype.kind in "OU"
        # A member is a name, even if it looks like a time of day.
        yield Column(heading(name, unit), _clocks(cells) if is_text and position >= len(index) else cells, unit)
        # Excel's times have no zone, so a change of the clocks would be lost.
        if is_text and len({cell.moment.utcoffset() for cell in cells if isinstance(cell, Stamp)}) > 1:
            yield Column(f"{name}: UTC offset [h]", list(map(_offset, cells)))


def _offset(cell: object) -> float | None:
    offset = cell.moment.utcoffset() if isinstance(cell, Stamp) else None
    return None if offset is None else offset.total_seconds() / 3600


def _clocks(cells: list[object]) -> Sequence[object]:
    """A column of nothing but times of day, such as `08:30`, as times. Any other is left as it is."""
    clocks = []
    for cell in cells:
        if not isinstance(cell, str) or not (match := _CLOCK.fullmatch(cell)):
            return cells
        hours, minutes, seconds = map(int, match.groups("0"))
        clocks.append(Clock(3600 * hours + 60 * minutes + seconds))
    return clocks
