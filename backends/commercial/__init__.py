"""Gurobi, CPLEX and Xpress, loaded from the matrices that linopy or CVXPY makes.

Those libraries' own calls can't be stopped, report no progress, and hide the objective's constant from the gap. They
also misread statuses: to linopy, CPLEX out of time is infeasible, and CVXPY swallows a licence's refusal.
"""

from __future__ import annotations

from dataclasses import dataclass
from importlib.util import find_spec

from evdsl.diagnostics import SpecError
from evdsl.ir.backend import Session
from evdsl.ir.program import Program


@dataclass
class Commercial:
    """A solver in the shape of a backend. `package` is its name on PyPI, and the module that it installs."""

    name: str
    package: str
    integers: bool = True
    cones: bool = True

    def require_installed(self) -> None:
        if find_spec(self.package) is None:
            hint = f"run `pip install {self.package}`, or leave the solver open"
            raise SpecError(f"the solver `{self.name}` is not installed", help=hint)

    def load(self, program: Program, solver: str | None = None) -> Session:
        from .session import CommercialSession

        self.require_installed()
        return CommercialSession(program, self.name)


SOLVERS = {
    "cplex": Commercial("cplex", "cplex"),
    "gurobi": Commercial("gurobi", "gurobipy"),
    "xpress": Commercial("xpress", "xpress"),
}
