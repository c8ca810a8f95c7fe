"""Finding backends through their entry points, and choosing one that can solve a model."""

from functools import cache
from importlib.metadata import EntryPoints, entry_points

from evdsl.diagnostics import SolverError, Span, SpecError, nearest
from evdsl.ir.backend import Backend, Session
from evdsl.ir.model import Options
from evdsl.ir.program import Program, Size
from evdsl.solving.cones.balance import BalancedSession
from evdsl.solving.cones.cuts import CutSession

# `docs/performance.md` has the measurement behind the choice for mixed-integer cones.
_DEFAULTS = {"LP": "linopy", "MILP": "linopy", "SOCP": "cvxpy", "MISOCP": "scip"}
# For the many small solves inside a method. The first keeps its model between solves, so it can take cone cuts.
_QUICK_LINEAR, _QUICK_CONIC = "highs", "cvxpy"


@cache
def _offered() -> EntryPoints:
    return entry_points(group="evdsl.backends")


def named(name: str, span: Span | None = None) -> Backend:
    if name not in _offered().names:
        hint = nearest(name, _offered().names) or f"the installed backends are {', '.join(sorted(_offered().names))}"
        raise SpecError(f"unknown backend `{name}`", span, hint)
    try:
        backend: Backend = _offered()[name].load()
    except ImportError as error:
        raise SolverError(f"the backend `{name}` can't be loaded: {error}") from error
    return backend


def can_solve(backend: Backend, size: Size) -> bool:
    by_cuts = backend.name == _QUICK_LINEAR and size.integers > 0
    return (backend.integers or not size.integers) and (backend.cones or by_cuts or not size.cones)


def able(size: Size) -> list[str]:
    return [name for name in sorted(_offered().names) if can_solve(named(name), size)]


def choose(size: Size, options: Options) -> Backend:
    if options.backend is None:
        if options.solver is None:
            return named(_DEFAULTS[size.model_class])
        if options.solver.lower() == "highs" and size.model_class == "MISOCP":
            return named(_QUICK_LINEAR)
        return named(_QUICK_CONIC if size.cones or options.solver.lower() in ("clarabel", "scs") else _DEFAULTS["LP"])
    span = options.spans.get("backend")
    backend = named(options.backend, span)
    if not can_solve(backend, size):
        lacks = "cones" if size.cones and not backend.cones else "integers"
        others = " or ".join(f"`{name}`" for name in able(size))
        message = f"the backend `{backend.name}` can't solve this {size.model_class}, as it has {lacks}; {others} can"
        raise SpecError(message, span, "leave the backend open, or choose one of those with `--backend`")
    return backend


def open_session(backend: Backend, program: Program, solver: str | None = None) -> Session:
    if not len(program.cones):
        return backend.load(program, solver)
    if not backend.cones:
        return CutSession(program, lambda linear: backend.load(linear, solver), open_quick)
    return BalancedSession(program, lambda balanced: backend.load(balanced, solver))


def open_quick(program: Program) -> Session:
    continuous_cones = len(program.cones) and not program.integer.any()
    return open_session(named(_QUICK_CONIC if continuous_cones else _QUICK_LINEAR), program)
