"""`evdsl help`"""

import shutil
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING

from evdsl import plugins
from evdsl.commands.app import COMMANDS, dispatch
from evdsl.commands.response import Code, Response
from evdsl.commands.run import Run
from evdsl.commands.source import ComponentName, Json, listing
from evdsl.output.text import printable

if TYPE_CHECKING:
    from evdsl.editing.interface import Interface

_NARROWEST, _WIDEST = 40, 100
_COMMON = (
    "Every component also takes `columns`, which maps your headings to its own, and `ignore`, the headings to skip."
)


def command(run: Run, component: ComponentName = None, json: Json = False) -> Response:
    """Describe a library component: its fields, columns and offers. With no name, list the components."""
    if component is None:
        return listing("describe one: evdsl help NAME", "for the commands: evdsl --help, or evdsl COMMAND --help")
    name = component.removesuffix(".ev")
    if (found := plugins.component(name)) is None:
        if name in COMMANDS:
            return dispatch([name, "--help"], run)
        raise plugins.unknown("component", name, plugins.components(), None)
    from evdsl.editing.interface import interface_of
    from evdsl.semantics.library import library_template

    template = library_template(name)
    assert template is not None
    interface, inner = interface_of(template.definition), found.hooks is None
    return Response(
        Code.DONE,
        lambda: {"component": name, "family": found.family, "inner": inner, **asdict(interface)},
        lambda: list(_page(name, interface, inner)),
    )


def _page(name: str, interface: "Interface", inner: bool) -> Iterator[str]:
    yield from _wrapped(f"{name}: {interface.description}" if interface.description else name)
    if inner:
        yield from _wrapped("This is an inner part of another component, and may change between releases.")
    if interface.fields:
        yield from ("", "Fields")
    for field in interface.fields:
        default = "needed" if field.default is None else f"default: {field.default}"
        yield from _entry(field.name, field.indices, [field.unit, default], field.meaning)
    with_files = [field for field in interface.fields if field.columns]
    for field in with_files:
        yield from ("", f"Columns of `{field.name}`")
        for column in field.columns:
            yield from _entry(column.name, [], [column.unit], column.meaning)
    if with_files:
        yield from ("", *_wrapped(_COMMON))
    if interface.offers:
        yield from ("", "Offers")
    for offer in interface.offers:
        yield from _entry(offer.name, offer.indices, [offer.unit, offer.kind], offer.meaning)
    yield from ("", f"its model: evdsl source {name}")


def _entry(name: str, indices: Sequence[str], notes: Sequence[str], meaning: str) -> Iterator[str]:
    head = f"{name}[{', '.join(indices)}]" if indices else name
    said = "; ".join(filter(None, notes))
    yield from _wrapped(f"{head}  ({said})" if said else head, 2, 4)
    yield from _wrapped(meaning, 6, 6)


def _wrapped(text: str, first: int = 0, further: int = 0) -> list[str]:
    width = max(min(shutil.get_terminal_size((_WIDEST, 0)).columns, _WIDEST), _NARROWEST)
    return textwrap.wrap(
        printable(text),
        width,
        initial_indent=" " * first,
        subsequent_indent=" " * further,
        break_long_words=False,
        break_on_hyphens=False,
    )
