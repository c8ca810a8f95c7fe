"""The decorator for the compiler's immutable types, which are compared by identity."""

from dataclasses import dataclass, field, fields
from typing import Any, TypeVar, dataclass_transform

T = TypeVar("T")


@dataclass_transform(eq_default=False, frozen_default=True, field_specifiers=(field,))
def record(kind: type[T]) -> type[T]:
    """A dataclass that is frozen for the type checker alone.

    One that is frozen at run time takes four times as long to define and to create, which is a tenth of a short run.
    """
    kind.__repr__ = _shown  # type: ignore[method-assign]
    return dataclass(eq=False, repr=False)(kind)


def _shown(item: Any) -> str:
    shown = (f"{part.name}={getattr(item, part.name)!r}" for part in fields(item) if part.repr)
    return f"{type(item).__name__}({', '.join(shown)})"
