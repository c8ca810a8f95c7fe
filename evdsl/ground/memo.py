"""Results that are computed on first use and then kept."""

from __future__ import annotations

import copy
from collections.abc import Callable, Hashable
from typing import Any, Self, TypeVar

from evdsl.diagnostics import SpecError
from evdsl.ir.expressions import Expr, Symbol

T = TypeVar("T")
_UNDER_WAY = object()


class Memo:
    """What an evaluator has computed. Results that depend on the plan are kept apart from those that don't."""

    def __init__(self) -> None:
        self.fixed: dict[Hashable, Any] = {}
        self._varying: dict[Hashable, Any] = {}

    def once(self, role: str, subject: Symbol | Expr, compute: Callable[[], T], varies: bool = False) -> T:
        """The result of `compute`, which runs only the first time that this `role` of `subject` is asked for.

        A fault in the spec is kept too, so that every use reports the same one. `varies` says that the result depends
        on the plan.
        """
        memo = self._varying if varies else self.fixed
        key = (role, subject)
        if key not in memo:
            memo[key] = _UNDER_WAY
            try:
                memo[key] = compute()
            except SpecError as error:
                memo[key] = error
            except BaseException:
                del memo[key]
                raise
        if memo[key] is _UNDER_WAY:
            hint = "what is added to a port can't use that port's total"
            raise SpecError(f"`{getattr(subject, 'name', subject.span.brief)}` depends on itself", subject.span, hint)
        if isinstance(memo[key], SpecError):
            raise memo[key]
        result: T = memo[key]
        return result

    def for_another_plan(self) -> Self:
        """A memo that goes on sharing with this one the results that don't depend on the plan."""
        other = copy.copy(self)
        other._varying = {}
        return other

    def for_another_model(self) -> Self:
        """A memo that starts with the results that don't depend on the plan, and shares nothing from then on."""
        other = self.for_another_plan()
        other.fixed = dict(self.fixed)
        return other
