"""Choose the printed name of each index, so that nested loops never share one."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager

from evdsl.ir.expressions import Axis, Loop, Symbol
from evdsl.ir.model import Model
from evdsl.output.latex.boxes import Binding, Math, atom, row
from evdsl.output.latex.names import letter_or_word, symbol_at


class Indices:
    def __init__(self, model: Model) -> None:
        symbols = [one for one in model.statements if isinstance(one, Symbol)]
        self._sets = {one.name.rpartition(".")[2] for one in symbols if one.type.kind == "set"}
        self._declared = {one.name for one in symbols}
        self.bound: dict[Axis, tuple[str, int]] = {}

    @contextmanager
    def binding(self, loop: Loop, same: dict[Axis, Axis] | None = None) -> Iterator[None]:
        """Name the loop's indices inside the block. `same` maps any of them to an outer index that it stands for."""
        outer = dict(self.bound)
        for axis in loop.binds:
            self.bound[axis] = outer[same[axis]] if same and axis in same else self._fresh(axis)
        yield
        self.bound = outer

    def _fresh(self, axis: Axis) -> tuple[str, int]:
        """The index's own name, or a letter where it only has its set's, with primes if that is taken."""
        name = axis.name
        taken = set(self.bound.values())
        if name in ("", "_", "index") or name in self._sets or re.sub(r"_\d+$", "", name) in self._sets:
            letters = [*re.findall("[a-z]", name[:1].lower()), *"ijklmn"]
            name = next((one for one in letters if (one, 0) not in taken and one not in self._declared), "i")
        return next(
            (name, primes) for primes in range(name in self._declared, len(taken) + 2) if (name, primes) not in taken
        )

    def index(self, axis: Axis) -> Math:
        name, primes = self.bound.get(axis, (axis.name, 0))
        return row(
            letter_or_word(name), atom("'" * primes, 2.5 * primes), binding=Binding.POWER if primes else Binding.ATOM
        )

    def declared(self, symbol: Symbol) -> Math:
        return symbol_at(symbol, [self.index(axis) for axis in symbol.axes])
