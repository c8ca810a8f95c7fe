"""One run of a sweep: what it is asked, and the row that it gives. Both are plain data, which can go to a worker."""

from __future__ import annotations

import hashlib
import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from evdsl.api import load
from evdsl.data.files_read import Files, recording
from evdsl.diagnostics import Diagnostic, SolverError, SpecError
from evdsl.ground.evaluator import Evaluator
from evdsl.ir.backend import Monitor
from evdsl.ir.expressions import Expr
from evdsl.ir.model import Table
from evdsl.ir.result import Result
from evdsl.limits import deep_stack
from evdsl.output.documents import Document, diagnostics, finite
from evdsl.output.rows import columns


@dataclass(frozen=True)
class Request:
    """`options` are the flags of `solve`."""

    path: str
    values: Mapping[str, Any]
    options: Mapping[str, Any]


@dataclass(frozen=True)
class Row:
    """`terms` and `reports` give a value and a unit by name, and `files` the SHA-256 of each file that was read.

    `refused` marks a fault in the spec, its data or the values. `lacking` has the files that a worker was not sent.
    """

    status: str
    objective: float | None = None
    unit: str = ""
    gap: float | None = None
    terms: dict[str, Any] = field(default_factory=dict)
    reports: dict[str, Any] = field(default_factory=dict)
    seconds: float = 0.0
    messages: list[Document] = field(default_factory=list)
    files: dict[str, str] = field(default_factory=dict)
    refused: bool = False
    lacking: list[str] = field(default_factory=list)


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def failed(message: str) -> Row:
    return Row("error", messages=diagnostics([Diagnostic(message)]))


def solve_one(request: Request, sent: Files | None = None, monitor: Monitor | None = None) -> Row:
    """It never raises. With `sent`, it reads no other file."""
    began = time.monotonic()
    with recording(sent) as record:
        try:
            spec = load(request.path, request.values)
            if spec.is_simulation:
                row = _row(spec.simulate(monitor, **request.options))
            else:
                row = _row(spec.solve(**request.options, monitor=monitor, brief=True))
        except SpecError as error:
            row = Row("error", messages=diagnostics(error.diagnostics), refused=True)
        except SolverError as error:
            row = failed(str(error))
        except Exception as error:
            row = failed(f"evdsl itself failed: {type(error).__name__}: {error}")
    hashes = {path: digest(content) for path, content in record.files.items()}
    return replace(row, seconds=time.monotonic() - began, files=hashes, lacking=record.lacking)


def _row(result: Result) -> Row:
    violations = result.check.violations if result.check else ()
    messages = diagnostics((*violations, *result.notes, *result.warnings))
    if not result.has_plan:
        return Row(result.status, messages=messages)
    terms = {name: [finite(value), result.term_units.get(name, "")] for name, value in result.terms.items()}
    reports = {
        name: [columns(series)[-1].tolist()[0], series.unit]
        for name, series in result.reports.items()
        if not series.labels.names and len(series.values)
    }
    gap = None if result.gap is None else finite(round(result.gap, 12))
    return Row(result.status, finite(result.objective), result.unit, gap, terms, reports, 0.0, messages)


@deep_stack()
def files_needed(request: Request) -> Files:
    """Load the spec and each table that may name a file, to see what a worker must be sent. Faults are raised."""
    with recording() as record:
        _read_tables(load(request.path, request.values).job().evaluator)
    return record.files


def _read_tables(evaluator: Evaluator) -> None:
    for table in evaluator.model.statements:
        if isinstance(table, Table):
            given = table.source.arguments
            if any(isinstance(one, Expr) and one.type.kind in ("text", "member") for one in given):
                try:
                    evaluator.table(table)
                except SpecError:
                    # What the library offers is read only if it is used.
                    if not table.span.source.library:
                        raise
