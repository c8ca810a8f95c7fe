"""Syntax errors in the user's words: what was found, what could stand there, and the usual remedies."""

import re
import unicodedata
from dataclasses import dataclass

from evdsl.diagnostics import Diagnostic, Source, Span, SpecError, nearest

STATEMENT_KEYWORDS = (
    *("set", "param", "table", "var", "let", "constraint", "minimize", "maximize", "report", "random"),
    *("scenarios", "solve", "require", "when", "import", "component", "input", "port"),
)
_TOKEN_NAMES = {
    "COLON": "`:`",
    "EQUAL": "`=`",
    "COMMA": "`,`",
    "RPAR": "`)`",
    "RSQB": "`]`",
    "RBRACE": "`}`",
    "LBRACE": "`{`",
    "LSQB": "`[`",
    "LPAR": "`(`",
    "TILDE": "`~`",
    "THEN": "`then`",
    "ELSE": "`else`",
    "KEY": "`key`",
    "UNIT": "a unit",
    "STRING": "a string",
    "NAME": "a name",
    "FUNCTION": "a law such as `normal(0, 1)`",
}
_REPLACEMENTS = {
    **dict.fromkeys("“”„″«»'‘’", '"'),
    **dict.fromkeys("−–—‑‐‒", "-"),
    **dict.fromkeys("×·∙⋅∗", "*"),
    **dict.fromkeys(("≤", "⩽", "≦", "=<", "&lt;="), "<="),
    **dict.fromkeys(("≥", "⩾", "≧", "&gt;="), ">="),
    **dict.fromkeys(("≠", "<>"), "!="),
    **dict.fromkeys(("⇒", "→", "=>", "->", "==>"), "implies"),
    **{"÷": "/", "∈": "in", "∉": "not in", "…": "..", "...": "..", "∪": "union", "∩": "intersect", "∑": "sum"},
    **{"**": "^", "&&": "and", "&": "and", "||": "or", "|": "or", "!": "not", ":=": "=", "//": "#", "∞": "inf"},
    **{"$": "USD", "€": "EUR", "£": "GBP", "&lt;": "<", "&gt;": ">", "&quot;": '"', "/*": "#"},
    **{"∧": "and", "∨": "or", "¬": "not", "√": "sqrt(...)", "∅": "{}", "∖": "except", "⁄": "/", "∕": "/", "⁻": "^-"},
}
_CLOSERS = {"(": ")", "[": "]", "{": "}"}


@dataclass(eq=False)
class Unexpected(Exception):
    """The parser has stopped at the text `found`, which is empty at the end. `expected` has names of terminals."""

    found: str
    line: int
    column: int
    expected: set[str]


def refuse_raised(word: str, span: Span) -> None:
    """Refuse a name with a superscript or fraction. Unicode counts those as letters, so `x²` would be a new name."""
    if match := re.search("[⁰¹²³⁴-⁹]+|[¼-¾⅐-⅞]", word):
        plain = unicodedata.normalize("NFKC", match[0])
        typed = f"({plain.replace('⁄', '/')})" if "⁄" in plain else f"^{plain}"
        raise SpecError(f"unexpected `{match[0]}` in `{word[:40]}`", span, f"write `{typed}` for `{match[0]}`")


def explain(error: Unexpected, source: Source) -> Diagnostic:
    """Reword a syntax error for the user."""
    found, expected = error.found, error.expected
    if found:
        line, column = error.line, error.column
    else:
        filled = [k for k, text in enumerate(source.lines) if text.split("#")[0].strip()] or [0]
        line, column = filled[-1] + 1, len(source.lines[filled[-1]].rstrip()) + 1
    shown = found.split("\n")[0]
    span = Span(source, line, column, line, column + max(len(shown), 1))
    before = "\n".join([*source.lines[: line - 1], source.lines[line - 1][: column - 1]])
    rest = source.lines[line - 1][column - 1 :]

    typo = re.search(r"(?:^|\n)[ \t]*(\w+)[ \t]*(?:\w+[ \t]*)?$", before[-200:])
    if (
        typo
        and found[:1].isascii()
        and "NUMBER" not in expected
        and typo[1] not in STATEMENT_KEYWORDS
        and len(expected) < 6
    ):
        start = source.lines[line - 1].find(typo[1]) + 1
        word = Span(source, line, start, line, start + len(typo[1]))
        hint = nearest(typo[1], STATEMENT_KEYWORDS) or "start it with a keyword such as `param`, `var` or `constraint`"
        return Diagnostic(f"`{typo[1]}` does not start a statement", word, hint)

    what = f"`{shown[:40]}`" if found else "end of the text"
    if len(shown) == 1 and not shown.isascii():
        what += f" ({unicodedata.name(shown, 'an unnamed character').lower()})"
    wanted = _wanted(expected)
    message = f"unexpected {what}" + (f"; expected {wanted}" if wanted else "")
    return Diagnostic(message, span, _number_remedy(before, rest) or _remedy(found, before, rest, expected))


def _wanted(expected: set[str]) -> str:
    if {"NUMBER", "MINUS", "LPAR", "NAME"} <= expected:
        return "a value"
    if "CONSTRAINT" in expected and "MINIMIZE" in expected:
        return "an operator or a new statement" if "PLUS" in expected else "a statement"
    skipped = {"LSQB", "LPAR", "STRING"} if "PLUS" in expected else set()
    skipped |= {"FUNCTION"} if "NAME" in expected else set()
    names = [text for kind, text in _TOKEN_NAMES.items() if kind in expected - skipped]
    names += ["an operator"] if "PLUS" in expected else []
    return " or ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def _number_remedy(before: str, rest: str) -> str:
    """For a number written as in a spreadsheet, at which the parser stopped."""
    line = before.rpartition("\n")[2]
    for match in re.finditer(r"(?<![\w.])\d[\d.]*(?:[,:' ]\d[\d.]*)+", re.sub(r"\s", " ", line + rest)):
        if not match.start() < len(line) < match.end():
            continue
        written = match[0]
        if clock := re.fullmatch(r"(\d{1,2}):(\d\d)(?::(\d\d))?", written):
            parts = [f"{int(part)} {unit}" for part, unit in zip(clock.groups(), ("h", "min", "s")) if part]
            return f"write a time as a duration since midnight: `{' + '.join(parts)}`"
        if re.fullmatch(r"[1-9]\d{0,2}(?:[,' ]\d{3})+(?:\.\d+)?", written):
            grouped = re.sub(r"[,' ]", "_", written)
            return f"group digits with `_`, as in `{grouped}`; the decimal mark is a point"
        if re.fullmatch(r"[\d.]+,\d+", written):
            return f"the decimal mark is a point: `{written.replace('.', '_').replace(',', '.')}`"
    return ""


def _remedy(found: str, before: str, rest: str, expected: set[str]) -> str:
    for written in sorted(_REPLACEMENTS, key=len, reverse=True):
        if found and any((before[len(before) - k :] + rest).startswith(written) for k in range(len(written))):
            return f"write `{_REPLACEMENTS[written]}` for `{written}`"
    if pasted := _pasting_remedy(found, before, rest):
        return pasted
    statement = re.findall(rf"\b({'|'.join(STATEMENT_KEYWORDS)})\b", re.sub(r"#.*", "", before))[-1:]
    if found == "=" and "PLUS" in expected:
        return "to compare two values, write `==`"
    if found == ";":
        return "statements need no semicolons; remove it"
    if found == "%":
        return "for a remainder, write `mod`"
    if found == '"' and (curly := re.search("[“”]", rest)):
        return f'write `"` for `{curly[0]}`'
    if found == '"':
        return 'close the string with `"` on the same line'
    if found == "°":
        return "scales with an offset are not supported; use `K`, or a plain number"
    if "ELSE" in expected and statement == ["constraint"]:
        return "to state a constraint only in some cases, write `[t in T if condition]` or `condition implies ...`"
    if "ELSE" in expected:
        return "`if` gives a value, so it needs both: `if condition then a else b`"
    if found == "for":
        return "put the loop in the name, as in `constraint limit[t in T]: ...`, or inside `sum(... for t in T)`"
    if (found == "if" and "NUMBER" in expected) or (found == "if" and "COLON" not in expected):
        return "write `(if condition then a else b)`, in parentheses inside a larger expression"
    if (statement == ["constraint"] and "COLON" in expected) or before.rstrip().endswith("constraint"):
        return "a constraint has a name and a colon: `constraint limit[t in T]: x[t] <= 5`"
    if statement in (["minimize"], ["maximize"]) and "PLUS" not in expected and "NUMBER" not in expected:
        return f"each term has a name: `{statement[0]} cost: ...`"
    if statement == ["var"] and found in ("=", "==", "<", ">", ","):
        return "bound a variable with `>= low`, `<= high` or `in [low, high]`"
    return _unclosed(before, expected)


def _pasting_remedy(found: str, before: str, rest: str) -> str:
    if len(found) == 1 and unicodedata.category(found) in ("Cf", "Cc"):
        return f"delete this invisible character, U+{ord(found):04X}"
    if len(found) == 1 and not found.isascii() and (plain := unicodedata.normalize("NFKC", found)).isascii():
        return f"write `{plain}` for `{found}`"
    if before.rpartition("\n")[2].strip():
        return ""
    if rest.startswith("```"):
        return "remove the lines of the code fence"
    if rest.startswith("{\\rtf"):
        return "this is a rich-text document; save it as plain text"
    if re.match(rf"(?:\d+[.:|]?|[>•]+)\s+(?:#|(?:{'|'.join(STATEMENT_KEYWORDS)})\b)", rest):
        return "remove the numbers or marks in front of the lines"
    return ""


def _unclosed(before: str, expected: set[str]) -> str:
    if not expected & {"RPAR", "RSQB", "RBRACE"}:
        return ""
    open_brackets: list[re.Match[str]] = []
    for match in re.finditer(r'(?s:""".*?""")|"[^"\n]*"|#.*|[(\[{}\])]', before):
        if match[0] in _CLOSERS:
            open_brackets.append(match)
        elif match[0] in _CLOSERS.values() and open_brackets:
            open_brackets.pop()
    if not open_brackets:
        return ""
    last = open_brackets[-1]
    line = before.count("\n", 0, last.start()) + 1
    return f"the `{last[0]}` on line {line} is still open; it needs a `{_CLOSERS[last[0]]}`"
