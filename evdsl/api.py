"""The Python API: load a spec, override values, compile and solve."""

from __future__ import annotations

import math
import os
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from evdsl import plugins
from evdsl.data.text import read_source
from evdsl.diagnostics import Diagnostic, Source, Span, SpecError, nearest
from evdsl.ground.evaluation import new_evaluator, with_seed
from evdsl.ground.problem import ground
from evdsl.ground.requirements import enforce
from evdsl.ground.stages import of_model, stages_of
from evdsl.ir.assembly import assemble
from evdsl.ir.backend import DEFAULT_GAP, Limits, Monitor, Session
from evdsl.ir.model import Model
from evdsl.ir.program import Program, Size
from evdsl.ir.result import Applied, Check, Result
from evdsl.limits import deep_stack, no_collections
from evdsl.semantics.analysis import Analysis
from evdsl.semantics.goals import with_option
from evdsl.solving import simulation
from evdsl.solving.formulation import Formulation
from evdsl.solving.job import Job
from evdsl.syntax import tree
from evdsl.syntax.parser import parse

if TYPE_CHECKING:
    from evdsl.explain.explanation import Explanation
    from evdsl.validate.findings import Validation


def load(path: str | os.PathLike[str], values: Mapping[str, Any] | None = None) -> Spec:
    """Read a spec from a file.

    Args:
        path: The `.ev` file. Paths in it start from its folder.
        values: Replace its params, sets, tables and fields by name, as `--set` does.
    """
    return Spec(read_source(Path(path)), values)


def loads(text: str, values: Mapping[str, Any] | None = None, folder: str | os.PathLike[str] = ".") -> Spec:
    """Read a spec from a string.

    Args:
        text: The spec.
        values: Replace its params, sets, tables and fields by name, as `--set` does.
        folder: Paths in the text start from here.
    """
    return Spec(Source("spec.ev", text.replace("\r\n", "\n").replace("\r", "\n"), Path(folder)), values)


@dataclass(frozen=True)
class Compiled:
    """The backend's model of a spec, with the objective of its first priority. The fields are as in `Result`."""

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
        """Write the model to `path`, in the format that its ending names: `.lp`, `.mps` or `.nc`."""
        from evdsl.output.export import write_model

        write_model(self.session, Path(path))


class Spec:
    """A parsed and analysed spec. It never changes; `with_values` gives another."""

    @deep_stack()
    @no_collections()
    def __init__(
        self, source: Source, values: Mapping[str, Any] | None = None, statements: Sequence[tree.Node] | None = None
    ) -> None:
        started = time.monotonic()
        self.source = source
        self.values = dict(values or {})
        self._statements = parse(source) if statements is None else statements
        if not self._statements:
            hint = "write a model in it, or start from an example with `evdsl new`"
            raise SpecError("this spec is empty", Span(source, 1, 1, 1, 1), hint)
        self._evaluator = new_evaluator()
        data = self._evaluator
        analysis = Analysis(data.constant, partial(enforce, data), read_source, self.values, data.use_zone)
        self._evaluator.model = analysis.run(source, self._statements)
        if analysis.faults:
            raise SpecError.of(_in_order([*analysis.faults, *self._faults_in_data()]))
        self._load_seconds = time.monotonic() - started

    def _faults_in_data(self) -> tuple[Diagnostic, ...]:
        """The faults in the data of the statements that were understood, so that one run reports those too."""
        try:
            stages = stages_of(self.model)
            ground(of_model(self._evaluator, stages.first) if stages else self._evaluator)
        except SpecError as error:
            return error.diagnostics
        return ()

    @property
    def model(self) -> Model:
        return self._evaluator.model

    @property
    def is_simulation(self) -> bool:
        """Whether the spec is run by `simulate`, and not by `solve`."""
        return bool(simulation.simulations(self.model))

    @property
    @deep_stack()
    def stage_notices(self) -> tuple[Diagnostic, ...]:
        """For a spec that is solved in turn, a warning that only its first stage can be built without a plan."""
        stages = stages_of(self.model)
        return (stages.notice,) if stages else ()

    def with_values(self, values: Mapping[str, Any] | None = None, **more: Any) -> Spec:
        """The same text, not parsed again, with further values replaced.

        Args:
            values: By the name of a param, set, table or field, which may be dotted.
            **more: The same, for names that are plain words.
        """
        return Spec(self.source, {**self.values, **(values or {}), **more}, self._statements)

    def job(
        self,
        monitor: Monitor | None = None,
        *,
        backend: str | None = None,
        solver: str | None = None,
        method: str | None = None,
        time_limit: float | None = None,
        gap: float | None = None,
        seed: int | None = None,
        workers: int | None = None,
        scheduler: str | None = None,
    ) -> Job:
        """A run of this spec, as a method gets it. The parameters are those of `solve`."""
        spec, options = self, self.model.options
        if options.method_param and method in plugins.method_names() and method != options.method:
            # The spec may state other rows for another method, so the param that names the method changes with it.
            spec = self.with_values({options.method_param: method})
            options = spec.model.options
        flags = {"backend": backend, "solver": solver, "method": method, "time_limit": time_limit, "gap": gap}
        for name, value in (flags | {"seed": seed, "workers": workers, "scheduler": scheduler}).items():
            if value is not None:
                options = with_option(options, name, value)
        if options.method is not None:
            plugins.method(options.method, options.spans.get("method"))
        seconds = math.inf if options.time_limit is None else options.time_limit
        gap = DEFAULT_GAP if options.gap is None else options.gap
        limits = Limits(time.monotonic() + seconds, gap, options.seed or 0, monitor or Monitor())
        return Job.of(with_seed(spec._evaluator, limits.seed), options, limits, spec._load_seconds)

    @deep_stack()
    @no_collections()
    def check(self, seed: int | None = None) -> tuple[Diagnostic, ...]:
        """Raise every error in the spec and its data, without a solver, and return the warnings.

        Args:
            seed: For the spec's `sample`s.
        """
        job = self.job(seed=seed).first_stage()
        # The default method has no check of its own, and importing it would take time.
        own_check = job.options.method and job.method.check
        problem = own_check(job) if own_check else job.formulation.reformulated
        return (*self.model.warnings, *problem.contradictions, *job.evaluator.warnings, *self.stage_notices)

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
        """Build the backend's model without solving it.

        Args:
            backend: As in `solve`.
            solver: As in `solve`.
            seed: For the spec's `sample`s.
            monitor: Hears of progress.
            method: Matters where the spec states other rows for another method, and with `whole=False`.
            whole: If False, a large model is built as its method would: `columns` merges identical members.
        """
        simulation.refuse_simulation(self.model)
        full = self.job(monitor, backend=backend, solver=solver, method=method, seed=seed).first_stage()
        job = full if whole else full.reduced()
        built = job.formulation
        with job.compiler.timed():
            problem = built.unscaled
            size, reformulations, contradictions = built.size, built.reformulations, problem.contradictions
            # Fresh memory is slow to come by, so each step lets go of what the next one doesn't need.
            problem, job.compiler.built = replace(problem, box=None), None
            del built
            program = assemble(problem, problem.goals[0])
            del problem
        session = job.open(program)
        warnings = (*self.model.warnings, *contradictions, *job.evaluator.warnings, *job.evaluator.shortlists)
        warnings += self.stage_notices
        if job is not full:
            warnings += (Diagnostic("this model has one member for each class of equal ones; `-o` writes them all"),)
        used, seconds = job.solvers, {"compile": job.compiler.seconds}
        return Compiled(session, size, reformulations, used.backend, used.solver, seconds, warnings)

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
        """Solve the spec, and check the plan against it. A parameter that is given overrides the `solve` block.

        Args:
            backend: What builds the model: "linopy", "highs", "cvxpy", "scip" or a plug-in's. By default it follows
                from the model's class.
            solver: The solver that the backend calls.
            method: How the model is solved: "direct", "relaxation", "search", "rolling", "benders", "columns" or a
                plug-in's.
            time_limit: In seconds, for the whole method. The best plan so far is then returned.
            gap: Stop once the plan is proven to be within this fraction of the optimum. The default is 0.0001.
            seed: For every random choice, the solver's and the spec's.
            monitor: Hears of progress, asks for the solver's log, and can stop the run.
            workers: Solve the scenarios of "benders" in this many local processes.
            scheduler: Solve them on the Dask cluster at this address.
            brief: Skip the further solves that find shadow prices, a conflict or an unbounded ray.

        Raises:
            SpecError: For a fault in the spec, its data or a parameter. An infeasible spec raises nothing.
            SolverError: If a solver fails on a sound spec.
        """
        from evdsl.run import run

        simulation.refuse_simulation(self.model)
        job = self.job(
            monitor,
            backend=backend,
            solver=solver,
            method=method,
            time_limit=time_limit,
            gap=gap,
            seed=seed,
            workers=workers,
            scheduler=scheduler,
        )
        return self._titled(run(job, diagnose=not brief))

    def _titled(self, result: Result) -> Result:
        from evdsl.output.titles import titled

        return titled(result, self.source, self.values)

    @deep_stack()
    def simulate(
        self,
        monitor: Monitor | None = None,
        *,
        backend: str | None = None,
        solver: str | None = None,
        method: str | None = None,
        time_limit: float | None = None,
        gap: float | None = None,
        seed: int | None = None,
        workers: int | None = None,
        scheduler: str | None = None,
    ) -> Result:
        """Run the simulation that the spec describes.

        The parameters are those of `solve`. `time_limit` is for the whole simulation, and `backend`, `solver` and `gap`
        are for the specs that it solves on the way. A simulator may refuse the others.
        """
        job = self.job(
            monitor,
            backend=backend,
            solver=solver,
            method=method,
            time_limit=time_limit,
            gap=gap,
            seed=seed,
            workers=workers,
            scheduler=scheduler,
        )
        return self._titled(simulation.simulate(job))

    @deep_stack()
    def explain(self, name: str | None = None, seed: int | None = None) -> tuple[Explanation, ...]:
        """The rows, cones and reformulations that statements became.

        Args:
            name: A constraint, let, port or objective term, or one entry, as in `clock[1, 2]`. By default, all.
            seed: For the spec's `sample`s.
        """
        from evdsl.explain.statements import explain

        job = self.job(seed=seed).first_stage().reduced()
        later = {*self.model.statements} - {*job.evaluator.model.statements}
        if name and name.partition("[")[0].strip() in {getattr(one, "name", "") for one in later}:
            raise SpecError(f"`{name}` is in the second stage, which has no rows until the first is solved")
        return explain(job.evaluator, job.formulation.reformulated, name)

    @deep_stack()
    def latex(self, name: str | None = None) -> str:
        """The model as a LaTeX document.

        Args:
            name: Only the statement of this name.
        """
        from evdsl.output.latex import latex

        return latex(self.model, name)

    def _repr_markdown_(self) -> str:
        """A notebook shows the model as mathematics."""
        from evdsl.output.latex.notebook import markdown

        return markdown(self.model)

    @deep_stack()
    def validate(
        self,
        monitor: Monitor | None = None,
        *,
        backend: str | None = None,
        solver: str | None = None,
        method: str | None = None,
        time_limit: float | None = None,
        gap: float | None = None,
        seed: int | None = None,
        workers: int | None = None,
        scheduler: str | None = None,
    ) -> Validation:
        """Solve, and test every reformulation and the solution.

        The parameters are those of `solve`. `time_limit` is shared among the solves that the tests take.
        """
        from evdsl.validate.suite import validate

        simulation.refuse_simulation(self.model)
        job = self.job(
            monitor,
            backend=backend,
            solver=solver,
            method=method,
            time_limit=time_limit,
            gap=gap,
            seed=seed,
            workers=workers,
            scheduler=scheduler,
        )
        return validate(job)

    @deep_stack()
    def verify(self, plan: Mapping[str, Any], seed: int | None = None) -> Check:
        """Check a plan of your own against the spec.

        Args:
            plan: For each variable's name, its values in its declared unit: a dict, Series, DataArray or data frame,
                which is matched by label, or a list or array in the order of the variable's index.
            seed: For the spec's `sample`s.
        """
        from evdsl.verify.check import check
        from evdsl.verify.given_plan import values_of

        job = self.job(seed=seed)
        evaluator = job.evaluator
        variables = {variable.name: variable for variable in self.model.variables}
        for name in plan.keys() - variables.keys():
            raise SpecError(f"the spec has no variable `{name}`", help=nearest(name, variables))
        values = {
            variable: values_of(variable, evaluator.labels(variable), plan.get(name, ()))
            for name, variable in variables.items()
        }
        try:
            formulation = job.formulation
        except SpecError:
            # A spec that lacks a bound for some reformulation can still be checked. Its rows give the magnitudes.
            grounded = replace(ground(evaluator), atoms=())
            formulation = Formulation(grounded, grounded)
        return check(evaluator.at(values, formulation.magnitudes(values)))


def _in_order(faults: list[Diagnostic]) -> list[Diagnostic]:
    files = list(dict.fromkeys(fault.span.source.name for fault in faults if fault.span))
    return sorted(
        faults, key=lambda fault: (files.index(fault.span.source.name), fault.span.line) if fault.span else (0, 0)
    )
