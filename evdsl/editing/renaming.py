"""Give a name another spelling everywhere, or say why that would change the spec."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

from evdsl import plugins
from evdsl.diagnostics import Source, Span, SpecError
from evdsl.editing import words
from evdsl.editing.names import Index, Mention, Name


def renamable(mention: Mention | None) -> Name:
    name = mention.name if mention else None
    if name is None:
        raise SpecError("there is no declared name here")
    # Going to a definition opens the library's file like any other, but its users are not at hand.
    shipped = {str(component.path) for component in plugins.components(parts=True).values()}
    if name.kind != "index" and name.places[0].source.name in shipped:
        raise SpecError(f"`{name.text}` belongs to the library")
    if name.kind in ("column", "key"):
        raise SpecError(f"`{name.text}` is a heading in the table's data, so it can't be renamed in the spec alone")
    return name


def places_of(name: Name, indexes: Iterable[Index]) -> list[Span]:
    """Every place where these specs declare or use the name."""
    found = (one.word.span for index in indexes for one in index.mentions if _is(one.name, name))
    return list({(span.source.name, span.line, span.column): span for span in found}.values())


def renamed(name: Name, new: str, indexes: list[Index], read: Callable[[Path], Source]) -> list[Span]:
    """The places to write `new` at. The specs are read again with it, to see that each name means what it did."""
    if not new.isidentifier() or new in (*words.CONTROL, *words.OPERATORS, *words.CONSTANTS, "_"):
        raise SpecError(f"`{new}` can't be a name")
    indexes = [index for index in indexes if name.identity[0] in index.sources]
    for index in indexes:
        if not index.is_whole:
            raise SpecError(f"`{Path(index.source.name).name}` has a syntax error, which may hide a use of this name")
        for one in index.mentions:
            if name.owner and one.name is None and one.word.text == name.text and "." in one.path:
                raise SpecError(f"it is unclear whether `{one.path}` at {one.word.span.place} means this name")
    places = places_of(name, indexes)
    sources = {path: source for index in indexes for path, source in index.sources.items()}
    edited = _edited(sources, places, new)

    def read_edited(path: Path) -> Source:
        source = read(path)
        return edited.get(source.name, source)

    for index in indexes:
        after = Index(edited[index.source.name], read_edited)
        if not after.is_whole:
            raise SpecError(f"`{new}` would be read as a keyword or a unit where this name is used")
        if _meanings(after) != _meanings(index) or _clashes(after) != _clashes(index):
            raise SpecError(f"`{new}` is already a name where this one is used")
    return places


def _is(one: Name | None, other: Name) -> bool:
    return one is not None and one.identity == other.identity


def _edited(sources: dict[str, Source], places: list[Span], new: str) -> dict[str, Source]:
    lines = {path: list(source.lines) for path, source in sources.items()}
    for span in sorted(places, key=lambda span: -span.column):
        line = lines[span.source.name][span.line - 1]
        lines[span.source.name][span.line - 1] = line[: span.column - 1] + new + line[span.end_column - 1 :]
    return {path: replace(source, text="\n".join(lines[path])) for path, source in sources.items()}


def _meanings(index: Index) -> list[int]:
    """For each mention, the first one that means the same."""
    first: dict[Name | None, int] = {None: -1}
    return [first.setdefault(mention.name, number) for number, mention in enumerate(index.mentions)]


def _clashes(index: Index) -> list[int]:
    """Reports, constraints and terms are not looked up, but the names within each kind must differ too."""
    groups: defaultdict[tuple[object, ...], set[Name]] = defaultdict(set)
    for name in (one.name for one in index.mentions):
        if name and name.kind in ("report", "var", "constraint", "term"):
            groups[name.owner, name.text, "report" if name.kind == "var" else name.kind].add(name)
    return sorted(map(len, groups.values()))
