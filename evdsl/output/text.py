"""Users' text and numbers, made fit for people to read."""

import math
import unicodedata
from collections.abc import Sequence

from evdsl.output.titles import opening

_WITHOUT_CENTS = frozenset({"CLP", "IDR", "IRR", "ISK", "JPY", "KRW", "RWF", "UGX", "VND", "XAF", "XOF"})
# From this amount of money on, cents are only in the way.
_LARGE_SUM = 1e5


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


def is_money(unit: str) -> bool:
    # A command that shows no result does without this import.
    from evdsl.ir.unit_names import CURRENCIES

    return unit in CURRENCIES


def decimals_for(values: Sequence[float], unit: str = "") -> int:
    """How many decimals a column needs: cents for money, and else four digits of its largest value or hundredths."""
    known = [value for value in values if math.isfinite(value)]
    largest = max(map(abs, known), default=0.0)
    if is_money(unit):
        return 0 if unit in _WITHOUT_CENTS or largest >= _LARGE_SUM else 2
    most = min(max(2, 3 - math.floor(math.log10(largest or 1))), 7)
    return next(count for count in range(most + 1) if all(round(one, count) == round(one, most) for one in known))


def rounded(value: float, unit: str = "", decimals: int | None = None) -> str:
    """A number for a reader, with thousands separators. One that would round to zero keeps two digits."""
    if not abs(value) < 1e15:
        return number(value)
    decimals = decimals_for([value], unit) if decimals is None else decimals
    if round(value, decimals) == 0 and abs(value) > (1e-6 if is_money(unit) else 0):
        return number(float(f"{value:.2g}"))
    return f"{round(value, decimals) + 0.0:,.{decimals}f}"


def exact(value: float, unit: str) -> str:
    """Money to the cent, and any other number to six digits."""
    return rounded(value, unit) if is_money(unit) else number(value)


def amount(value: float, unit: str) -> str:
    return f"{exact(value, unit)} {unit}".rstrip()


def words(name: str, title: str = "") -> str:
    """A name as a heading: `yard.peak_load` is "Peak load (yard)". `title` takes the place of its last part."""
    owner, _, last = name.rpartition(".")
    if not title and not last.isidentifier():
        return name
    text = title or last.replace("_", " ").strip() or last
    # The case of a name such as `x` or `kWh_sold` is part of it.
    text = text[0].upper() + text[1:] if len(text) > 2 and text.split()[0].islower() else text
    return f"{text} ({owner})" if owner else text


def heading(name: str, unit: str) -> str:
    return f"{name} [{unit}]" if unit else name


def opening_sentence(spec: str) -> str:
    """The first sentence of the comment that a spec's text begins with."""
    return opening(spec)[0]
