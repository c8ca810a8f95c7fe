"""A spec's title and description, from the comment that it begins with."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from itertools import dropwhile, takewhile
from pathlib import Path
from typing import TYPE_CHECKING

from evdsl.diagnostics import Source

if TYPE_CHECKING:
    from evdsl.ir.result import Result

# A first line up to this long is a title even without a full stop. A longer one is a sentence that was wrapped.
_SHORT_LINE = 80
_ABBREVIATIONS = ("al", r"e\.g", r"i\.e", "vs", "St", "Mt", "Dr", "No", "Fig")
_SENTENCE_END = re.compile("".join(rf"(?<!\b{word})" for word in _ABBREVIATIONS) + r"(?:\.|(?<=[?!]))(?: |$)|。")


def titled(result: Result, spec: Source, values: Mapping[str, object]) -> Result:
    """The result with its spec's title and description, and a note of the values that were replaced."""
    file, (title, description) = Path(spec.name).name, opening(spec.text)
    replaced = ", ".join(
        f"{name} = {value}" if isinstance(value, str | int | float) else f"{name} replaced"
        for name, value in values.items()
    )
    origin = f"{file}, with {replaced}" if replaced else file
    return replace(result, title=title or file, description=description, origin=origin)


def opening(spec: str) -> tuple[str, str]:
    """The first sentence or line, and the rest, with a line for each paragraph. A blank line ends the comment."""
    lines = dropwhile(lambda line: not line or line.startswith("#!"), map(str.strip, spec.splitlines()))
    # A rule of dashes or stars counts as an empty line.
    comment = [line.strip("# \t") if re.search(r"[^\W_]", line) else "" for line in takewhile(_is_comment, lines)]
    first, *others = ([*part.split("\n")] for part in re.split(r"\n{2,}", "\n".join(comment).strip()))
    line, following = first[0], "".join(first[1:2])
    goes_on = len(line) > _SHORT_LINE or line.endswith((",", ":")) or following[:1].islower()
    sentences, later = (first, []) if goes_on else ([line], first[1:])
    title, *rest = _SENTENCE_END.split(" ".join(sentences), maxsplit=1)
    paragraphs = (" ".join(part).strip() for part in ([*rest, *later], *others))
    return title, "\n".join(filter(None, paragraphs))


def _is_comment(line: str) -> bool:
    return line.startswith("#")
