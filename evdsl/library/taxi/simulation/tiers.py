"""One tier of the planner: a spec that is parsed once, and solved again and again with fresh data."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from evdsl.api import Spec
from evdsl.data.files_read import on_a_worker
from evdsl.diagnostics import Diagnostic, SolverError, Span, SpecError
from evdsl.ground.view import View
from evdsl.ir.backend import Limits
from evdsl.ir.members import Member
from evdsl.ir.result import Result

Entries = dict[tuple[Member, ...], float]


class Stopped(Exception):
    """Ctrl-C or the time limit came before a tier had its plan."""


@dataclass
class Tier:
    field: str
    span: Span
    spec: Spec
    limits: Limits
    # The `backend`, `solver` and `gap` that replace the spec's own.
    flags: Mapping[str, Any]
    seconds: float = 0.0
    last: Result | None = None

    @classmethod
    def named_by(
        cls, view: View, field: str, load: Callable[[Path], Spec], limits: Limits, flags: Mapping[str, Any]
    ) -> Tier:
        written = view.written(field)
        path, span = written.folder / str(written.value), written.span
        if not on_a_worker() and not path.is_file():
            raise SpecError(f"`{field}` names the spec {path}, but there is no such file", span)
        return cls(field, span, load(path), limits, flags)

    def solve(self, values: Mapping[str, Any], now: float, *wanted: tuple[str, int]) -> list[Entries]:
        """The entries of each wanted report, which is given by its name and its number of indices."""
        started, limits = time.monotonic(), self.limits
        context = f"`{self.field}` at {clock(now)}"
        try:
            spec = self.spec.with_values(values)
            seconds = None if limits.seconds == float("inf") else max(limits.seconds, 1e-3)
            result = spec.solve(**self.flags, time_limit=seconds, monitor=limits.quiet().monitor, brief=True)
        except SpecError as error:
            label = (self.span, f"solving {context}")
            raise SpecError.of(replace(one, labels=(*one.labels, label)) for one in error.diagnostics) from None
        finally:
            self.seconds += time.monotonic() - started
        if limits.over:
            raise Stopped
        if result.status == "error":
            raise SolverError(f"the plan for {context} failed its check")
        if not result.has_plan:
            fault = Diagnostic(f"{context} has no plan: its status is {result.status}", self.span)
            raise SpecError.of([fault, *result.notes])
        self.last = result
        return [self._entries(result, name, indices) for name, indices in wanted]

    def _entries(self, result: Result, name: str, indices: int) -> Entries:
        series = result.reports.get(name)
        if series is None or len(series.labels.names) != indices or series.values.dtype == object:
            message = f"the spec that `{self.field}` names needs a report `{name}` of numbers, with {indices} indices"
            raise SpecError.of([Diagnostic(message, self.span), *result.warnings])
        scale = 0.01 if series.unit == "%" else 1.0
        return {series.labels.keys.at(row): scale * value for row, value in enumerate(series.values.tolist())}


def clock(hours: float) -> str:
    """The time since the day began."""
    minutes = round(60 * hours)
    return f"{minutes // 60}:{minutes % 60:02} h"
