"""Places in source text, and the located messages that point at them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path


@dataclass(frozen=True, eq=False)
class Source:
    """A spec, a data file or a flag. Its line ends are all line feeds; a binary file has no text."""

    name: str
    text: str = field(default="", repr=False)
    folder: Path = Path()
    library: bool = False

    @cached_property
    def lines(self) -> list[str]:
        return self.text.split("\n")


@dataclass(slots=True, unsafe_hash=True)
class Span:
    """A stretch of a source, counted from 1, with the end column left out.

    `via` is the statement that made the component instance which this text was expanded for. A span never changes; it
    is not frozen only because that would make it four times as slow to create, and a spec has one for every word.
    """

    source: Source
    line: int
    column: int
    end_line: int
    end_column: int
    via: Span | None = None

    def __reduce__(self) -> tuple[type[Span], tuple[object, ...]]:
        # Quicker to load than a state for each slot.
        return Span, (self.source, self.line, self.column, self.end_line, self.end_column, self.via)

    @property
    def text(self) -> str:
        lines = self.source.lines[self.line - 1 : self.end_line]
        if not lines:
            return ""
        lines[-1] = lines[-1][: self.end_column - 1]
        lines[0] = lines[0][self.column - 1 :]
        return " ".join(" ".join(lines).split())

    @property
    def brief(self) -> str:
        text = self.text
        return text if len(text) <= 60 else f"{text[:57]}..."

    @property
    def place(self) -> str:
        return f"{Path(self.source.name).name}:{self.line}"

    @property
    def user_span(self) -> Span:
        """The nearest place that the user wrote, for text that lies in the library."""
        return self.via.user_span if self.source.library and self.via else self

    def to(self, last: Span) -> Span:
        return Span(self.source, self.line, self.column, last.end_line, last.end_column, self.via)


@dataclass(frozen=True)
class Diagnostic:
    """Cause, place and remedy. `labels` mark parts of the place, or further places."""

    message: str
    span: Span | None = None
    help: str = ""
    labels: tuple[tuple[Span, str], ...] = ()

    def for_user(self) -> Diagnostic:
        """Point first at the user's own line, and name the instance that a component's line was expanded for."""
        if self.span is None or self.span.via is None:
            return self
        if self.span.source.library:
            return replace(self, span=self.span.user_span, labels=(*self.labels, (self.span, "in the library")))
        return replace(self, labels=(*self.labels, (self.span.via, "in this instance")))

    def __str__(self) -> str:
        place = f"{self.span.source.name}:{self.span.line}:{self.span.column}: " if self.span else ""
        return place + self.message + (f" ({self.help})" if self.help else "")


class SpecError(Exception):
    """The spec, its data or a flag is wrong."""

    def __init__(
        self, message: str, span: Span | None = None, help: str = "", labels: Iterable[tuple[Span, str]] = ()
    ) -> None:
        super().__init__(message)
        self.diagnostics: tuple[Diagnostic, ...] = (Diagnostic(message, span, help, tuple(labels)).for_user(),)

    @classmethod
    def of(cls, diagnostics: Iterable[Diagnostic]) -> SpecError:
        """One error for many faults, each told once."""
        error = cls("")
        error.diagnostics = tuple({str(diagnostic): diagnostic for diagnostic in diagnostics}.values())
        return error

    def __str__(self) -> str:
        return "\n".join(map(str, self.diagnostics))


class SolverError(Exception):
    """A solver failed on a spec that is sound."""


def nearest(name: str, known: Iterable[str]) -> str:
    """A hint that names the closest known word, or "" where none is close."""
    from difflib import get_close_matches

    by_lower_case = {word.lower(): word for word in known}
    close = get_close_matches(name.lower(), by_lower_case, n=1)
    return f"did you mean `{by_lower_case[close[0]]}`?" if close else ""


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"
