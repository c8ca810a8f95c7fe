"""The warning for a `??` that finds no entry at any index, so that its default is all there is."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from evdsl.diagnostics import Diagnostic, Source, SpecError
from evdsl.ground.frame import Frame
from evdsl.ground.loops import expand
from evdsl.ground.references import locate
from evdsl.ir.expressions import Aggregate, Apply, Expr, Ref

if TYPE_CHECKING:
    from evdsl.ground.evaluator import Evaluator

_Place = tuple[Source, int, int]
# So many of the entries that a name does have are shown.
_EXAMPLES = 3


@dataclass
class Lookups:
    """The guarded references that have found an entry, and those that have looked at several indices in vain.

    They are kept by their place, so that one in a component counts once for all its instances.
    """

    found: set[_Place] = field(default_factory=set)
    missed: dict[_Place, Diagnostic] = field(default_factory=dict)

    def note(self, evaluator: Evaluator, guarded: Ref, tried: int, found: int) -> None:
        span, place = guarded.span, _place_of(guarded)
        if found:
            self.found.add(place)
        # The library leaves entries out by design. At one index alone, such as the first period, a miss says nothing.
        elif tried > 1 and guarded.free and not span.source.library and place not in self.missed:
            self.missed.update((place, warning) for warning in _never_found(evaluator, guarded))

    def note_next(self, evaluator: Evaluator, first: Ref, fallback: Expr, frame: Frame) -> None:
        """Look ahead along a chain that starts with `first`.

        In `a[i] ?? b[i] ?? 0`, it is no fault if `b` has entries only where `a` has them too. Nor is it one in
        `a[i, j] ?? a[j, i] ?? 0` if all entries are written the same way round.
        """
        if isinstance(fallback, Apply) and fallback.operator == "??" and not fallback.span.source.library:
            guarded, rest = fallback.operands
            if isinstance(guarded, Ref):
                places = {_place_of(one) for one in (first, guarded) if one.symbol is guarded.symbol}
                with suppress(SpecError):
                    if places & self.found or (locate(evaluator, guarded, frame) >= 0).any():
                        self.found |= places
            self.note_next(evaluator, first, rest, frame)

    def note_empty_sum(self, evaluator: Evaluator, guarded: Ref, total: Aggregate, frame: Frame) -> None:
        """A sum visits only the entries that exist, so it has to count the others apart."""
        if frame.size and not guarded.span.source.library:
            with suppress(SpecError):
                terms = expand(evaluator, total.loop, frame.take(np.zeros(1, np.int64)))[0].size
                self.note(evaluator, guarded, terms * frame.size, 0)

    def warnings(self) -> list[Diagnostic]:
        return [warning for place, warning in self.missed.items() if place not in self.found]


def _place_of(guarded: Ref) -> _Place:
    return guarded.span.source, guarded.span.line, guarded.span.column


def _never_found(evaluator: Evaluator, guarded: Ref) -> Iterator[Diagnostic]:
    """No warning where the name has no entry at all, as with an optional column that a file lacks."""
    symbol = guarded.symbol
    keys = evaluator.domain(symbol)
    present = None if symbol.varies or symbol.type.kind == "set" else evaluator.stored(symbol).present
    rows = np.arange(min(keys.size, _EXAMPLES + 1)) if present is None else np.flatnonzero(present)
    if len(rows):
        examples = ", ".join(f"[{keys.show(row)}]" for row in rows[:_EXAMPLES].tolist())
        hint = f"check the indices: `{symbol.name}` has entries at {examples}" + ", ..." * (len(rows) > _EXAMPLES)
        yield Diagnostic(
            f"`{guarded.span.brief}` exists at no index, so `??` always takes its default", guarded.span, hint
        )
