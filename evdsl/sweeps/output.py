"""A sweep for the terminal, as JSON, and in its folder."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

from rich.console import RenderableType

from evdsl.diagnostics import Diagnostic, SpecError, counted
from evdsl.output.atomic import SWAPPING, replacing
from evdsl.output.documents import Document, diagnostics, dumps
from evdsl.output.folder import report_path
from evdsl.output.render import plain
from evdsl.output.sheets import inert
from evdsl.output.terminal import cell, table_of
from evdsl.sweeps.table import Sweep

_NUMBER = re.compile(r"[-+]?[\d.]+(?:[eE][-+]?\d+)?")


def sweep_view(sweep: Sweep) -> Iterator[RenderableType]:
    columns, named = sweep.columns(), len(sweep.vary) + 1
    titles = [column.title for column in columns]
    table = table_of(titles[:named], *titles[named:])
    for cells in zip(*(column.cells for column in columns)):
        table.add_row(*(cell("" if value is None else value) for value in cells))
    yield table
    for k, row in enumerate(sweep.rows):
        if row.status != "optimal" or any(one["line"] for one in row.messages):
            for one in row.messages[:3]:
                place = f" ({one['file']}:{one['line']})" if one["line"] else ""
                yield plain(f"{sweep.label(k)}: {one['message']}{place}")
    if sweep.resumed:
        yield plain(f"resumed with {counted(sweep.resumed, 'saved run')}", "dim")


def sweep_document(sweep: Sweep) -> Document:
    runs = [
        {
            "values": dict(zip(sweep.vary, map(str, point))),
            "status": row.status,
            "objective": row.objective,
            "unit": row.unit,
            "gap": row.gap,
            "terms": {name: value for name, (value, _) in row.terms.items()},
            "term_units": {name: unit for name, (_, unit) in row.terms.items()},
            "reports": {name: value for name, (value, _) in row.reports.items()},
            "report_units": {name: unit for name, (_, unit) in row.reports.items()},
            "seconds": row.seconds,
            "diagnostics": row.messages,
        }
        for point, row in zip(sweep.points, sweep.rows)
    ]
    return {
        "status": "done" if sweep.complete else "incomplete",
        "vary": list(sweep.vary),
        "runs": runs,
        "resumed": sweep.resumed,
        "notes": diagnostics(sweep.notes),
    }


def write_sweep(sweep: Sweep, folder: Path, title: str) -> None:
    from evdsl.sweeps.charts import sweep_page

    try:
        folder.mkdir(parents=True, exist_ok=True)
        texts = {folder / "sweep.json": dumps(sweep_document(sweep)), report_path(folder): sweep_page(sweep, title)}
        with ExitStack() as drafts:
            for path, text in texts.items():
                drafts.enter_context(replacing(path)).write_text(text, "utf-8", "backslashreplace")
            _write_table(sweep, drafts.enter_context(replacing(folder / "sweep.csv")))
            with SWAPPING:
                drafts.close()
    except OSError as error:
        raise SpecError(f"can't write results to `{folder}`: {error.strerror or error}") from error


def write_sweep_workbook(sweep: Sweep, path: Path) -> tuple[Diagnostic, ...]:
    from evdsl.output.workbook import Column, Sheet, write_workbook

    def as_number(value: object) -> object:
        return float(value) if isinstance(value, str) and re.fullmatch(r"-?(0|[1-9]\d{0,14})(\.\d+)?", value) else value

    columns = [Column(column.title, list(map(as_number, column.cells))) for column in sweep.columns()]
    return write_workbook(path, [Sheet("Runs", columns)])


def _write_table(sweep: Sweep, path: Path) -> None:
    columns = sweep.columns()
    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        writer = csv.writer(file)
        writer.writerow([inert(column.title) for column in columns])
        writer.writerows(zip(*(map(_csv_cell, column.cells) for column in columns)))


def _csv_cell(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    return inert(value) if isinstance(value, str) and not _NUMBER.fullmatch(value) else value
