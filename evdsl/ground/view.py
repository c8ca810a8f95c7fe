"""What a plug-in sees of a component instance: its parts by name, with numbers in working units."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar, cast

import numpy as np

from evdsl.data.readers import Argument
from evdsl.ground.evaluator import Evaluator
from evdsl.ground.tables import as_argument
from evdsl.ir import members
from evdsl.ir.arrays import Array
from evdsl.ir.expressions import Ref, Symbol
from evdsl.ir.keys import Keys
from evdsl.ir.model import Column, Instance, Table

T = TypeVar("T")


class MissingPart(KeyError):
    """A component instance was asked for a part that it doesn't have. `instance` and `part` are their names."""

    def __init__(self, instance: str, part: str) -> None:
        super().__init__(instance, part)
        self.instance = instance
        self.part = part

    def __str__(self) -> str:
        return f"`{self.instance}` has no `{self.part}`"


@dataclass(frozen=True)
class View:
    """One instance of a component, for a reader, replay, guide or figure written in Python.

    A name may reach into tables and other instances, as in `grid.line.resistance`. Every method raises `MissingPart`
    for a name that the instance lacks, except `has` and `is_stated`, which ask about just that.

    Attributes:
        evaluator: Computes the values. Those of variables are known only in a replay or a figure.
        instance: The instance's name, its component, and its place in the spec.
    """

    evaluator: Evaluator
    instance: Instance

    @property
    def data(self) -> Evaluator:
        """The evaluator, under the name that released plug-ins use."""
        return self.evaluator

    def _find(self, name: str) -> Any:
        found: Any = self.instance
        for word in name.split("."):
            if isinstance(found, Table):
                found = next((Column.of(found, field) for field in found.fields if field.name == word), None)
            else:
                found = found.members.get(word) if isinstance(found, Instance) else None
        return found

    def has(self, name: str) -> bool:
        """Whether the instance has a part. It lacks an input that is `none`, and whatever a `when` left out.

        Args:
            name: The part to look for.
        """
        return isinstance(self._find(name), Symbol | Instance)

    def is_stated(self, name: str) -> bool:
        """Whether a part is in the model. One in an `on_demand` block is there only if the spec uses it.

        This is known only once the whole spec has been analysed.

        Args:
            name: The part to look for.
        """
        return self._find(name) in self.evaluator.model.statements

    def part(self, name: str) -> View:
        """A view of another instance, which this one contains or was given as an input.

        Args:
            name: The inner instance, or the input.
        """
        found = self._find(name)
        if not isinstance(found, Instance | Table):
            raise MissingPart(self.instance.name, name)
        # A table's columns are looked up as an instance's parts are.
        return View(self.evaluator, cast(Instance, found))

    def symbol(self, name: str) -> Symbol:
        """The declaration of a part, with its type, unit, indices and place in the spec.

        Args:
            name: A set, param, let, variable, port, table or column.
        """
        found = self._find(name)
        if not isinstance(found, Symbol):
            raise MissingPart(self.instance.name, name)
        return found

    def reference(self, name: str) -> Ref:
        """A part as an expression of the Model.

        Args:
            name: A part without indices, such as a set.
        """
        symbol = self.symbol(name)
        return Ref(symbol.span, symbol.type, symbol)

    def keys(self, name: str) -> Keys:
        """The members of a set, or the index tuples of any other part.

        Args:
            name: The set, or the indexed part.
        """
        symbol = self.symbol(name)
        if symbol.type.kind == "set" and not symbol.axes:
            return self.evaluator.keys(self.reference(name))
        return self.evaluator.domain(symbol)

    def values(self, name: str, at: Keys | None = None, missing: float = np.nan) -> Array:
        """A part's values. Numbers are floats in working units, and set members are their integer codes.

        Args:
            name: A param, let, variable, port or column.
            at: The index tuples to read. By default all of them, in the order of `keys(name)`.
            missing: The value to give for an empty cell, or for a tuple that the part doesn't have.
        """
        symbol = self.symbol(name)
        stored = self.evaluator.stored(symbol)
        values = stored.values.astype(float) if symbol.type.kind == "number" else stored.values
        rows = np.arange(stored.keys.size) if at is None else stored.keys.find(at)
        present = np.ones(stored.keys.size, bool) if stored.present is None else stored.present
        found = np.append(present, False)[rows]
        return (
            values[rows]
            if found.all()
            else np.where(found, np.append(values, np.zeros(1, values.dtype))[rows], missing)
        )

    def written(self, name: str) -> Argument:
        """A single value with the place where it was first written, and the folder that a path is relative to.

        Args:
            name: A part without indices, such as an input that names a file.
        """
        return as_argument(self.evaluator, self.reference(name))

    def scalar(self, name: str) -> Any:
        """A single value as a Python number, text or truth value.

        Args:
            name: A part without indices.
        """
        values = self.values(name)
        return members.member(int(values[0])) if values.dtype == np.int64 else values[0].item()

    def cached(self, key: str, name: str, compute: Callable[[], T]) -> T:
        """Compute something once, and share it among the readers, replay, guide and figures of this instance.

        Args:
            key: Tells this result from others that are kept with the same part.
            name: The part that the result is derived from. The result is kept for as long as that part's values
                stand: for one plan if it depends on variables, for one window if on `now`, and otherwise for good.
            compute: Gives the result. It is called only if none is kept.
        """
        symbol = self.symbol(name)
        return self.evaluator.memo.once(f"plug-in {key}", symbol, compute, symbol.varies)

    def renewed(self, key: str, name: str, value: object) -> Evaluator:
        """Another evaluator, in which `cached` gives `value`, and the readers that were given this instance run again.

        Args:
            key: As in `cached`.
            name: As in `cached`.
            value: Takes the place of the result that is kept.
        """
        statements = self.evaluator.model.statements
        tables = {one for one in statements if isinstance(one, Table) and self.instance in one.source.arguments}
        fresh = self.evaluator.rereading(tables)
        fresh.memo.fixed[f"plug-in {key}", self.symbol(name)] = value
        return fresh
