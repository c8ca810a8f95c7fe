"""What may be written at the cursor. The statement there is unfinished, so its text is read, and not its tree."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass

from evdsl import plugins
from evdsl.editing import words
from evdsl.editing.descriptions import comment, signature
from evdsl.editing.names import Index, Name, member
from evdsl.editing.recovery import is_prose, masked
from evdsl.ir.unit_names import COMMON, CURRENCIES
from evdsl.semantics.functions import LAWS, function_names
from evdsl.semantics.goals import SOLVE_FIELDS
from evdsl.syntax.tree import COMMON_FIELDS

_UNITS = (*COMMON, "kvar", "Mvar", "pu", "V", "g", "t", "L", "week", "year", *sorted(CURRENCIES))
_STATEMENT = re.compile(rf"(?m)(?:^|\{{)[ \t]*(?:then\s+)?({'|'.join(words.STATEMENTS)})\b(?![ \t]*[=:])")
_DOTTED = re.compile(r"(?<!\w)(?<![^.]\.)([^\W\d]\w*(?:\.[^\W\d]\w*)*)\.$")
_UNIT_SO_FAR = r"(?:[\w%^]+[*/]\(?)*"
_AFTER_NUMBER = re.compile(rf"(?<!\w)\d[\d_]*(?:\.\d+)?[ \t]*{_UNIT_SO_FAR}$")
_ANNOTATION = re.compile(rf"\w+\s+\w+\s*(?:\[.*\])?\s*:\s*{_UNIT_SO_FAR}", re.DOTALL)
_PATTERN = re.compile(r"(?:\bfor\b|[\[,])\s*(\w+|\([^()]*\))\s*in\b")
_UNFINISHED = re.compile(rf"(?:[-+*/^=<>:~?.(\[]|\b(?:{'|'.join((*words.CONTROL, *words.OPERATORS))}))\s*$")
_TABLE_SOURCE = re.compile(r'[^="]*=\s*(?:"""\s*(?P<header>[^\n]*)|(?:file\(\s*)?"(?P<path>[^"\n]+)")')
# The cursor's statement is looked for in this many characters around it, and a file's header in as many bytes.
_NEARBY = 5_000


@dataclass(frozen=True)
class Offer:
    """`kind` is that of a `Name`, or `keyword`, `unit` or `function`."""

    text: str
    kind: str
    detail: str = ""
    comment: str = ""


def completions(index: Index, line: int, column: int) -> list[Offer]:
    """The editor filters these by what has been typed of the word."""
    lines, text = index.source.lines, index.source.text
    cursor = sum(len(one) + 1 for one in lines[: line - 1]) + column - 1
    if is_prose(text[:cursor]):
        return []
    start = cursor - len(re.split(r"[^\w]", text[max(cursor - _NEARBY, 0) : cursor])[-1].lstrip("0123456789_"))
    code = masked(text)
    offers = _offers(index, line, code[max(start - _NEARBY, 0) : start], code[cursor:][:_NEARBY], text[cursor:])
    return list({offer.text: offer for offer in reversed(list(offers))}.values())[::-1]


def _offers(index: Index, line: int, before: str, after: str, rest: str) -> Iterator[Offer]:
    visible = index.visible(line)
    if dotted := _DOTTED.search(before):
        head, *path = dotted[1].split(".")
        owner = member(visible.get(head), path)
        yield from _named(owner.members.values() if owner else (), index)
        return
    starts = list(_STATEMENT.finditer(before))
    keyword, statement = (starts[-1][1], before[starts[-1].start(1) :]) if starts else ("", before)
    opening = _open_bracket(before)
    header = before[:opening].rpartition("\n")[2] if opening is not None and before[opening] == "{" else ""
    in_body = opening is None or re.search(r"\b(?:component\s+\w+|else|on_demand)\s*$|\bwhen\b[^{]*$", header)
    at_entry = not before or (re.search(r"[{,]\s*$|\n[ \t]*$", before) and not _UNFINISHED.search(before))
    in_table = keyword == "table" and "=" not in statement and opening is not None

    if _AFTER_NUMBER.search(before) or re.search(rf"imize\s+in\s+{_UNIT_SO_FAR}$", before):
        yield from _plain(_UNITS, "unit")
        yield from _plain((*words.CONTROL, *words.OPERATORS), "keyword")
        if before[-1] not in "*/(":
            return
    if (in_table and not at_entry and ":" in statement) or (keyword != "constraint" and _is_annotation(statement)):
        yield from _annotations(keyword, index)
    elif in_table:
        yield from _plain(_headings(index, rest), "column")
    elif keyword == "random" and re.search(r"~\s*$", before):
        yield from (Offer(law, "function", f"{law}({', '.join(parts)})") for law, parts in LAWS.items())
    elif at_entry and in_body:
        yield from _plain(words.STATEMENTS, "keyword")
        yield from _components(index)
        yield from _named((name for name in visible.values() if name.kind in ("port", "instance", "input")), index)
    elif at_entry and opening is not None and (fields := _fields(header, index)) is not None:
        given = re.findall(r"(\w+)\s*(?:\[[^=]*\])?\s*=(?!=)", before[opening:] + re.split(r"[{}]", after)[0][1:])
        yield from (offer for offer in fields if offer.text not in given)
    elif not re.fullmatch(r"(?!require|when|scenarios)\w+[ \t]+", statement):
        following = _STATEMENT.search(after, 1)
        for pattern in _PATTERN.findall(statement + after[: following.start() if following else None]):
            yield from _plain(re.findall(r"[^\W\d]\w*", pattern), "index")
        yield from _named(visible.values(), index)
        yield from _plain(sorted({"file", "rows", *plugins.reader_names()}) if keyword == "table" else (), "function")
        yield from _plain(function_names(), "function")
        yield from _plain((*words.CONTROL, *words.OPERATORS, *words.CONSTANTS), "keyword")


def _is_annotation(statement: str) -> bool:
    return bool(_ANNOTATION.fullmatch(statement)) and not statement.startswith(("minimize", "maximize", "require"))


def _open_bracket(code: str) -> int | None:
    """The place of the innermost bracket that is still open."""
    depth = 0
    for position in range(len(code) - 1, -1, -1):
        depth += (code[position] in ")]}") - (code[position] in "([{")
        if depth < 0:
            return position
    return None


def _fields(header: str, index: Index) -> list[Offer] | None:
    if re.search(r"\bsolve\s*$", header):
        return list(_plain(SOLVE_FIELDS, "input"))
    instance = re.search(r"(\w+)\s+\w+\s*$", header)
    component = index.component(instance[1]) if instance else None
    if component is None:
        return None
    common = [name for name in COMMON_FIELDS if name not in component.inputs]
    return [*_named(component.inputs.values(), index), *_plain(common, "input")]


def _annotations(keyword: str, index: Index) -> Iterator[Offer]:
    kinds = {"var": ("binary", "integer"), "input": ("text", "datetime", "set", "members")}.get(
        keyword, ("text", "datetime")
    )
    yield from _plain(kinds, "keyword")
    yield from _plain(_UNITS, "unit")
    yield from _components(index) if keyword == "input" else ()


def _headings(index: Index, rest: str) -> list[str]:
    """The names in the first line of the table's source. The rest of a file is not read."""
    source = _TABLE_SOURCE.match(rest)
    header = (source["header"] or "") if source else ""
    if source and source["path"]:
        path = index.source.folder / source["path"]
        with suppress(OSError, ValueError):
            if path.is_file() and path.suffix.lower() in (".csv", ".tsv", ".txt"):
                with path.open(encoding="utf-8-sig", errors="replace") as file:
                    header = file.readline(_NEARBY)
    names = (re.sub(r"[\[(].*", "", cell).strip('" \n') for cell in re.split(r"[,;\t|]", header))
    return [name for name in names if name.isidentifier()]


def _components(index: Index) -> Iterator[Offer]:
    yield from _named(index.components.values(), index)
    yield from _plain(plugins.components(), "component")


def _plain(texts: Iterable[str], kind: str) -> Iterator[Offer]:
    return (Offer(text, kind) for text in texts)


def _named(names: Iterable[Name], index: Index) -> Iterator[Offer]:
    return (Offer(name.text, name.kind, signature(name), comment(name, index)) for name in names)
