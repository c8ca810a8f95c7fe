"""The methods, by the name that `method` gives. Each is imported only when it is used."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

from evdsl.diagnostics import SpecError, nearest
from evdsl.ir.model import Options
from evdsl.ir.problem import Problem
from evdsl.solving.job import Answer, Job

METHODS = {
    name: f"evdsl.methods.{name}" for name in ("direct", "relaxation", "search", "benders", "rolling", "columns")
}


def method_name(options: Options) -> str:
    name = options.method or "direct"
    if name not in METHODS:
        hint = nearest(name, METHODS) or f"the methods are {', '.join(METHODS)}"
        raise SpecError(f"unknown method `{name}`", options.spans.get("method"), hint)
    return name


def _hook(job: Job, name: str) -> Any:
    # The default method has none, and importing it would slow down `check` and `compile`.
    return job.options.method and getattr(import_module(METHODS[method_name(job.options)]), name, None)


def check(job: Job) -> Problem:
    """Build what the method would, without a solver. One that needs more or less than the whole has its own `check`."""
    own: Callable[[Job], Problem] | None = _hook(job, "check")
    return own(job) if own else job.reformulated


def reduced(job: Job) -> Job:
    """The job, or a smaller one with the same statements if its method never builds the whole model."""
    own: Callable[[Job], Job] | None = _hook(job, "reduced")
    return own(job) if own else job


def find(name: str) -> Callable[[Job], Answer]:
    solve: Callable[[Job], Answer] = import_module(METHODS[name]).solve
    return solve
