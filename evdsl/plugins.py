"""The one look-up for extensions: families of components, methods and backends.

Packages register them as entry points, and evdsl registers its own in the same way. `docs/extending.md` has an example.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, Generic, Literal, TypeVar

from evdsl.diagnostics import Span, SpecError, nearest

if TYPE_CHECKING:
    from importlib.metadata import Distribution, EntryPoint, EntryPoints

    from evdsl.ir.backend import Backend
    from evdsl.ir.problem import Problem
    from evdsl.solving.answer import Answer
    from evdsl.solving.job import Job

T = TypeVar("T")

# A function, or its name as "package.module:function", which is imported only when it is needed.
Function = Callable[..., Any] | str
Role = Literal["replay", "guide", "figures", "simulator", "correction", "conflict", "preferences"]

# Groups that hold one function each, under the name of its reader or component. They come before a family's own.
_SINGLE_FUNCTIONS = {
    "reader": "evdsl.readers",
    "replay": "evdsl.replays",
    "guide": "evdsl.guides",
    "figures": "evdsl.figures",
}


@dataclass(frozen=True)
class Hooks:
    """The Python that goes with a component. Each function gets a `View` of one instance.

    Attributes:
        replay: `replay(view) -> Findings` tests a solved plan against the real system, and adds reports and warnings.
        guide: `guide(view) -> Guide` gives starting plans and neighbourhoods to the methods `direct` and `search`.
        figures: `figures(view, findings)` yields the report's figures. `findings` are those of the replay.
        simulator: `simulator(view, job) -> Result` runs `evdsl simulate`. A spec with such a component is not solved.
        correction: `correction(view) -> Correction` fills the component's `correction()` tables, before any plan.
        conflict: `conflict(view, culprits)` yields the instance's part of a conflict anew, in its users' terms.
        preferences: `preferences(view) -> Preferences` says which of several equally good plans to show.
    """

    replay: Function | None = None
    guide: Function | None = None
    figures: Function | None = None
    simulator: Function | None = None
    correction: Function | None = None
    conflict: Function | None = None
    preferences: Function | None = None


@dataclass(frozen=True)
class Family:
    """Components that ship together, for the entry-point group `evdsl.families`.

    Attributes:
        folder: Holds `NAME.ev` for each component.
        components: Those that are offered to users, with their hooks. Any other file is an inner part.
        readers: The functions that users may call after `=` in a table: `reader(spec, arguments) -> TableData`.
        helpers: Such functions for the family's own `.ev` files. Like inner parts, they work anywhere, so that a
            user's copy of a component does, but they are not listed.
    """

    folder: Path
    components: Mapping[str, Hooks]
    readers: Mapping[str, Function] = field(default_factory=dict)
    helpers: Mapping[str, Function] = field(default_factory=dict)


@dataclass(frozen=True)
class Method:
    """A value of `--method`, for the entry-point group `evdsl.methods`.

    Attributes:
        solve: Finds a plan. evdsl checks it against the spec afterwards.
        check: For `evdsl check`: raises what `solve` would before any solver runs, and gives the problem that it built.
            By default the whole problem is built.
        reduced: For `compile`, `explain` and `validate`: a smaller job with the same statements, if the method never
            builds the whole problem.
        priced_up_to: If its plan is a point of the whole model: the most columns for which shadow prices are worth a
            further solve of that whole.
        outlines_cones: It puts planes around cones as it goes, so a model that is corrected by such planes is given
            to it with the cones themselves.
    """

    solve: Callable[[Job], Answer]
    check: Callable[[Job], Problem] | None = None
    reduced: Callable[[Job], Job] | None = None
    priced_up_to: float = -1
    outlines_cones: bool = False


@dataclass(frozen=True)
class Component:
    """A family's `.ev` file. `hooks` is None for an inner part."""

    family: str
    path: Path
    hooks: Hooks | None


class _Offers(Generic[T]):
    """What packages offer under each name. A package's offer hides evdsl's own, so an upgrade can't displace it."""

    def __init__(self, kind: str, offers: Iterable[tuple[str, EntryPoint, T]]) -> None:
        self.kind = kind
        self.by_name: dict[str, dict[str, T]] = defaultdict(dict)
        for name, entry, offer in offers:
            self.by_name[name][_name_of(entry.dist) if entry.dist else entry.module] = offer

    def get(self, name: str, span: Span | None = None) -> T | None:
        offers = self.by_name.get(name, {})
        others = sorted(offers.keys() - {"evdsl"})
        if len(others) > 1:
            packages = " and ".join(f"`{package}`" for package in others)
            raise SpecError(f"the packages {packages} each offer a {self.kind} `{name}`", span, "uninstall one of them")
        return offers.get(others[0] if others else "evdsl")


@cache
def _name_of(package: Distribution) -> str:
    """Each look-up reads all of the package's metadata."""
    return package.name


@cache
def _entry_points() -> EntryPoints:
    """Looked up once, as each look-up reads the metadata of every installed package."""
    from importlib.metadata import EntryPoints, entry_points

    # Python 3.11 sorts them by group, and later versions don't.
    found: Any = entry_points()
    return EntryPoints(
        entry for group in found.groups if group.startswith("evdsl.") for entry in found.select(group=group)
    )


@cache
def _group(group: str, kind: str) -> _Offers[EntryPoint]:
    return _Offers(kind, ((entry.name, entry, entry) for entry in _entry_points().select(group=group)))


@cache
def _families() -> tuple[list[tuple[EntryPoint, Family]], list[str]]:
    """Those that load, and why the others don't. One broken package must not stop specs that never use it."""
    loaded, broken = [], []
    for entry in _entry_points().select(group="evdsl.families"):
        try:
            loaded.append((entry, _loaded(entry, "family", Family)))
        except SpecError as error:
            broken.append(str(error))
    return loaded, broken


@cache
def _components() -> _Offers[Component]:
    offers = (
        (path.stem, entry, Component(entry.name, path, family.components.get(path.stem)))
        for entry, family in _families()[0]
        for path in sorted(Path(family.folder).glob("*.ev"))
    )
    return _Offers("component", offers)


@cache
def _readers() -> _Offers[Function]:
    offers = (
        (name, entry, function)
        for entry, family in _families()[0]
        for name, function in {**family.helpers, **family.readers}.items()
    )
    return _Offers("reader", offers)


def _loaded(source: EntryPoint | Function, kind: str, expected: type = object, span: Span | None = None) -> Any:
    if callable(source):
        return source
    path, name = (source, source) if isinstance(source, str) else (source.value, source.name)
    try:
        found = resolve_name(path) if isinstance(source, str) else source.load()
    except Exception as error:  # Importing another package runs its code, which may raise anything.
        raise SpecError(f"the {kind} `{name}` can't be loaded: {type(error).__name__}: {error}", span) from error
    if not isinstance(found, expected):
        raise SpecError(f"the {kind} `{name}` can't be loaded: `{path}` is not a `{expected.__name__}`", span)
    return found


def unknown(kind: str, name: str, known: Iterable[str], span: Span | None, otherwise: str = "") -> SpecError:
    """The error for a name that nothing offers. A family that failed to load may be the reason, so it is named."""
    known = sorted(known)
    hint = nearest(name, known) or otherwise or f"the {kind}s are {', '.join(known)}"
    broken = _families()[1] if kind in ("component", "reader") else []
    return SpecError(f"unknown {kind} `{name}`", span, "; ".join([hint, *broken]))


def component(name: str, span: Span | None = None) -> Component | None:
    return _components().get(name, span)


def components(parts: bool = False) -> dict[str, Component]:
    """The components that are offered to users, by name; with `parts`, the inner parts too."""
    offered = sorted(_components().by_name.items())
    # A name that several packages offer is an error only where it is used.
    chosen = {name: offers[min(offers, key="evdsl".__eq__)] for name, offers in offered}
    return {name: one for name, one in chosen.items() if parts or one.hooks is not None}


def hook(name: str, role: Role) -> Callable[..., Any] | None:
    """The function in this role for the component `name`, if there is one."""
    source = _hook_source(name, role)
    return None if source is None else _loaded(source, role)


def has_hook(name: str, role: Role) -> bool:
    """Like `hook`, but it imports nothing."""
    return _hook_source(name, role) is not None


def _hook_source(name: str, role: Role) -> EntryPoint | Function | None:
    if role in _SINGLE_FUNCTIONS and (entry := _group(_SINGLE_FUNCTIONS[role], role).get(name)):
        return entry
    found = component(name)
    return getattr(found.hooks, role) if found and found.hooks else None


def reader(name: str, span: Span) -> Callable[..., Any] | None:
    source = _group(_SINGLE_FUNCTIONS["reader"], "reader").get(name, span) or _readers().get(name, span)
    return None if source is None else _loaded(source, "reader", span=span)


def reader_names() -> set[str]:
    """Those that are offered to users."""
    single = _group(_SINGLE_FUNCTIONS["reader"], "reader").by_name
    return {*single, *(name for _, family in _families()[0] for name in family.readers)}


def method_names() -> list[str]:
    return sorted(_group("evdsl.methods", "method").by_name)


def method(name: str, span: Span | None = None) -> Method:
    found: Method = _required("method", name, span, Method)
    return found


def backend_names() -> list[str]:
    return sorted(_group("evdsl.backends", "backend").by_name)


def backend(name: str, span: Span | None = None) -> Backend:
    found: Backend = _required("backend", name, span, object)
    return found


def _required(kind: str, name: str, span: Span | None, expected: type) -> Any:
    offers = _group(f"evdsl.{kind}s", kind)
    if (entry := offers.get(name, span)) is None:
        raise unknown(kind, name, offers.by_name, span)
    return _loaded(entry, kind, expected, span)
