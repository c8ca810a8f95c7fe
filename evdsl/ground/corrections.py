"""Corrections: the tables that a component fills from the real system, to keep a linear model of it true.

The component declares each as `table NAME ... = correction()`. `solving/corrections.py` has the loop that renews them.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from math import inf

from evdsl import plugins
from evdsl.data.sheet import TableData, TableSpec
from evdsl.diagnostics import Diagnostic, SpecError
from evdsl.ground.evaluator import Evaluator
from evdsl.ground.view import View
from evdsl.ir.arrays import Floats
from evdsl.ir.model import Instance, Model, Table

READER = "correction"


@dataclass(frozen=True, eq=False, kw_only=True)
class Correction(ABC):
    """One state of a component's model. It never changes: each method that moves on returns a new one.

    The model must be exact at the plan that it was made `at`, so that the check of that plan is a check against the
    real system.

    Attributes:
        error: How far that plan's figures were from the true ones, relative to their usual size.
        values: The true values of the component's own variables at that plan, by their names.
        trouble: What the real system has against that plan, to be told if no true plan is found.
    """

    error: float = inf
    values: Mapping[str, Floats] = field(default_factory=dict)
    trouble: Diagnostic | None = None

    @property
    def relaxes(self) -> bool:
        """Whether the model admits every plan that is true, so that its bounds and its infeasibility are proofs."""
        return False

    @property
    def damped(self) -> bool:
        """Whether move limits keep the next plan near the last."""
        return False

    @abstractmethod
    def table(self, name: str, spec: TableSpec) -> TableData:
        """The contents of one of the component's `correction()` tables."""

    @abstractmethod
    def at(self, plan: View) -> Correction:
        """Run the real system at a plan of this model, and correct the model there."""

    def curved(self) -> Correction:
        """The same model with the cones that its planes stand for, which saves the rounds that would find those."""
        return self

    def undamped(self) -> Correction:
        """The same model without move limits."""
        return self

    def eased(self) -> Correction | None:
        """For a model without a plan: a looser one, whose plan may be a better point to correct at."""
        return None

    def bounded(self) -> Correction | None:
        """For an unbounded model: a tighter one."""
        return None


def _tables(instance: Instance) -> dict[Table, str]:
    members = instance.members.items()
    return {part: name for name, part in members if isinstance(part, Table) and part.source.reader == READER}


def _anchor(instance: Instance) -> Table:
    """What the memo keeps a correction under. A method may rebuild the instance, but not its tables."""
    return next(iter(_tables(instance)))


def correctable(model: Model) -> list[Instance]:
    """The instances that have tables to correct."""
    return [instance for instance in model.instances if _tables(instance)]


def correction_of(evaluator: Evaluator, instance: Instance) -> Correction:
    """The instance's present correction. The first comes from its component's hook."""

    def first() -> Correction:
        hook = plugins.hook(instance.original, "correction")
        if hook is None:
            message = f"`{instance.component}` has a table from `{READER}()`, but no Python that fills it"
            raise SpecError(message, instance.span, "a copy of a library component must keep most of its names")
        found: Correction = hook(View(evaluator, instance))
        return found

    return evaluator.memo.once(READER, _anchor(instance), first)


def load(evaluator: Evaluator, table: Table, spec: TableSpec) -> TableData:
    """The present contents of a `correction()` table."""
    for instance in evaluator.model.instances:
        if name := _tables(instance).get(table):
            return correction_of(evaluator, instance).table(name, spec)
    raise SpecError(f"`{READER}()` fills a component's table during a solve, so it can't be read here", spec.span)


def corrected(evaluator: Evaluator, corrections: Mapping[str, Correction]) -> Evaluator:
    """An evaluator with these corrections, by instance name. It keeps what was computed without the earlier ones."""
    instances = correctable(evaluator.model)
    fresh = evaluator.rereading({table for instance in instances for table in _tables(instance)})
    fresh.memo.fixed.update({(READER, _anchor(instance)): corrections[instance.name] for instance in instances})
    return fresh
