"""A linopy model with the spec's names and labels, solved by HiGHS or any other solver that linopy finds."""

from __future__ import annotations

from evdsl.diagnostics import SpecError
from evdsl.ir.backend import Session
from evdsl.ir.program import Program


class LinopyBackend:
    name = "linopy"
    integers = True
    cones = False

    def load(self, program: Program, solver: str | None = None) -> Session:
        if len(program.cones):
            raise SpecError("the backend `linopy` can't solve a model with cones")
        from .session import LinopySession

        return LinopySession(program, (solver or "highs").lower())


BACKEND = LinopyBackend()
