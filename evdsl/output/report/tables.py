"""Variables, reports and tables of a result, as the tables of a page."""

from collections.abc import Mapping, Sequence

import numpy as np

from evdsl.diagnostics import counted
from evdsl.ir.result import Series
from evdsl.output.report.page import MOST_ROWS, Block, Numeral, PageTable
from evdsl.output.report.series import index_title
from evdsl.output.rows import table_columns, take, with_starts, without_rounding
from evdsl.output.text import decimals_for, heading, rounded, words

MOST_TABLES = 60
_ROWS_WHEN_FOLDED = 50


def cells(values: Sequence[object], unit: str = "") -> list[object]:
    """The numbers of a column get the same decimals, so that they line up."""
    decimals = decimals_for([value for value in values if isinstance(value, float)], unit)
    return [
        Numeral(rounded(value, unit, decimals)) if isinstance(value, float) else getattr(value, "brief", value)
        for value in values
    ]


def scalars_table(named: Mapping[str, Series], title: str = "", folded: bool = False) -> PageTable:
    rows = [
        (words(name, one.title), *cells(one.values.tolist(), one.unit), one.unit)
        for name, one in named.items()
        if len(one.values)
    ]
    return PageTable(["Name", "Value", "Unit"], rows, title, folded=folded)


def listed(named: Mapping[str, Series], text: str = "", open_up_to: int = 0) -> list[Block]:
    """One table of the values without an index, and a table for each of the others, after `text`."""
    scalars = {name: series for name, series in named.items() if not series.labels.names}
    indexed = [name for name in named if name not in scalars]
    blocks: list[Block] = [scalars_table(scalars)] if scalars else []
    blocks += [
        table_of(name, {name: named[name]}, not 0 < len(named[name].values) <= open_up_to)
        for name in indexed[:MOST_TABLES]
    ]
    if len(indexed) > MOST_TABLES:
        blocks.append(f"And {len(indexed) - MOST_TABLES:,} more, which result.json has.")
    return [text, *blocks] if text and blocks else blocks


def table_of(name: str, table: Mapping[str, Series], folded: bool) -> PageTable:
    labels = next(iter(table.values())).labels
    first = np.arange(min(len(labels), _ROWS_WHEN_FOLDED if folded else MOST_ROWS))
    shown = {column: series for column, series in table.items() if not series.aside} or table
    table = with_starts({column: take(series, first) for column, series in shown.items()})
    index = [index_title(labels, position) for position in range(len(labels.names))]
    # Two indices over one set need their own names.
    index = index if len({*index}) == len(index) else list(labels.names)
    units = [""] * len(labels.names) + [series.unit for series in table.values()]
    header = [heading(title.rpartition(".")[2].replace("_", " "), unit) for title, unit in zip([*index, *table], units)]
    columns = [cells(without_rounding(column).tolist(), unit) for column, unit in zip(table_columns(table), units)]
    source = f"{name}, {counted(len(labels), 'row')}"
    return PageTable(header, list(zip(*columns)), words(name), total=len(labels), folded=folded, source=source)
