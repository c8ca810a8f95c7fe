"""Users' text and numbers, made fit for a terminal."""

import math
import re
import unicodedata
from itertools import takewhile


def printable(text: str) -> str:
    """Spell out control and formatting characters, so that text can't move the cursor or reorder a line."""
    if text.isprintable():
        return text
    return "".join(
        letter if letter.isprintable() or unicodedata.category(letter) == "Zs" else ascii(letter)[1:-1]
        for letter in text
    )


def number(value: float) -> str:
    """Six significant digits, and every digit of a large amount down to its hundredths."""
    if math.isnan(value):
        return "undefined"
    if value == 0:
        return "0"
    if not 1e-4 <= abs(value) < 1e15:
        return f"{value:.6g}"
    decimals = max(2, 5 - math.floor(math.log10(abs(value))))
    return f"{value:,.{decimals}f}".rstrip("0").rstrip(".")


def quantity(value: float, unit: str) -> str:
    return f"{number(value)} {unit}".rstrip()


def heading(name: str, unit: str) -> str:
    return f"{name} [{unit}]" if unit else name


def opening_sentence(spec: str) -> str:
    """The first sentence of the comment that a spec's text begins with."""
    comment = takewhile(lambda line: line.startswith("#"), spec.splitlines())
    return re.split(r"(?<!al)\.(?: |$)", " ".join(line.lstrip("# ") for line in comment))[0]
