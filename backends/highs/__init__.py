"""HiGHS, loaded straight from arrays. The model and its basis are kept between solves."""

from __future__ import annotations

from evdsl.diagnostics import SpecError
from evdsl.ir.backend import Session
from evdsl.ir.program import Program


class HighsBackend:
    name = "highs"
    integers = True
    cones = False

    def load(self, program: Program, solver: str | None = None) -> Session:
        if solver is not None and solver.lower() != "highs":
            raise SpecError(
                f"the backend `highs` has no solver `{solver}`; its only solver is `highs`",
                help="use `--backend linopy` for other solvers",
            )
        if len(program.cones):
            raise SpecError("the backend `highs` can't solve a model with cones")
        from .session import HighsSession

        return HighsSession(program)


BACKEND = HighsBackend()
