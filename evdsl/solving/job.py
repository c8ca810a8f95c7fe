"""What a method is given."""

from __future__ import annotations

from dataclasses import dataclass

from evdsl import plugins
from evdsl.ground.evaluator import Evaluator
from evdsl.ground.stages import of_model, stages_of
from evdsl.ir.backend import Limits, Session
from evdsl.ir.model import Options
from evdsl.ir.problem import Problem
from evdsl.ir.program import Program
from evdsl.solving.backends import Solvers
from evdsl.solving.formulation import Compiler, Formulation

DEFAULT_METHOD = "direct"


@dataclass(frozen=True)
class Job:
    """One run of a spec.

    Attributes:
        evaluator: The Model, with its data.
        options: The spec's `solve` block, with the flags in place of its fields.
        limits: The deadline, the gap, the seed and the caller's monitor.
        compiler: Builds the whole problem if the method asks for it. A method may build parts of its own instead.
        solvers: Loads programs into the backend that the options name.
    """

    evaluator: Evaluator
    options: Options
    limits: Limits
    compiler: Compiler
    solvers: Solvers

    @classmethod
    def of(
        cls,
        evaluator: Evaluator,
        options: Options,
        limits: Limits,
        seconds: float = 0.0,
        formulation: Formulation | None = None,
    ) -> Job:
        """`seconds` were spent on compiling already. A given `formulation` stands in for the evaluator's own."""
        solvers = Solvers(options)
        compiler = Compiler(evaluator, limits.monitor, seconds, formulation, solvers.suits)
        return cls(evaluator, options, limits, compiler, solvers)

    @property
    def method_name(self) -> str:
        return self.options.method or DEFAULT_METHOD

    @property
    def method(self) -> plugins.Method:
        return plugins.method(self.method_name, self.options.spans.get("method"))

    @property
    def formulation(self) -> Formulation:
        return self.compiler.formulation()

    @property
    def problem(self) -> Problem:
        """The whole model as a solver gets it, which is scaled. `Answer.of` turns its values back to working units."""
        formulation = self.formulation
        with self.compiler.timed():
            return formulation.problem

    def open(self, program: Program) -> Session:
        """Load a program into the chosen backend, which counts as compiling."""
        with self.compiler.timed():
            return self.solvers.open(program)

    def first_stage(self) -> Job:
        """This job, or if its spec is solved in turn, that of the part which can be built without a plan."""
        if (stages := stages_of(self.evaluator.model)) is None:
            return self
        options = stages.options(stages.first, self.options)
        return Job.of(of_model(self.evaluator, stages.first), options, self.limits, self.compiler.seconds)

    def reduced(self) -> Job:
        """This job, or a smaller one with the same statements if its method never builds the whole model."""
        # The default method has no such form, and importing it would slow down `compile`.
        smaller = self.options.method and self.method.reduced
        return smaller(self) if smaller else self
