"""The methods, by the name that `method` gives. Each is imported only when it is used."""

from collections.abc import Callable
from importlib import import_module

from evdsl.diagnostics import SpecError, nearest
from evdsl.ir.model import Options
from evdsl.ir.problem import Problem
from evdsl.methods.job import Answer, Job

METHODS = {
    name: f"evdsl.methods.{name}" for name in ("direct", "relaxation", "search", "benders", "rolling", "columns")
}


def method_name(options: Options) -> str:
    name = options.method or "direct"
    if name not in METHODS:
        hint = nearest(name, METHODS) or f"the methods are {', '.join(METHODS)}"
        raise SpecError(f"unknown method `{name}`", options.spans.get("method"), hint)
    return name


def check(job: Job) -> Problem:
    """Build what the method would, without a solver. One that needs more or less than the whole has its own `check`."""
    own: Callable[[Job], Problem] | None = getattr(import_module(METHODS[method_name(job.options)]), "check", None)
    return own(job) if own else job.reformulated


def reduced(job: Job) -> Job:
    """The job, or a smaller one with the same statements if its method never builds the whole model."""
    own: Callable[[Job], Job] | None = getattr(import_module(METHODS[method_name(job.options)]), "reduced", None)
    return own(job) if own else job


def find(name: str) -> Callable[[Job], Answer]:
    solve: Callable[[Job], Answer] = import_module(METHODS[name]).solve
    return solve
