"""The Python API: load a spec, override values, compile and solve."""

from __future__ import annotations

import math
import os
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from evdsl.data.text import read_source
from evdsl.diagnostics import Diagnostic, Source, SpecError, nearest
from evdsl.ground.evaluation import new_evaluator, with_seed
from evdsl.ground.problem import ground
from evdsl.ground.requirements import enforce
from evdsl.ir.assembly import assemble
from evdsl.ir.backend import DEFAULT_GAP, Limits, Monitor, Session
from evdsl.ir.model import Model
from evdsl.ir.program import Program, Size
from evdsl.ir.result import Applied, Check, Result
from evdsl.library.taxi.simulation.instance import refuse_simulation
from evdsl.semantics.analysis import Analysis
from evdsl.semantics.goals import with_option
from evdsl.solving import registry
from evdsl.solving.job import Job
from evdsl.stack import deep_stack
from evdsl.syntax import tree
from evdsl.syntax.parser import parse

if TYPE_CHECKING:
    from evdsl.explain.explanation import Explanation
    from evdsl.validate.findings import Validation


def load(path: str | os.PathLike[str], values: Mapping[str, Any] | None = None) -> Spec:
    """Read a spec from a file. `values` replace its params and fields, as `--set` does."""
    return Spec(read_source(Path(path)), values)


def loads(text: str, values: Mapping[str, Any] | None = None, folder: str | os.PathLike[str] = ".") -> Spec:
    """Read a spec from text, whose paths are relative to `folder`."""
    return Spec(Source("spec.ev", text.replace("\r\n", "\n").replace("\r", "\n"), Path(folder)), values)


@dataclass(frozen=True)
class Compiled:
    """The backend's model of a spec, with the objective of its first priority."""

    session: Session
    size: Size
    reformulations: tuple[Applied, ...]
    backend: str
    solver: str
    seconds: dict[str, float]
    warnings: tuple[Diagnostic, ...]

    @property
    def program(self) -> Program:
        return self.session.program

    @property
    def native(self) -> Any:
        """The backend's own object, such as a `linopy.Model`."""
        return self.session.native

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write an `.lp`, `.mps` or `.nc` file."""
        from evdsl.output.export import write_model

        write_model(self.session, Path(path))


class Spec:
    """A parsed and analysed spec. It never changes; `with_values` gives another."""

    @deep_stack()
    def __init__(
        self, source: Source, values: Mapping[str, Any] | None = None, statements: Sequence[tree.Node] | None = None
    ) -> None:
        started = time.monotonic()
        self.source, self.values = source, dict(values or {})
        self._statements = parse(source) if statements is None else statements
        self._evaluator = new_evaluator()
        analysis = Analysis(self._evaluator.constant, partial(enforce, self._evaluator), read_source, self.values)
        self._evaluator.model = analysis.run(source, self._statements)
        if analysis.faults:
            raise SpecError.of(_in_order([*analysis.faults, *self._faults_in_data()]))
        self._load_seconds = time.monotonic() - started

    def _faults_in_data(self) -> tuple[Diagnostic, ...]:
        """So that one run reports the faults of the sound statements too."""
        try:
            ground(self._evaluator)
        except SpecError as error:
            return error.diagnostics
        return ()

    @property
    def model(self) -> Model:
        return self._evaluator.model

    def with_values(self, values: Mapping[str, Any] | None = None, **more: Any) -> Spec:
        """The same text, not parsed again, with further values replaced."""
        return Spec(self.source, {**self.values, **(values or {}), **more}, self._statements)

    def job(self, monitor: Monitor | None = None, **flags: Any) -> Job:
        """A run of this spec, with flags in place of the fields of its `solve` block."""
        options, method = self.model.options, flags.get("method")
        if options.method_param and method in registry.METHODS and method != options.method:
            # A `let` can't be set, and then only the method changes.
            with suppress(SpecError):
                return self.with_values({options.method_param: method}).job(monitor, **flags)
        for name, value in flags.items():
            if value is not None:
                options = with_option(options, name, value)
        registry.method_name(options)
        seconds = math.inf if options.time_limit is None else options.time_limit
        gap = DEFAULT_GAP if options.gap is None else options.gap
        limits = Limits(time.monotonic() + seconds, gap, options.seed or 0, monitor or Monitor())
        return Job(with_seed(self._evaluator, limits.seed), options, limits, self._load_seconds)

    @deep_stack()
    def check(self, seed: int | None = None) -> tuple[Diagnostic, ...]:
        """Raise every error in the spec and its data, without a solver. Gives the warnings."""
        job = self.job(seed=seed)
        return (*self.model.warnings, *registry.check(job).contradictions, *job.evaluator.warnings)

    @deep_stack()
    def compile(
        self,
        backend: str | None = None,
        solver: str | None = None,
        seed: int | None = None,
        monitor: Monitor | None = None,
        method: str | None = None,
        whole: bool = True,
    ) -> Compiled:
        """Without `whole`, a large model is built as its method would: with identical members merged."""
        refuse_simulation(self.model)
        full = self.job(monitor, backend=backend, solver=solver, method=method, seed=seed)
        job = full if whole else registry.reduced(full)
        problem = job.problem
        with job.compiling():
            program = assemble(problem, problem.goals[0])
        session = job.open(program)
        warnings = (*self.model.warnings, *problem.contradictions, *job.evaluator.warnings)
        if job is not full:
            warnings += (Diagnostic("this model has one member for each class of equal ones; `-o` writes them all"),)
        seconds = {"compile": job.compile_seconds}
        return Compiled(session, job.size, job.reformulations, job.backend_name, job.solver_name, seconds, warnings)

    def to_linopy(self) -> Any:
        """The `linopy.Model`, with the spec's names and labels."""
        return self.compile("linopy").native

    @deep_stack()
    def solve(
        self,
        backend: str | None = None,
        solver: str | None = None,
        method: str | None = None,
        time_limit: float | None = None,
        gap: float | None = None,
        seed: int | None = None,
        monitor: Monitor | None = None,
        workers: int | None = None,
        scheduler: str | None = None,
        brief: bool = False,
    ) -> Result:
        """Solve and check. `time_limit` is in seconds and `gap` is a fraction.

        `brief` leaves out what takes further solves: shadow prices, and the cause of a spec's having no plan.
        """
        from evdsl.run import run

        refuse_simulation(self.model)
        limits = {"time_limit": time_limit, "gap": gap, "seed": seed, "workers": workers, "scheduler": scheduler}
        job = self.job(monitor, backend=backend, solver=solver, method=method, **limits)
        return run(job, explained=not brief)

    @deep_stack()
    def simulate(self, monitor: Monitor | None = None, **flags: Any) -> Result:
        """Run the day that the spec describes. The flags are those of `solve`."""
        from evdsl.library.taxi.simulation.day import simulate

        return simulate(self.job(monitor, **flags), load)

    @deep_stack()
    def explain(self, name: str | None = None, seed: int | None = None) -> tuple[Explanation, ...]:
        """What a constraint, let, port or objective term became; one entry, as in `clock[1, 2]`; or all of them."""
        from evdsl.explain.statements import explain

        job = registry.reduced(self.job(seed=seed))
        return explain(job.evaluator, job.reformulated, name)

    @deep_stack()
    def latex(self, name: str | None = None) -> str:
        """The model, or one statement, as a LaTeX document."""
        from evdsl.output.latex import latex

        return latex(self.model, name)

    @deep_stack()
    def validate(self, monitor: Monitor | None = None, **flags: Any) -> Validation:
        """Solve, and test every reformulation and the solution. The flags are those of `solve`."""
        from evdsl.validate.suite import validate

        refuse_simulation(self.model)
        return validate(self.job(monitor, **flags))

    @deep_stack()
    def verify(self, plan: Mapping[str, Any], seed: int | None = None) -> Check:
        """Check a plan of your own: for each variable, its values in its unit, with labels or in index order."""
        from evdsl.verify.check import check
        from evdsl.verify.given_plan import values_of

        evaluator = self.job(seed=seed).evaluator
        variables = {variable.name: variable for variable in self.model.variables}
        for name in plan.keys() - variables.keys():
            raise SpecError(f"the spec has no variable `{name}`", help=nearest(name, variables))
        values = {
            variable: values_of(variable, evaluator.labels(variable), plan.get(name, ()))
            for name, variable in variables.items()
        }
        return check(evaluator.at(values))


def _in_order(faults: list[Diagnostic]) -> list[Diagnostic]:
    files = list(dict.fromkeys(fault.span.source.name for fault in faults if fault.span))
    return sorted(
        faults, key=lambda fault: (files.index(fault.span.source.name), fault.span.line) if fault.span else (0, 0)
    )
