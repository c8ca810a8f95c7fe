"""Calling a component's hooks, which a user's edited copy of the component may no longer fit."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from evdsl.diagnostics import Diagnostic
from evdsl.ground.view import MissingPart
from evdsl.ir.model import Instance
from evdsl.plugins import Role

_LOSSES = {
    "replay": "its plan is not replayed",
    "guide": "it is solved without the library's heuristic start, or the tests of the objective that go with it",
    "figures": "the report lacks its figures",
    "preferences": "its plan may be any of several that are equally good",
    "conflict": "the conflict is told in the component's own names",
}
# What Python raises where a name has other indices, or is of another kind, than a hook expects.
_MISFITS = (LookupError, ValueError, TypeError, AttributeError)


@contextmanager
def told_if_lost(instance: Instance, role: Role, warn: Callable[[Diagnostic], None]) -> Iterator[None]:
    """If the hook can't read a user's own component, warn and go on. In the library's, that is a fault to raise."""
    try:
        yield
    except _MISFITS as error:
        if instance.library:
            raise
        cause = str(error) if isinstance(error, MissingPart) else f"{type(error).__name__}: {error}"
        message = f"your `{instance.component}` doesn't fit the {role} of `{instance.original}` ({cause})"
        remedy = "keep the names and indices of the original; a component that is not a copy needs a name of its own"
        warn(Diagnostic(f"{message}, so {_LOSSES[role]}", instance.span, remedy).for_user())
