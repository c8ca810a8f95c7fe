"""CVXPY, built from matrices and batched cones. It serves every class, through any solver that it has installed."""

from __future__ import annotations

from evdsl.ir.backend import Session
from evdsl.ir.program import Program


class CvxpyBackend:
    name = "cvxpy"
    integers = True
    cones = True

    def load(self, program: Program, solver: str | None = None) -> Session:
        from .session import CvxpySession

        return CvxpySession(program, solver)


BACKEND = CvxpyBackend()
