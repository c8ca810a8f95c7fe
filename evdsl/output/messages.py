"""Diagnostics for people: the cause, then the place with its source line, then the remedy."""

from collections.abc import Iterator, Sequence

from rich.cells import cell_len
from rich.text import Text

from evdsl.diagnostics import Diagnostic, Span, counted
from evdsl.output.render import plain
from evdsl.output.text import printable

Label = tuple[Span, str]

MOST_SHOWN = 50
LINE_WIDTH = 120
_MARGIN = 20
_STYLES = {
    "warning": "bold yellow",
    "note": "bold cyan",
    **dict.fromkeys(("error", "conflict", "unbounded"), "bold red"),
}


def messages(diagnostics: Sequence[Diagnostic], severity: str) -> Iterator[Text]:
    """Each diagnostic under a word such as "error" or "note", with an empty line between them."""
    for position, diagnostic in enumerate(diagnostics[:MOST_SHOWN]):
        if position:
            yield Text()
        yield from _message(diagnostic, severity)
    if len(diagnostics) > MOST_SHOWN:
        yield Text(f"\n... and {counted(len(diagnostics) - MOST_SHOWN, f'more {severity}')}; --json lists them all")


def _message(diagnostic: Diagnostic, severity: str) -> Iterator[Text]:
    yield Text.assemble((f"{severity}: ", _STYLES[severity]), plain(diagnostic.message))
    places = _places(diagnostic)
    gutter = 1 + max((len(str(place[0][0].line)) for place in places), default=0)
    for position, labels in enumerate(places):
        span = diagnostic.span if position == 0 and diagnostic.span else labels[0][0]
        where = ":".join([span.source.name, *(str(count) for count in (span.line, span.column) if count > 0)])
        arrow = f"{'':{gutter}}{':::' if position else '-->'} {where}"
        if span.source.text and 0 < span.line <= len(span.source.lines):
            yield plain(arrow)
            yield from _excerpt(labels, gutter, _STYLES[severity])
        else:
            yield plain(arrow + "".join(f" ({text})" for _, text in labels if text))
    if diagnostic.help:
        yield Text.assemble(("help: ", "bold"), plain(diagnostic.help))


def _places(diagnostic: Diagnostic) -> list[list[Label]]:
    """Labels grouped by the stretch of a line that can show them, the diagnostic's own place first."""
    own = diagnostic.span
    places: list[list[Label]] = [[(own, "")]] if own else []
    for label in diagnostic.labels:
        place = next((place for place in places if all(_near(label[0], span) for span, _ in place)), None)
        if place is None:
            places.append([label])
        else:
            place.append(label)
    # Labels on parts of the place say more than one mark under all of it.
    if own and any(span.column < _end(own) and own.column < _end(span) for span, _ in places[0][1:]):
        del places[0][0]
    return places


def _near(one: Span, other: Span) -> bool:
    if (one.source.name, one.source.text, one.line) != (other.source.name, other.source.text, other.line):
        return False
    return len(_line(one)) <= LINE_WIDTH or abs(one.column - other.column) < LINE_WIDTH - 2 * _MARGIN


def _line(span: Span) -> str:
    return "".join(span.source.lines[span.line - 1 : span.line])


def _end(span: Span) -> int:
    end = span.end_column if span.end_line == span.line else len(_line(span).rstrip()) + 1
    return max(end, span.column + 1)


def _shown(text: str) -> str:
    return printable(text.replace("\t", "    "))


def _excerpt(labels: list[Label], gutter: int, style: str) -> Iterator[Text]:
    labels = sorted(labels, key=lambda label: label[0].column)
    first = labels[0][0]
    line = _line(first)
    start = 0 if len(line) <= LINE_WIDTH else max(0, min(first.column - 1 - _MARGIN, len(line) - LINE_WIDTH))
    window = line[start : start + LINE_WIDTH]
    lead = "..." if start else ""

    def cell(column: int) -> int:
        return len(lead) + cell_len(_shown(window[: max(0, column - 1 - start)]))

    carets = ""
    for span, _ in labels:
        carets = carets.ljust(cell(span.column)).ljust(max(cell(_end(span)), cell(span.column) + 1), "^")
    waiting = [(cell(span.column), text) for span, text in labels if text]
    if labels[-1][1] and max(_end(span) for span, _ in labels) == _end(labels[-1][0]):
        carets += f" {waiting.pop()[1]}"
    rows = [carets]
    while waiting:
        column, text = waiting.pop()
        stems = {other for other, _ in waiting}
        rows.append("".join("|" if k in stems else " " for k in range(column)) + text)

    bar = f"{'':{gutter}} |"
    yield Text(bar)
    yield Text(f"{first.line:{gutter}} | {lead}{_shown(window)}{'...' if start + LINE_WIDTH < len(line) else ''}")
    for row in rows:
        yield Text.assemble(f"{bar} ", plain(row, style))
