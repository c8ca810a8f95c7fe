"""Colours for specs: one list of patterns, as a Pygments lexer and as a TextMate grammar.

    python -m evdsl.editing.highlighting > evdsl/editing/vscode/evdsl.tmLanguage.json

The patterns are written in what Python's and Oniguruma's regular expressions have in common.
"""

import json
from collections.abc import Iterable
from typing import Any, ClassVar

from pygments.lexer import RegexLexer, bygroups
from pygments.token import Comment, Keyword, Name, Number, Operator, Punctuation, String, Whitespace

from evdsl.editing import words


def _any(texts: Iterable[str]) -> str:
    return rf"(?:{'|'.join(texts)})\b"


_NAME = r"[^\W\d]\w*"
_INFIX = _any((*words.CONTROL, *words.OPERATORS))
_FACTOR = rf"(?:%|{_NAME}\b(?![(\[]|\.[^\W\d]))(?:\^-?\d+(?:\.\d+)?)?"
_UNIT = rf"(?:{_FACTOR}|1)(?:[*/](?:{_FACTOR}|\({_FACTOR}(?:[*/]{_FACTOR})*\)))*"
_DIGITS = r"(?:\b[0-9]+(?:_[0-9]+)*(?:\.[0-9]+)?|(?<!\.)\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
# As in the grammar, a word after a number is its unit, unless it is a keyword or starts the next entry.
_NO_KEYWORD = rf"(?!1|{_INFIX}|{_any(word for word in words.STATEMENTS if word != 'var')}|var[ \t]+[^\W\d])"
_NO_ENTRY = r'(?![ \t]*(?:=(?!=)|\+=|:(?!\s*")))'
_INDEX = r"\[(?:[^\[\]\n]|\[[^\[\]\n]*\])*\]"
_TYPED = _any(("param", "var", "let", "report", "random", "input", "port"))
_DECLARING = _any(("set", "param", "table", "var", "let", "constraint", "report", "random", "input", "port"))

# Each kind of word, with its Pygments token and its TextMate scope.
_KINDS: dict[str, tuple[Any, str]] = {
    "comment": (Comment.Single, "comment.line.number-sign"),
    "string": (String.Double, "string.quoted.double"),
    "statement": (Keyword.Declaration, "keyword.other"),
    "control": (Keyword, "keyword.control"),
    "word": (Operator.Word, "keyword.control.operator"),
    "constant": (Keyword.Constant, "constant.language"),
    "number": (Number, "constant.numeric"),
    "unit": (Keyword.Type, "support.type.unit"),
    "component": (Name.Class, "entity.name.type"),
    "declared": (Name.Variable, "variable.other.declaration"),
    "function": (Name.Builtin, "support.function"),
    "name": (Name, "variable.other"),
    "operator": (Operator, "keyword.operator"),
    "punctuation": (Punctuation, "punctuation"),
    "space": (Whitespace, ""),
}
# A pattern, and the kind of each of its groups. The first that matches counts.
_Rule = tuple[str, tuple[str, ...]]
_ANNOTATION: _Rule = (rf"(:)([ \t]*)({_UNIT})", ("punctuation", "space", "unit"))
_RULES: list[_Rule] = [
    (r"(#.*)", ("comment",)),
    (r'("(?:[^"\\\n]|\\.)*"?)', ("string",)),
    (rf"({_DIGITS})(?:([ \t]*){_NO_KEYWORD}({_UNIT}){_NO_ENTRY})?", ("number", "space", "unit")),
    (rf"\b(component)([ \t]+)({_NAME})", ("statement", "space", "component")),
    (rf"\b({_DECLARING})([ \t]+)(?!{_INFIX})({_NAME})", ("statement", "space", "declared")),
    (
        rf"\b(m(?:in|ax)imize)([ \t]+)(in)([ \t]+)({_UNIT})",
        ("statement", "space", "word", "space", "unit"),
    ),
    # No word is reserved, so these are keywords only where a name is unlikely.
    (rf"\b({_any(words.STATEMENTS)})(?![ \t]*[=:,*/<>)\]}}]|[.\[])", ("statement",)),
    (rf"\b(weight)(?=[ \t]+(?!{_INFIX})[^\W\d])", ("statement",)),
    (r"\b(key)(?=\s*\()", ("statement",)),
    (rf"\b({_any(words.CONTROL)})", ("control",)),
    (rf"\b({_any(words.OPERATORS)})", ("word",)),
    (rf"\b({_any(words.CONSTANTS)})", ("constant",)),
    (rf"({_NAME})([ \t]+)(?!{_INFIX})({_NAME})(?=[ \t]*\{{)", ("component", "space", "declared")),
    (rf"({_NAME})(?=\s*\()", ("function",)),
    (rf"({_NAME})", ("name",)),
    (r"(\.\.|\?\?|[+<>=!]=|[-+*/^<>=~?])", ("operator",)),
    (rf"(\.)({_NAME})", ("punctuation", "name")),
    (r"([()\[\]{},:.])", ("punctuation",)),
]
# In the head of a declaration or table, a colon is followed by a unit. Each has its start and its end.
_HEADS = {
    "declaration": (rf"\b(?={_TYPED}[ \t]+{_NAME}[ \t]*(?:{_INDEX})?[ \t]*:)", rf"{_ANNOTATION[0]}|$"),
    "table": (rf"\b(?=table[ \t]+{_NAME})", rf"(?==|^{_any(word for word in words.STATEMENTS if word != 'table')})"),
}


def _for_pygments(rules: Iterable[_Rule]) -> list[Any]:
    found = [(pattern, bygroups(*(_KINDS[kind][0] for kind in kinds))) for pattern, kinds in rules]
    return [*found, (r"[^\S\n]+|\n|[\ufeff\u200b]", Whitespace)]


class EvdslLexer(RegexLexer):  # type: ignore[misc]
    """For evdsl's specs."""

    name = "evdsl"
    aliases: ClassVar[list[str]] = ["evdsl", "ev"]
    filenames: ClassVar[list[str]] = ["*.ev"]
    mimetypes: ClassVar[list[str]] = ["text/x-evdsl"]
    tokens: ClassVar[dict[str, list[Any]]] = {
        "root": [
            (r'"""[\s\S]*?(?:"""|\Z)', String.Heredoc),
            *((start, Whitespace, head) for head, (start, _) in _HEADS.items()),
            *_for_pygments(_RULES),
        ],
        "declaration": [(_HEADS["declaration"][1], _for_pygments([_ANNOTATION])[0][1], "#pop"), *_for_pygments(_RULES)],
        "table": [(_HEADS["table"][1], Whitespace, "#pop"), *_for_pygments([_ANNOTATION, *_RULES])],
    }


def textmate_grammar() -> str:
    def captures(kinds: Iterable[str]) -> dict[str, Any]:
        return {str(at): {"name": f"{_KINDS[kind][1]}.evdsl"} for at, kind in enumerate(kinds, 1) if kind != "space"}

    def matching(rule: _Rule) -> dict[str, Any]:
        return {"match": rule[0], "captures": captures(rule[1])}

    common = {"include": "#words"}
    declaration, table = ({"begin": start, "end": end} for start, end in _HEADS.values())
    grammar = {
        "comment": "Written by `python -m evdsl.editing.highlighting`.",
        "name": "evdsl",
        "scopeName": "source.evdsl",
        "fileTypes": ["ev"],
        "patterns": [
            {"begin": '"""', "end": '"""', "name": "string.quoted.triple.evdsl"},
            {**declaration, "endCaptures": captures(_ANNOTATION[1]), "patterns": [common]},
            {**table, "patterns": [matching(_ANNOTATION), common]},
            common,
        ],
        "repository": {"words": {"patterns": list(map(matching, _RULES))}},
    }
    return json.dumps(grammar, indent=2)


if __name__ == "__main__":
    print(textmate_grammar())
