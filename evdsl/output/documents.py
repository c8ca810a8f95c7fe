"""Results and diagnostics as JSON objects."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from evdsl.diagnostics import Diagnostic, Span

if TYPE_CHECKING:
    from evdsl.ir.program import Size
    from evdsl.ir.result import Applied, Culprit, Result, Risk, Series

FORMAT = 1
Document = dict[str, Any]


def dumps(document: Document) -> str:
    """Strict JSON in ASCII, which every terminal and reader takes alike."""
    return json.dumps({"format": FORMAT, **document}, allow_nan=False, check_circular=False) + "\n"


def finite(value: float | None) -> float | None:
    """The number as JSON can hold it: None for NaN or infinity, and 0 for -0."""
    return float(value) + 0.0 if value is not None and math.isfinite(value) else None


def numbers(values: Mapping[str, float]) -> Document:
    return {name: finite(value) for name, value in values.items()}


def diagnostics(found: Iterable[Diagnostic]) -> list[Document]:
    return [
        {
            **_place(diagnostic.span),
            "message": diagnostic.message,
            "help": diagnostic.help,
            "labels": [{**_place(span), "message": text} for span, text in diagnostic.labels],
        }
        for diagnostic in found
    ]


def reformulations(applied: Iterable[Applied]) -> list[Document]:
    return [{"pass": one.name, "kind": one.kind, "source": one.source, "count": int(one.count)} for one in applied]


def size(counts: Size) -> Document:
    return {name: int(count) for name, count in asdict(counts).items()}


def result_document(result: Result) -> Document:
    """The object that `solve --json` prints and result.json holds."""
    check = result.check and {
        "passed": bool(result.check.passed),
        "max_violation": finite(result.check.max_violation),
        "violations": diagnostics(result.check.violations),
    }
    return {
        "status": result.status,
        "headline": result.status + (f", but {result.replay_headline}" if result.replay_headline else ""),
        "objective": finite(result.objective),
        "unit": result.unit,
        "bound": finite(result.bound),
        "gap": finite(result.gap),
        "terms": numbers(result.terms),
        "term_units": result.term_units,
        "variables": {name: _series(series, zeros=False) for name, series in result.variables.items()},
        "reports": {name: _series(series, zeros=True) for name, series in result.reports.items()},
        "tables": {name: _table(columns) for name, columns in result.tables.items()},
        "prices": {name: _series(series, zeros=False) for name, series in result.prices.items()},
        "risks": [_risk(risk) for risk in result.risks],
        "conflict": [_culprit(culprit) for culprit in result.conflict] or None,
        "runaway": [_culprit(culprit) for culprit in result.runaway] or None,
        "check": check,
        "replay_faults": diagnostics(result.replay_faults),
        "reformulations": reformulations(result.reformulations),
        "size": size(result.size),
        "backend": result.backend,
        "solver": result.solver,
        "method": result.method,
        "seconds": numbers(result.seconds),
        "notes": diagnostics(result.notes),
        "warnings": diagnostics(result.warnings),
    }


def _place(span: Span | None) -> Document:
    if span is None:
        return {"file": "", "line": None, "column": None}
    return {"file": span.source.name, "line": int(span.line), "column": int(span.column)}


def _culprit(culprit: Culprit) -> Document:
    span = culprit.span
    return {
        "name": culprit.name,
        "kind": culprit.kind,
        "index": culprit.index,
        **_place(span.user_span),
        "text": culprit.description or span.brief,
        "library": _place(span) if span.source.library else None,
        "move": finite(culprit.move),
        "unit": culprit.unit,
        "enough": culprit.enough,
    }


def _risk(risk: Risk) -> Document:
    table = _table({"promised": risk.promised, "reached": risk.reached})
    return {"name": risk.name, **_place(risk.span.user_span), **table}


def _table(table: Mapping[str, Series]) -> Document:
    from evdsl.output.rows import table_columns

    return {
        "index": list(next(iter(table.values())).labels.names),
        "columns": list(table),
        "units": [series.unit for series in table.values()],
        "rows": list(zip(*(column.tolist() for column in table_columns(table)))),
        **_starts(next(iter(table.values()))),
    }


def _series(series: Series, zeros: bool) -> Document:
    # NumPy is imported late, so that a wrong flag is told quickly.
    from evdsl.output.rows import columns, without_zeros

    series = series if zeros else without_zeros(series)
    rows = zip(*(column.tolist() for column in columns(series)))
    return {"unit": series.unit, "index": list(series.labels.names), "rows": list(rows), **_starts(series)}


def _starts(series: Series) -> Document:
    starts = series.starts()
    return {} if starts is None else {"times": starts.tolist()}
