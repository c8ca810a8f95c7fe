"""What it is worth to know the scenario in advance, and what it is worth to plan for all of them.

EVPI is the gain of each scenario's own best plan, on average, over the spec's plan.
VSS is the gain of the spec's plan over the first stage that is best for the mean data.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from evdsl.diagnostics import SolverError, SpecError
from evdsl.ground.evaluator import Evaluator
from evdsl.ir import members
from evdsl.ir.result import Result
from evdsl.run import run
from evdsl.solving.backends import QUICK_LINEAR
from evdsl.solving.formulation import Formulation
from evdsl.solving.job import Job
from evdsl.validate.findings import Assessment
from evdsl.validate.scenarios import MeanScenario, OneScenario, chances, of_scenarios, why_inseparable


class _Undefined(Exception):
    pass


def values_of_information(job: Job, result: Result, corrected: bool = False) -> Iterator[Assessment]:
    """`corrected` says that the result is not that of the job's own model, but of a later correction of it."""
    model = job.evaluator.model
    if not model.scenarios:
        return
    measures: dict[str, tuple[str, Callable[[Job, float], float]]] = {
        "evpi": ("value of perfect information (EVPI)", _perfect_information),
        "vss": ("value of the stochastic solution (VSS)", _stochastic_solution),
    }
    for key, (subject, measure) in measures.items():
        job.limits.monitor.progress(f"finding the {subject}")
        try:
            if reason := why_inseparable(model):
                raise _Undefined(reason)
            if corrected:
                raise _Undefined("the model was corrected for this plan, and doesn't hold for the others that it needs")
            value = measure(job, _optimum(result, "the spec"))
        except (_Undefined, SolverError, SpecError) as error:
            reason = error.diagnostics[0].message if isinstance(error, SpecError) else str(error)
            yield Assessment("two_stage", "skipped", subject, f"not defined, as {reason}", figures={key: None})
        else:
            # Neither is negative, but for the gaps of the solves.
            value = max(0.0, value if model.objectives[0].maximize else -value)
            yield Assessment(
                "two_stage",
                "noted",
                subject,
                f"{value:{'.2f' if value == 0 or value >= 1 else '.3g'}} {result.unit}".rstrip(),
                figures={key: value},
            )


def _job(job: Job, evaluator: Evaluator, formulation: Formulation | None = None) -> Job:
    """Another run within the same limits. There are many, so linear ones go to the backend that loads soonest."""
    options = replace(job.options, method="direct")
    if options.backend is None and options.solver is None and not job.formulation.size.cones:
        options = replace(options, backend=QUICK_LINEAR)
    return Job.of(evaluator, options, job.limits.quiet(), formulation=formulation)


def _optimum(result: Result, what: str) -> float:
    if result.status in ("infeasible", "unbounded"):
        raise _Undefined(f"{what} is {result.status}")
    if result.status != "optimal" or result.objective is None:
        raise _Undefined(f"{what} has no proven optimum")
    return result.objective


def _perfect_information(job: Job, optimum: float) -> float:
    foreseen = 0.0
    for code, weight in chances(job.evaluator).items():
        alone = run(_job(job, OneScenario(job.evaluator, code)))
        foreseen += weight * _optimum(alone, f"the scenario {members.show(members.member(code))} on its own")
    return foreseen - optimum


def _stochastic_solution(job: Job, optimum: float) -> float:
    mean = run(_job(job, MeanScenario(job.evaluator)))
    _optimum(mean, "the mean-value problem")
    grounded, columns = job.formulation.grounded, []
    for family in grounded.columns:
        if family.variable and not of_scenarios(job.evaluator.model, family.variable.axes):
            values = mean.variables[family.variable.name].values * family.variable.unit.factor
            values = np.clip(np.rint(values) if family.integer else values, family.lower, family.upper)
            family = replace(family, lower=values, upper=values)
        columns.append(family)
    # Without its instances the model is solved as it is built, like the others here, and is not corrected.
    as_built = job.evaluator.at(None)
    as_built.model = replace(as_built.model, instances=())
    pinned = _job(job, as_built, job.compiler.formulate(replace(grounded, columns=tuple(columns))))
    return optimum - _optimum(run(pinned), "the mean-value plan, held through all scenarios,")
