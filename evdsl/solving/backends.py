"""Choosing a backend that can solve a model, and loading programs into it."""

from collections.abc import Callable

from evdsl import plugins
from evdsl.diagnostics import Diagnostic, SpecError
from evdsl.ir.backend import Backend, Session
from evdsl.ir.model import Options
from evdsl.ir.program import Program, Size
from evdsl.solving.cones.balance import BalancedSession
from evdsl.solving.cones.cuts import CutSession

Opener = Callable[[Program], Session]

# `docs/performance.md` has the measurement behind the choice for mixed-integer cones.
_DEFAULTS = {"LP": "linopy", "MILP": "linopy", "SOCP": "cvxpy", "MISOCP": "scip"}
# For the many small solves inside a method. The first keeps its model between solves, so it can take cone cuts.
QUICK_LINEAR, _QUICK_CONIC = "highs", "cvxpy"
_CONIC_SOLVERS = ("clarabel", "scs")
# Shares no code with HiGHS or Clarabel, and solves every class.
_INDEPENDENT = "scip"


def can_solve(backend: Backend, size: Size) -> bool:
    by_cuts = backend.name == QUICK_LINEAR and size.integers > 0
    return (backend.integers or not size.integers) and (backend.cones or by_cuts or not size.cones)


def able(size: Size) -> list[str]:
    return [name for name in plugins.backend_names() if can_solve(plugins.backend(name), size)]


def open_session(backend: Backend, program: Program, solver: str | None = None) -> Session:
    if not len(program.cones):
        return backend.load(program, solver)
    if not backend.cones:
        return CutSession(program, lambda linear: backend.load(linear, solver), open_quick)
    return BalancedSession(program, lambda balanced: backend.load(balanced, solver))


def open_quick(program: Program) -> Session:
    """Load one of a method's own small programs, whichever backend the user chose."""
    return open_session(plugins.backend(_quick(program.size)), program)


def _quick(size: Size) -> str:
    return _QUICK_CONIC if size.cones and not size.integers else QUICK_LINEAR


def other_backend(solver: str, size: Size) -> str:
    """A backend whose solver for this model is not `solver`, for a second opinion."""
    return _quick(size) if solver == _INDEPENDENT else _INDEPENDENT


class Solvers:
    """Applies the user's choice of backend and solver. `backend` and `solver` name the first that were used."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self.backend = self.solver = ""

    def choose(self, size: Size) -> Backend:
        """The backend that the user named, or the default for a model of this class."""
        backend = self._chosen(size)
        self.backend = self.backend or backend.name
        return backend

    def open(self, program: Program) -> Session:
        session = open_session(self.choose(program.size), program, self._options.solver)
        self.solver = self.solver or session.solver
        return session

    def open_preferring_quick(self, program: Program) -> Session:
        """For a method with many solves: unless the user chose, take the backend that loads a model soonest."""
        if self._options.backend is not None or self._options.solver is not None:
            return self.open(program)
        session = open_quick(program)
        self.backend = self.backend or _quick(program.size)
        self.solver = self.solver or (QUICK_LINEAR if self.backend == QUICK_LINEAR else session.solver)
        return session

    def only_quick(self, size: Size) -> tuple[Diagnostic, ...]:
        """For a method that loads everything with `open_quick`. Gives a note if the user chose something else."""
        options = self._options
        self.require_able(size)
        self.backend = self.solver = QUICK_LINEAR
        if not {options.backend, options.solver and options.solver.lower()} - {None, QUICK_LINEAR}:
            return ()
        message = f"`{options.method}` uses the backend `{QUICK_LINEAR}`, which keeps its models between solves"
        return (Diagnostic(message),)

    def suits(self, size: Size) -> bool:
        """False if the user named a backend that can't solve a model of this class, or HiGHS for a cone program."""
        options = self._options
        if (options.solver or "").lower() == QUICK_LINEAR and size.cones and not size.integers:
            return False
        return options.backend is None or can_solve(
            plugins.backend(options.backend, options.spans.get("backend")), size
        )

    def require_able(self, size: Size) -> None:
        """Refuse a backend that the user named, if it can't solve a model of this class."""
        if self._options.backend is not None:
            self._chosen(size)

    def _chosen(self, size: Size) -> Backend:
        options = self._options
        if options.backend is None:
            return plugins.backend(_default(size, options.solver and options.solver.lower()))
        span = options.spans.get("backend")
        backend = plugins.backend(options.backend, span)
        if not can_solve(backend, size):
            lacks = "cones" if size.cones and not backend.cones else "integers"
            others = " or ".join(f"`{name}`" for name in able(size))
            message = (
                f"the backend `{backend.name}` can't solve this {size.model_class}, as it has {lacks}; {others} can"
            )
            raise SpecError(message, span, "leave the backend open, or choose one of those with `--backend`")
        return backend


def _default(size: Size, solver: str | None) -> str:
    if solver is None:
        return _DEFAULTS[size.model_class]
    if solver == QUICK_LINEAR and size.model_class == "MISOCP":
        return QUICK_LINEAR
    return _QUICK_CONIC if size.cones or solver in _CONIC_SOLVERS else _DEFAULTS["LP"]
