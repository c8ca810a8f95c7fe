"""Telling a licence's refusal from a solver's failure."""

import re

from evdsl.diagnostics import SolverError, SpecError, counted
from evdsl.ir.program import Program

_LICENCE = re.compile(r"licen[cs]|community edition|promotional version|too many rows and columns", re.IGNORECASE)
_SIZE = re.compile(r"too (large|many)|size.limit|limits? exceeded|problem size", re.IGNORECASE)


def failure(solver: str, said: str, program: Program) -> SpecError | SolverError:
    """The error to raise where a solver raised one of its own, with the words `said`."""
    said = " ".join(said.split())
    if not _LICENCE.search(said):
        return SolverError(f"{solver} failed: {said}")
    message = f"{solver} has no licence for this solve"
    if _SIZE.search(said):
        size = f"{counted(program.size.columns, 'variable')} and {counted(program.size.rows, 'row')}"
        cones = f", with {counted(len(program.cones), 'cone')}" if len(program.cones) else ""
        message = f"this model of {size}{cones} is over the size limit of your {solver} licence"
    hint = f"get a full licence, or leave the solver open to use a free one. {solver} says: {said}"
    return SpecError(message, help=hint)
