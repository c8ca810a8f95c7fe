"""Let each component tell its part of a conflict in its users' terms, rather than by its own rows and variables."""

from dataclasses import replace

from evdsl import plugins
from evdsl.diagnostics import Diagnostic
from evdsl.ground.evaluator import Evaluator
from evdsl.ground.hooks import told_if_lost
from evdsl.ground.view import View
from evdsl.ir.problem import Contradiction
from evdsl.ir.result import Result


def reworded(result: Result, evaluator: Evaluator) -> Result:
    conflict, warnings = list(result.conflict), list[Diagnostic]()
    for instance in evaluator.model.instances:
        prefix = f"{instance.name}."
        own = [culprit for culprit in conflict if culprit.name.startswith(prefix)]
        if own and (hook := plugins.hook(instance.original, "conflict")):
            with told_if_lost(instance, "conflict", warnings.append):
                told = list(hook(View(evaluator, instance), own))
                at = conflict.index(own[0])
                conflict[at:] = [*told, *(one for one in conflict[at:] if not one.name.startswith(prefix))]
    notes = result.notes
    if any(culprit.description for culprit in conflict):
        # Such a note names the same row, in the component's own terms.
        notes = tuple(note for note in notes if not isinstance(note, Contradiction))
    return replace(result, conflict=tuple(conflict), notes=notes, warnings=(*result.warnings, *warnings))
