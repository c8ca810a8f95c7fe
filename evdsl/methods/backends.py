"""Finding backends through their entry points, and choosing one that can solve a model."""

from functools import cache
from importlib.metadata import EntryPoints, entry_points

from evdsl.diagnostics import SolverError, Span, SpecError, nearest
from evdsl.ir.backend import Backend, Session
from evdsl.ir.model import Options
from evdsl.ir.program import Program, Size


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


def choose(size: Size, options: Options) -> Backend:
    return named(options.backend or "linopy", options.spans.get("backend"))


def open_session(backend: Backend, program: Program, solver: str | None) -> Session:
    return backend.load(program, solver)
