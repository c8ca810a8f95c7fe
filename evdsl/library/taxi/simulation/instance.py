"""Finding the simulation in a spec. This module is cheap to import."""

from evdsl.diagnostics import SpecError
from evdsl.ir.model import Instance, Model

COMPONENT = "taxi_simulation"


def _simulations(model: Model) -> list[Instance]:
    return [instance for instance in model.instances if instance.library and instance.component == COMPONENT]


def refuse_simulation(model: Model) -> None:
    """Solving such a spec would end `optimal` with nothing done."""
    for instance in _simulations(model):
        message = f"`{instance.name}` is a simulation, so this spec has nothing to solve"
        raise SpecError(message, instance.span, f"run `evdsl simulate {instance.span.user_span.source.name}`")


def the_simulation(model: Model) -> Instance:
    found = _simulations(model)
    if not found:
        hint = f"`evdsl solve` runs this spec; `evdsl new taxi_day` copies one that has a `{COMPONENT}`"
        raise SpecError("this spec has no simulation", help=hint)
    if len(found) > 1:
        raise SpecError(f"a spec has one simulation, but `{found[1].name}` is a second", found[1].span)
    # The library's own constraints, such as a station's rating, hold by construction.
    ignored = [one.span for one in model.constraints if not one.span.source.library]
    ignored += [one.span for one in model.variables] + [one.span for one in model.objectives]
    if ignored:
        hint = "put it in the spec that `day_plan`, `zone_flows` or `assignment` names"
        raise SpecError("a simulation would ignore this variable, constraint or objective", ignored[0], hint)
    return found[0]
