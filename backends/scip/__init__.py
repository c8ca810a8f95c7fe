"""SCIP, directly through PySCIPOpt."""

from __future__ import annotations

from evdsl.ir.backend import Session
from evdsl.ir.program import Program


class ScipBackend:
    name = "scip"
    integers = True
    cones = True

    def load(self, program: Program, solver: str | None = None) -> Session:
        from .session import ScipSession

        return ScipSession(program, solver)


BACKEND = ScipBackend()
