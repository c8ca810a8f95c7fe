"""The words of an OpenDSS script: its statements, their parameters, and the names that the engine knows."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

from evdsl.diagnostics import Source, Span, SpecError
from evdsl.library.feeder.network import engine_module

_CLOSING = {"(": ")", "[": "]", "{": "}", '"': '"', "'": "'"}
# A quoted value that is not closed runs to the end of the line, as it does in the engine.
_TOKEN = re.compile(
    r"""[ \t,]* (?: (!|//|$)
    | ( \([^)]*\)? | \[[^\]]*\]? | \{[^}]*\}? | "[^"]*"? | '[^']*'? | (?:[^ \t,=!/]|/(?!/))+ | (?==) ) [ \t]* (=?) )""",
    re.VERBOSE,
)
_CONTROL = re.compile(r"[\x00-\x08\x0a-\x1f\x7f]")


class Parameter(NamedTuple):
    """`name` is in lower case, or "" for a value that goes by its position. `quote` is what opened the value."""

    name: str
    value: str
    quote: str = ""

    @property
    def written(self) -> str:
        return f"{self.quote}{self.value}{_CLOSING.get(self.quote, '')}"


def statements(source: Source) -> Iterator[tuple[list[Parameter], Span]]:
    """Each line that has more than comments."""
    in_comment = False
    for number, line in enumerate(source.lines, 1):
        line = line.rstrip(" \t\x0c\x1a")
        if in_comment or line.lstrip().startswith("/*"):
            in_comment = "*/" not in line
        elif line:
            span = Span(source, number, 1, number, len(line) + 1)
            if found := parameters(line, span):
                yield found, span


def parameters(text: str, span: Span) -> list[Parameter]:
    found, name = [], ""
    if text.lstrip().startswith("~"):
        text = text.replace("~", "~ ", 1)
    for token in _TOKEN.finditer(text):
        if token[1] is not None:
            break
        word, quote = token[2], token[2][:1] if token[2][:1] in _CLOSING else ""
        word = word[1:].removesuffix(_CLOSING[quote]) if quote else word
        if _CONTROL.search(word):
            raise SpecError("this line has a control character", span)
        if token[3] and (name or not word):
            raise SpecError("this line has a `=` that doesn't stand between a name and a value", span)
        if token[3]:
            name = word.lower()
        else:
            found.append(Parameter(name, word, quote))
            name = ""
    return found


@dataclass(frozen=True, eq=False)
class Vocabulary:
    """The engine's names, in lower case and in its own order, which decides what an abbreviation means."""

    commands: tuple[str, ...]
    options: tuple[str, ...]
    properties: dict[str, tuple[str, ...]]


@cache
def full_name(word: str, names: Sequence[str]) -> str | None:
    return word if word in names else next((name for name in names if word and name.startswith(word)), None)


def new_engine() -> Any:
    """An engine of its own, which changes no folder and starts no program."""
    engine = engine_module("dss", "dss-python", "opendss").DSS.NewContext()
    engine.AllowChangeDir = engine.AllowEditor = engine.AllowDOScmd = engine.AllowForms = False
    return engine


def engine_error() -> type[Exception]:
    error: type[Exception] = engine_module("dss", "dss-python", "opendss").DSSException
    return error


@cache
def vocabulary() -> Vocabulary:
    engine = new_engine()
    engine.Text.Command = "new circuit.names"
    properties = {}
    for kind in map(str.lower, engine.Classes):
        # A control without the element that it controls is an error, but is made all the same.
        with suppress(engine_error()):
            engine.Text.Command = f"new {kind}.{kind}"
        element = engine.ActiveCircuit.ActiveDSSElement
        if element.Name.lower() == f"{kind}.{kind}":
            properties[kind] = tuple(map(str.lower, element.AllPropertyNames))
    listed = engine.Executive
    commands = tuple(listed.Command(k + 1).lower() for k in range(listed.NumCommands))
    return Vocabulary(commands, tuple(listed.Option(k + 1).lower() for k in range(listed.NumOptions)), properties)
