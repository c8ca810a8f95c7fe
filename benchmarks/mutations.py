"""Random changes to a sample file: slips of the hand, odd values, other encodings and damage."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Callable, Sequence
from random import Random

_TOKEN = re.compile(r'"[^"\n]*"|\d+(?:\.\d+)?|\w+|[<>=!+]=|\.\.|\?\?|\s+|.', re.DOTALL)
_NUMBERS = (
    *("0", "-0", "-1", "1", "2", "3", "0.5", "2.5", "007", "255", "264", "1e-9", "1e-200", "5e-324", "1e9", "1e200"),
    *("1e308", "-1e308", "1e999", "9999999", "2147483648", "9007199254740993", "9223372036854775808", "9" * 5000),
    *("inf", "-inf", "Inf", "NaN", "1,234", "1.234,5", "1 000", "1_0", "0x10", "1/0", "²", "٣", "１", "−4", "5 %"),
    *("3 kW", "2 h", "1 km", "4 EUR", "$5", "1 degC", "1 dB", "1 m^0.5", "1 kW^999", "25:61", "8:30 PM", "0000-00-00"),
)
_WORDS = (
    *("", '""', '"a"', '"."', '"ieee33"', "none", "true", "now", "_", "{}", "[]", "[1, 2]", "{1: 2}", "(1, 2)", "1..0"),
    *("{(1, 2)}", '{1, "a"}', "[(0, 0), (1, 1)]", "Total", "#N/A", "2024-02-30", "01/02/2024", "é", "北", "x" * 5000),
    *("sum", "min", "max", "abs", "norm", "sqrt", "log", "count", "first", "any", "prob", "expect", "cvar", "given"),
    *("piecewise", "normal", "poisson", "binary", "integer", "text", "set", "var", "param", "let", "XFD1048576"),
)
_VALUES = ("0", "1", "-1", "0.5", "1e15", "1e300", "inf", "2 h", *_WORDS[1:17])
_MARKS = (
    *" \t\n\r,;:|'\"()[]{}<>=+-*/^%#~.\\?&\0\x0b\x0c\x1a\x1c\x85\u00a0\u2028\ufeff\u202e“”≤",
    *("<=", ">=", "==", "!=", "+=", "..", "??", '"""', "%{\n", "...", " [MW]", " (h)", " []", "\n\n"),
    *(f" {word} " for word in ("in", "not", "and", "or", "implies", "if", "for", "mod", "div", "union", "except")),
)
# `@` is the operand that gives way, and each `$` is another from the same spec.
_OPERAND = re.compile(r'(?<=[-=+*/(\[,:<>] )(?:[^\W\d][\w.]*(?:\[[^\[\]]*\]|\([^()]*\))?|\d[\d.]*|"\w*")|(?<=[(\[])\w+')
_EXPRESSIONS = (
    *(f"(@ {sign} $)" for sign in ("+", "-", "*", "/", "^", "div", "mod", "??", "..", "==", "!=", "<", ">=", "in")),
    *(f"(@ {word} $)" for word in ("and", "or", "implies", "union", "except", "intersect")),
    *(f"{name}(@)" for name in ("abs", "sqrt", "log", "round", "count", "first", "given", "prob", "expect", "max")),
    *(f"{name}(@, $)" for name in ("min", "max", "norm", "normal", "uniform", "cvar", "piecewise", "rows")),
    *(f"{name}(@ for k in $)" for name in ("sum", "min", "norm", "any", "all", "count", "prob", "expect")),
    *(
        "$",
        "$",
        "$",
        "(-@)",
        "(not @)",
        "(@)^2",
        "(@ * @)",
        "(0 * @)",
        "(@ * inf)",
        "(@, $)",
        "[@, $]",
        "{@}",
        "{@: $}",
    ),
    *("$[@]", "{k for k in @ if $ > k}", "{(k, @) for k in $}", "[@ for k in $]", "sum(@ for k in 1..0)"),
    *("(if $ then @ else $)", "(if $ > 0 then @ else $)", "(if false then $ else @)", "(if true then @ else none)"),
    *("piecewise(@, [(0, $), ($, 1)])", "max(@ for k in 1..2)", "(@ ?? $)"),
)
_ENCODINGS = ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "shift_jis")


def mutated(rng: Random, sample: bytes, others: Sequence[bytes]) -> bytes:
    """The sample after a few changes. The `others` lend lines to it."""
    if sample.startswith(b"PK") and rng.random() < 0.85:
        return _inside_archive(rng, sample)
    if b"\0" in sample:
        return _damaged(rng, sample)
    data = _edited(rng, sample.decode(), rng.choice(others).decode()).encode(
        rng.choice(_ENCODINGS) if rng.random() < 0.05 else "utf-8", "replace"
    )
    return _damaged(rng, data) if rng.random() < 0.05 else data


def reworded(rng: Random, spec: bytes) -> bytes:
    """A spec that still parses, with other expressions in place of a few operands."""
    text = spec.decode()
    for _ in range(rng.choice((1, 1, 2, 3))):
        if not (operands := list(_OPERAND.finditer(text))):
            break
        old, spare = rng.choice(operands), [operand[0] for operand in operands]
        parts = (
            old[0] if part == "@" else rng.choice(spare if rng.random() < 0.75 else _VALUES) if part == "$" else part
            for part in re.split("([@$])", rng.choice(_EXPRESSIONS))
        )
        text = text[: old.start()] + "".join(parts) + text[old.end() :]
    return text.encode()


def _edited(rng: Random, text: str, other: str) -> str:
    for _ in range(rng.choice((1, 1, 1, 2, 2, 3, 6))):
        if rng.random() < 0.2:
            text = "".join(_rearranged(rng, text.splitlines(keepends=True), other.splitlines(keepends=True)))
        elif rng.random() < 0.2:
            text = "".join(_rearranged(rng, _TOKEN.findall(text), _MARKS))
        else:
            text = "".join(_replaced(rng, _TOKEN.findall(text)))
    return text


def _rearranged(rng: Random, parts: list[str], spare: Sequence[str]) -> list[str]:
    start = rng.randrange(len(parts) + 1)
    end = start + rng.choice((1, 1, 1, 2, 5))
    before, chosen, after = parts[:start], parts[start:end], parts[end:]
    return rng.choice(
        [
            before,
            before + after,
            before + chosen * rng.choice((2, 2, 2, 300)) + after,
            before + after[:1] + chosen + after[1:],
            [*before, rng.choice(spare), *chosen, *after],
            [*before, rng.choice(spare), *after],
        ]
    )


def _replaced(rng: Random, tokens: list[str]) -> list[str]:
    """One token, or all that are like it, give way to another of their kind, so that most cases still parse."""
    kinds: list[tuple[Callable[[str], bool], Sequence[str]]] = [
        (lambda token: token[0].isdigit(), _NUMBERS),
        (lambda token: token[0].isalnum() or token[0] == '"', _WORDS + _NUMBERS),
        (lambda token: not token[0].isalnum() and token != " ", _MARKS),
    ]
    fits, odd = rng.choices(kinds, (3, 4, 1))[0]
    places = [place for place, token in enumerate(tokens) if fits(token)]
    if not places:
        return tokens
    place, new = rng.choice(places), rng.choice(odd) if rng.random() < 0.6 else tokens[rng.choice(places)]
    if rng.random() < 0.15:
        return [new if token == tokens[place] else token for token in tokens]
    return [*tokens[:place], new, *tokens[place + 1 :]]


def _damaged(rng: Random, sample: bytes) -> bytes:
    data = bytearray(sample)
    for _ in range(rng.choice((1, 1, 2, 4))):
        at = rng.randrange(len(data) + 1)
        odd = rng.choice((b"\0", b"\xff", b"\x7f", b"\x01", b"\xfe\xff\xff\xff\x07", b"\xff" * 8, rng.randbytes(1)))
        length = rng.choices((len(odd), 0, 1, 16, len(data)), (16, 1, 1, 1, 1))[0]
        data[at : at + length] = odd
    return bytes(data)


def _inside_archive(rng: Random, sample: bytes) -> bytes:
    """A sound archive with one changed part. Of XML parts, the longer ones are changed more often."""
    original, file = zipfile.ZipFile(io.BytesIO(sample)), io.BytesIO()
    parts = {name: original.read(name).decode() for name in original.namelist()}
    name = rng.choices(list(parts), [len(text) ** 2 if "<" in text else 1 for text in parts.values()])[0]
    # With a line for each tag and each quote apart, the changes reach elements and the values of attributes.
    apart = parts[name].replace("><", ">\n<").replace('"', "'")
    parts[name] = _edited(rng, apart, apart).replace(">\n<", "><")
    with zipfile.ZipFile(file, "w") as archive:
        for name, text in parts.items():
            archive.writestr(zipfile.ZipInfo(name), text, zipfile.ZIP_DEFLATED)
    return file.getvalue()
