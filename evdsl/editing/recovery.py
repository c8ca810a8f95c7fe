"""What can be understood of a half-written spec: its sound statements, and the heads of the others."""

import re
from collections.abc import Iterator
from dataclasses import replace

from evdsl.diagnostics import Source, Span
from evdsl.editing import words
from evdsl.syntax import tree
from evdsl.syntax.parser import parse_lines

# Unlike the grammar's, these strings may lack their end.
_STRING_OR_COMMENT = re.compile(r'""".*?(?:"""|\Z)|"(?:[^"\\\n]|\\.)*"?|#[^\n]*', re.DOTALL)
_START = re.compile(rf"\s*(?!(?:{'|'.join((*words.CONTROL, *words.OPERATORS))})\b)[^\W\d]")
_BLOCK = re.compile(r"\s*(?:component\s+\w+|when\b[^\n]*|on_demand)\s*\{[ \t]*(?=\n|\Z)")
_BLOCK_END = re.compile(r"\s*\}\s*(?:else\b.*)?$")
_NAME = r"[^\W\d]\w*"
_CLAUSE = r"\s*\[(?:[^\[\]]|\[[^\[\]]*\])*\]"
_UNIT = r"[ \t]*:[ \t]*[\w%*/^()-]+"
# So many statements are parsed at once. A batch that fails is halved.
_BATCH = 64
# Each is the start of a statement, with an ending that makes it whole. The most telling come first.
_HEADS = [
    (re.compile(rf"\s*{head}"), ending)
    for head, ending in [
        (rf"table\s+{_NAME}[^={{]*\{{[^{{}}]*\}}", " = 0"),
        (rf"table\s+{_NAME}", " = 0"),
        *(
            (rf"{keyword}\s+{_NAME}{rest}", ending)
            for keyword, ending in [
                ("(?:set|param|let|report|input)", " = 0"),
                ("(?:var|port)", ""),
                ("random", " ~ law()"),
                ("constraint", ": 0"),
            ]
            for rest in (f"(?:{_CLAUSE})?{_UNIT}", _CLAUSE, "")
        ),
        (rf"{_NAME}[ \t]+{_NAME}\s*\{{", "}"),
    ]
]


def masked(text: str) -> str:
    """The text with its comments as spaces, and the insides of its strings as quotes."""
    return _STRING_OR_COMMENT.sub(lambda found: re.sub(".", " " if found[0][0] == "#" else '"', found[0]), text)


def is_prose(before: str) -> bool:
    """Whether a text ends inside a comment or a string."""
    return not masked(f"{before}x").endswith("x")


def recovered(source: Source) -> tuple[list[tree.Node], bool]:
    """The statements, and whether they are the whole spec. Only the places in their spans are then of use."""
    if (statements := parse_lines(source, source.text, 1)) is not None:
        return statements, True
    return list(_Recovery(source).between(0, len(source.lines))), False


class _Recovery:
    """Indentation tells where a statement ends, since brackets may not."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.lines = list(source.lines)
        self.code = masked(source.text).split("\n")

    def between(self, first: int, end: int) -> Iterator[tree.Node]:
        starts: list[int] = []
        for line in range(first, end):
            if _START.match(self.code[line]) and (not starts or self._indent(line) <= self._indent(starts[-1])):
                starts.append(line)
        for first in range(0, len(starts), _BATCH):
            yield from self._halving([*starts[first : first + _BATCH + 1], end][: _BATCH + 1])

    def _indent(self, line: int) -> int:
        return len(self.code[line]) - len(self.code[line].lstrip())

    def _parsed(self, first: int, text: str) -> list[tree.Node] | None:
        return parse_lines(self.source, text, first + 1)

    def _halving(self, edges: list[int]) -> Iterator[tree.Node]:
        first, end = edges[0], edges[-1]
        if (statements := self._parsed(first, "\n".join(self.lines[first:end]))) is not None:
            yield from statements
        elif len(edges) > 2:
            yield from self._halving(edges[: len(edges) // 2 + 1])
            yield from self._halving(edges[len(edges) // 2 :])
        else:
            yield from self._broken(first, end)

    def _broken(self, first: int, end: int) -> Iterator[tree.Node]:
        code = "\n".join(self.code[first:end])
        if block := _BLOCK.match(code):
            for line in range(first + 1, end):
                if self._indent(line) <= self._indent(first) and _BLOCK_END.match(self.code[line]):
                    self.lines[line] = self.code[line] = ""
            body = list(self.between(first + 1, end))
            match self._parsed(first, block[0] + "}"):
                case [tree.Component() as head]:
                    span = Span(self.source, head.span.line, head.span.column, end, len(self.lines[end - 1]) + 1)
                    yield tree.Component(span, head.name, body)
                case _:
                    yield from body
            return
        text = "\n".join(self.lines[first:end])
        for pattern, ending in _HEADS:
            if (found := pattern.match(code)) and (statements := self._parsed(first, text[: found.end()] + ending)):
                # The made-up ending must not be shown as the user's.
                written = found[0].split("\n")
                place = replace(statements[0].span, end_line=first + len(written), end_column=len(written[-1]) + 1)
                yield replace(statements[0], span=place)
                return
