"""What is said of a name, under the pointer or in a list of completions."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from evdsl.diagnostics import Span
from evdsl.editing.names import Index, Mention, Name
from evdsl.editing.recovery import masked
from evdsl.syntax import tree

# The units that the compiler worked out: by full name, and by `component:member`.
Units = Mapping[str, str]
_LONGEST_VALUE = 80


def signature(name: Name) -> str:
    """A declaration on one line, without any long value."""
    match node := name.statement:
        case tree.Declaration():
            head = f"{name.kind} {name.text}{'?' * (node.keyword == 'optional')}"
            head += code(node.clause.span) if node.clause else ""
            if name.kind == "column" and name.owner and isinstance(table := name.owner.statement, tree.Table):
                head = (
                    f"column {table.name.text}.{name.text}[{', '.join(key.name.text for key in table.keys) or 'row'}]"
                )
            head += f": {node.annotation.text}" if node.annotation else ""
            whole = code(node.span)
            return whole if whole.startswith(f"{name.kind} ") and len(whole) - len(head) <= _LONGEST_VALUE else head
        case tree.Table():
            keys = f" key ({', '.join(key.name.text for key in node.keys)})" if node.keys else ""
            return f"table {name.text}{keys} {{ {', '.join(code(column.span) for column in node.columns)} }}"
        case tree.Instance():
            return f"{node.component.text} {name.text}"
        case tree.Generator():
            return code(node.span)
    return f"component {name.text}"


def comment(name: Name, index: Index) -> str:
    """The comments right above a declaration, and the one beside it."""
    span = name.statement.span
    if name.kind == "index":
        return ""
    lines = index.sources.get(span.source.name, span.source).lines
    return " ".join(line.lstrip("# ") for line in comment_lines(span, lines, name.kind in ("column", "key")))


def comment_lines(span: Span, lines: Sequence[str], shares_line: bool = False) -> list[str]:
    """Each starts with its `#`. With `shares_line`, the comment beside it counts only if it starts its line."""
    first = span.line - 1
    starts_line = not lines[first][: span.column - 1].strip()
    while starts_line and first > 0 and lines[first - 1].lstrip().startswith("#"):
        first -= 1
    found = list(lines[first : span.line - 1])
    after = lines[span.end_line - 1][span.end_column - 1 :].lstrip(" \t,")
    if after.startswith("#") and (starts_line or not shares_line):
        found.append(after)
    elif span.end_line > span.line and starts_line:
        found += re.findall(r'^[^"#]*(#.*)', lines[span.line - 1])
    return [line.strip() for line in found]


def hover(mention: Mention, index: Index, units: Units) -> str:
    """In Markdown."""
    name = mention.name
    assert name is not None
    parts = [f"```evdsl\n{signature(name)}\n```"]
    inside = f"{name.owner.text}:{name.text}" if name.owner else name.text
    is_own = name.kind not in ("index", "constraint", "term", "component")
    unit = units.get(inside if name.owner and "." not in mention.path else mention.path, units.get(inside))
    if unit and is_own and not getattr(name.statement, "annotation", None):
        parts.append(f"Unit: `{unit}`")
    component = name if name.kind == "component" else name.like[0] if name.kind == "instance" and name.like else None
    parts.append(comment(name, index))
    if component:
        parts += [comment(component, index)] if component is not name else []
        parts.append(f"Fields: {', '.join(f'`{text}`' for text in component.inputs) or 'none'}")
    if (place := name.places[0]).source.name != index.source.name:
        parts.append(f"From `{Path(place.source.name).name}`" + " in the library" * place.source.library)
    return "\n\n".join(filter(None, parts))


def code(span: Span) -> str:
    """A span's text on one line, without its comments."""
    if not any("#" in line for line in span.source.lines[span.line - 1 : span.end_line]):
        return span.text
    text = "\n".join(span.source.lines[span.line - 1 : span.end_line])
    bare = "".join(letter if mask == '"' else mask for letter, mask in zip(text, masked(text)))
    source = replace(span.source, text=bare)
    return Span(source, 1, span.column, span.end_line - span.line + 1, span.end_column).text
