"""The TNTP formats of the Transportation Networks for Research collection: links, nodes and trips."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from evdsl.data.grid import Grid, TextColumn
from evdsl.data.text import decode_leniently, read_bytes
from evdsl.diagnostics import Source, Span, SpecError, counted

_TAG = re.compile(r"<([^<>]+)>(.*)")
_NODE_HEADER = re.compile(r"~?\s*node(?:_?id)?\s+x\w*\s+y\w*\s*;?", re.IGNORECASE)
_NODE = re.compile(r"\d+(?:\s+[-+]?[\d.]+(?:[eE][-+]?\d+)?){2}\s*;?")
_PAIR = re.compile(r"([^\s:;]+)\s*:\s*([^\s:;]+)\s*(?:;\s*|$|\s)")
_LENGTH_UNIT = re.compile(r"length\s*\((\w+)\)", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Document:
    """A TNTP file, split into its `<TAG>` lines and its body, each with line numbers. `remarks` joins its comments."""

    source: Source
    tags: dict[str, tuple[int, str]]
    body: list[tuple[int, str]]
    remarks: str

    def at(self, line: int) -> Span:
        return Span(self.source, line, 1, line, len(self.source.lines[line - 1].rstrip()) + 1)

    def count(self, tag: str) -> int | None:
        if tag not in self.tags:
            return None
        line, text = self.tags[tag]
        if not re.fullmatch(r"[0-9]{1,7}", text):
            raise SpecError(f"<{tag}> must be a whole number below ten million, not `{text}`", self.at(line))
        return int(text)

    @property
    def length_unit(self) -> str:
        """The unit of the lengths where a header states one, as in `Length (ft)`."""
        return match[1] if (match := _LENGTH_UNIT.search(self.remarks)) else ""

    def links(self) -> Grid:
        grid = self._fields(("tail", "head", "capacity", "length", "time"), self.body)
        stated = self.count("NUMBER OF LINKS")
        if stated is not None and stated != grid.size:
            message = f"the file states {counted(stated, 'link')}, but lists {grid.size:,}"
            raise SpecError(
                message, self.at(self.tags["NUMBER OF LINKS"][0]), "it may be cut short; if not, correct it"
            )
        return grid

    def nodes(self) -> Grid:
        return self._fields(("name", "x", "y"), [row for row in self.body if not _NODE_HEADER.fullmatch(row[1])])

    def trips(self) -> Grid:
        origin = ""
        rows = []
        lines = []
        for line, text in self.body:
            if match := re.fullmatch(r"origin\s+(\S+)", text, re.IGNORECASE):
                origin = match[1]
                continue
            if not origin or _PAIR.sub("", text).strip():
                raise SpecError("expected `Origin 1`, and then entries such as `2 : 100.0;`", self.at(line))
            pairs = _PAIR.findall(text)
            rows += [(origin, *pair) for pair in pairs]
            lines += [line] * len(pairs)
        return self._grid(("origin", "destination", "trips"), rows, lines)

    def _fields(self, header: Sequence[str], body: list[tuple[int, str]]) -> Grid:
        rows = [text.replace(";", " ").split() for _, text in body]
        for (line, _), row in zip(body, rows):
            if len(row) < len(header):
                raise SpecError(f"this line needs {len(header)} values: {', '.join(header)}", self.at(line))
        return self._grid(header, rows, [line for line, _ in body])

    def _grid(self, header: Sequence[str], rows: Sequence[Sequence[str]], lines: list[int]) -> Grid:
        return Grid(
            f"`{self.source.name}`",
            header,
            [TextColumn([row[position] for row in rows]) for position in range(len(header))],
            len(rows),
            lambda row, column: self.at(lines[row]) if row >= 0 else None,
            lambda row: f"line {lines[row]}",
        )


def document_at(path: Path | None) -> Document | None:
    """Parse a TNTP file. None if there is no path, or if the file is in another format."""
    if path is None:
        return None
    content = read_bytes(path)
    start = content[:4096].replace(b"\0", b"").decode("ascii", "ignore")
    lines = [line.strip() for line in start.splitlines() if line.strip()]
    first = next((line for line in lines if not line.startswith("~") or _NODE_HEADER.fullmatch(line)), "")
    tagged = re.search(r"^\s*<(NUMBER OF|END OF METADATA)", start, re.MULTILINE | re.IGNORECASE)
    lists_nodes = _NODE_HEADER.fullmatch(first) or _NODE.fullmatch(first)
    if tagged or (lists_nodes and (first.endswith(";") or path.suffix.lower() == ".tntp")):
        return _parse(content, path)
    return None


@lru_cache(maxsize=2)
def _parse(content: bytes, path: Path) -> Document:
    source, _ = decode_leniently(content, path)
    tags = {}
    body = []
    remarks = []
    for line, written in enumerate(source.lines, 1):
        text, _, remark = written.partition("~")
        remarks.append(remark)
        if match := _TAG.fullmatch(text.strip()):
            tags[" ".join(match[1].upper().split())] = (line, match[2].strip())
        elif text.strip(" \t;"):
            body.append((line, text.strip()))
    return Document(source, tags, body, " ".join([*remarks, tags.get("ORIGINAL HEADER", (0, ""))[1]]))
