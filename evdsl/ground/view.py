"""A component instance as Python sees it: its parts by name, in working units."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from evdsl.data.readers import Argument
from evdsl.ground.evaluator import Evaluator
from evdsl.ground.tables import as_argument
from evdsl.ir import members
from evdsl.ir.arrays import Array
from evdsl.ir.expressions import Ref, Symbol
from evdsl.ir.keys import Keys
from evdsl.ir.model import Column, Instance, Table


@dataclass(frozen=True)
class View:
    """A name may reach into tables and other instances, as in `grid.line.resistance`."""

    evaluator: Evaluator
    instance: Instance

    def _find(self, name: str) -> Any:
        found: Any = self.instance
        for word in name.split("."):
            if isinstance(found, Table):
                found = next((Column.of(found, field) for field in found.fields if field.name == word), None)
            else:
                found = found.members.get(word) if isinstance(found, Instance) else None
        return found

    def has(self, name: str) -> bool:
        """False for an input that is `none`, and for what a `when` left out."""
        return isinstance(self._find(name), Symbol | Instance)

    def is_stated(self, name: str) -> bool:
        """Whether a name in an `on_demand` block is in use. Only a finished Model can tell."""
        return self._find(name) in self.evaluator.model.statements

    def part(self, name: str) -> View:
        return View(self.evaluator, self._find(name))

    def symbol(self, name: str) -> Symbol:
        found = self._find(name)
        if not isinstance(found, Symbol):
            raise KeyError(f"`{self.instance.name}` has no `{name}`")
        return found

    def keys(self, name: str) -> Keys:
        """The members of a set, or the index of anything else."""
        symbol = self.symbol(name)
        if symbol.type.kind == "set" and not symbol.axes:
            return self.evaluator.keys(Ref(symbol.span, symbol.type, symbol))
        return self.evaluator.domain(symbol)

    def values(self, name: str, at: Keys | None = None, missing: float = np.nan) -> Array:
        """In the order of its index, or at the given tuples. Numbers are floats; members are their codes."""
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
        """A single value with the place where it was first written, and so the folder that a path starts from."""
        symbol = self.symbol(name)
        return as_argument(self.evaluator, Ref(symbol.span, symbol.type, symbol))

    def scalar(self, name: str) -> Any:
        values = self.values(name)
        return members.member(int(values[0])) if values.dtype == np.int64 else values[0].item()
