"""The moves as Numba compiles them. Only a large case imports this, since Numba is slow to load."""

from __future__ import annotations

import inspect
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
from numba import extending
from numba.core import cgutils, types
from numba.core.typing.templates import AttributeTemplate

from evdsl.library.routing.search.engine import Work
from evdsl.library.routing.search.moves import work
from evdsl.library.routing.search.problem import example_state
from evdsl.library.routing.search.state import State

# No function allocates, so none needs to count references to the arrays that it reads.
_OPTIONS = {"_nrt": False, "error_model": "numpy"}


class Reference(types.Type):
    """The address of a named tuple. Numba would pass it as hundreds of words, which is slow to compile and to run."""

    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"Reference({target.instance_class.__name__})")

    def field(self, name: str) -> tuple[int, Any]:
        position = self.target.fields.index(name)
        kind = self.target[position]
        return position, Reference(kind) if isinstance(kind, types.BaseNamedTuple) else kind


@extending.register_model(Reference)
class _Model(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Reference) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())


@extending.infer_getattr
class _Fields(AttributeTemplate):
    key = Reference

    def generic_resolve(self, kind: Reference, name: str) -> Any:
        return kind.field(name)[1]


@extending.lower_getattr_generic(Reference)
def _read(context: Any, builder: Any, kind: Reference, address: Any, name: str) -> Any:
    position, field = kind.field(name)
    inner = cgutils.gep_inbounds(builder, address, 0, position)
    return inner if isinstance(field, Reference) else builder.load(inner)


@extending.intrinsic
def _address(typing: Any, target: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once_value(builder, arguments[0])

    return Reference(target)(target), lower


def _entry(state: State, task: int, count: int, heat: float, cooling: float) -> bool:
    return work(_address(state), task, count, heat, cooling)


def register(modules: Iterable[ModuleType]) -> None:
    """Let compiled code call the functions of these modules, which stay plain Python."""
    for module in modules:
        for function in vars(module).values():
            if inspect.isfunction(function) and function.__module__ == module.__name__:
                extending.register_jitable(**_OPTIONS, no_cfunc_wrapper=True)(function)


def compile_work(folder: Path | None) -> Work | None:
    """Load `work` from the cache in a folder, or compile it, unless the user has switched Numba off."""
    if numba.config.DISABLE_JIT:
        return None
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        entry = numba.njit(cache=folder is not None, **_OPTIONS)(_entry)
    finally:
        numba.config.CACHE_DIR = usual
    # This gives the function of one signature, which spares each call a look at the types of its arguments.
    compiled: Work = entry.compile((numba.typeof(example_state()), types.int64, types.int64, *[types.float64] * 2))
    return compiled
