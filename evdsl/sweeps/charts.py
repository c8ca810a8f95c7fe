"""A sweep as a page: a chart of each measure against one varied name, with a line for each setting of the rest."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from evdsl.ir.figures import Chart, Line
from evdsl.output.report.page import Fact, Facts, Marked, Messages, PageTable, Section, page
from evdsl.output.text import heading
from evdsl.sweeps.table import Measure, Sweep

_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(\S*)\s*")
_MOST_CHARTS = 24


def sweep_page(sweep: Sweep, title: str) -> str:
    columns, planned = sweep.columns(), sum(row.status in ("optimal", "feasible") for row in sweep.rows)
    facts = [Fact("Runs", str(len(sweep.rows))), Fact("With a plan", str(planned), tone="good" if planned else "bad")]
    rows = [list(cells) for cells in zip(*(column.cells for column in columns))]
    for cells, row in zip(rows, sweep.rows):
        cells[len(sweep.vary)] = Marked(row.status, "good" if row.status in ("optimal", "feasible") else "bad")
    remarks = [[sweep.label(k), one["message"]] for k, row in enumerate(sweep.rows) for one in row.messages]
    sections = [
        Section("", [Facts(facts), *([Messages(sweep.notes)] if sweep.notes else [])]),
        Section("Charts", list(_charts(sweep))[:_MOST_CHARTS]),
        Section("Runs", [PageTable([column.title for column in columns], rows)]),
        Section("Messages", [PageTable(["run", "message"], remarks)] if remarks else []),
    ]
    return page(title, sections, subtitle=f"A sweep of {', '.join(sweep.vary)}")


def _charts(sweep: Sweep) -> Iterator[Chart]:
    # The name with the most values makes the best axis.
    names = list(sweep.vary)
    axis = max(names, key=lambda name: len(sweep.vary[name]))
    texts = [str(value) for value in sweep.vary[axis]]
    matches = [match for text in texts if (match := _QUANTITY.fullmatch(text))]
    numeric = len(matches) == len(texts) and len({match[2] for match in matches}) == 1
    x = np.array([float(match[1]) for match in matches]) if numeric else np.arange(len(texts), dtype=float)
    shape = [len(choices) for choices in sweep.vary.values()]
    runs = np.moveaxis(np.arange(len(sweep.rows)).reshape(shape), names.index(axis), -1).reshape(-1, len(texts))
    order = np.argsort(x, kind="stable")
    for column in sweep.measures():
        y = _numbers(column)
        if not np.isnan(y).all():
            lines = tuple(Line(sweep.label(int(line[0]), without=axis), x[order], y[line][order]) for line in runs)
            yield Chart(
                column.name,
                lines=lines,
                x_label=heading(axis, matches[0][2] if numeric else ""),
                y_label=column.unit,
                ticks=() if numeric else tuple(texts),
                style="lines" if numeric else "bars",
            )


def _numbers(column: Measure) -> np.ndarray:
    return np.array([cell if isinstance(cell, int | float) else np.nan for cell in column.cells], float)
