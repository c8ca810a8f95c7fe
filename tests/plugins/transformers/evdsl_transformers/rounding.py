"""A method: solve the linear relaxation, round every integer up, and solve for the other variables again."""

from dataclasses import replace

import numpy as np

from evdsl.ir.assembly import assemble
from evdsl.ir.backend import Outcome
from evdsl.plugins import Method
from evdsl.solving.answer import Answer
from evdsl.solving.job import Job


def solve(job: Job) -> Answer:
    program = assemble(job.problem, job.problem.goals[-1])
    relaxed = job.open(replace(program, integer=np.zeros_like(program.integer))).solve(job.limits)
    if relaxed.point is None:
        return Answer.of(job.formulation, relaxed, job.limits)
    rounded = job.open(program.with_integers_fixed(np.ceil(relaxed.point - 1e-6))).solve(job.limits)
    # Rounding proves nothing, so the outcome is "stopped", with the relaxation's bound.
    return Answer.of(job.formulation, Outcome("stopped", rounded.point, relaxed.bound), job.limits)


METHOD = Method(solve)
