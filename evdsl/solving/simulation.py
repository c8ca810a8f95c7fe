"""Specs that are simulated, not solved: those with an instance of a component that has a simulator."""

from evdsl import plugins
from evdsl.diagnostics import SpecError
from evdsl.ground.view import View
from evdsl.ir.model import Instance, Model
from evdsl.ir.result import Result
from evdsl.solving.job import Job


def simulations(model: Model) -> list[Instance]:
    return [instance for instance in model.instances if plugins.has_hook(instance.original, "simulator")]


def refuse_simulation(model: Model) -> None:
    """Solving such a spec would end `optimal` with nothing done."""
    for instance in simulations(model):
        message = f"`{instance.name}` is a simulation, so this spec has nothing to solve"
        raise SpecError(message, instance.span, f"run `evdsl simulate {instance.span.user_span.source.name}`")


def the_simulation(job: Job) -> View:
    found = simulations(job.evaluator.model)
    if not found:
        able = " or ".join(f"`{name}`" for name in plugins.components() if plugins.has_hook(name, "simulator"))
        raise SpecError("this spec has no simulation", help=f"`evdsl solve` runs it; `simulate` needs a {able}")
    if len(found) > 1:
        raise SpecError(f"a spec has one simulation, but `{found[1].name}` is a second", found[1].span)
    return View(job.evaluator, found[0])


def simulate(job: Job) -> Result:
    view = the_simulation(job)
    simulator = plugins.hook(view.instance.original, "simulator")
    assert simulator is not None
    result: Result = simulator(view, job)
    return result
