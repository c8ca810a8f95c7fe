"""Symbols, indices, numbers and units.

Decisions are italic, data is upright, and sets are calligraphic or sans serif. A table or instance is a superscript.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from evdsl.ir.expressions import Symbol
from evdsl.ir.units import Unit
from evdsl.output.latex.boxes import SCRIPT, Binding, Math, atom, fenced, listed, row, words
from evdsl.output.latex.text import GREEK, escaped, width

_WIDEST_SCRIPT = 150


def letter_or_word(name: str, font: str = "textit") -> Math:
    if name in GREEK or (len(name) == 1 and name.isascii() and name.isalpha() and font == "textit"):
        return atom(GREEK.get(name, name), width(name) + 0.5)
    return words(name, font)


def symbol_at(symbol: Symbol, indices: Sequence[Math] = ()) -> Math:
    owner, _, name = symbol.name.rpartition(".")
    font = "textsf" if symbol.type.kind == "set" else "textit" if symbol.varies else "textrm"
    if width(symbol.name) > 2 * _WIDEST_SCRIPT:
        owner = ""
        name = symbol.name
    capital = font == "textsf" and len(name) == 1 and "A" <= name <= "Z"
    base = atom(rf"\mathcal{{{name}}}", 8) if capital else letter_or_word(name, font)
    index = listed(indices)
    below = index if indices and index.width * SCRIPT <= _WIDEST_SCRIPT else None
    scripts = (rf"^{{\,\text{{{escaped(owner)}}}}}" if owner else "") + (f"_{{{below.tex}}}" if below else "")
    *first, last = base.pieces
    last = last._replace(
        tex=last.tex + scripts, width=last.width + SCRIPT * max(width(owner), below.width if below else 0)
    )
    shown = Math((*first, last), Binding.POWER if owner else Binding.ATOM)
    return row(shown, fenced(index, "[", "]"), binding=Binding.POWER) if indices and not below else shown


def unit_of(unit: Unit) -> Math:
    def powered(name: str, power: float) -> str:
        return rf"\text{{{escaped(name)}}}" + (f"^{{{power:g}}}" if power != 1 else "")

    above = r"\,".join(powered(name, float(power)) for name, power in unit.symbols if power > 0)
    below = [powered(name, float(-power)) for name, power in unit.symbols if power < 0]
    divisor = "" if not below else f"/{below[0]}" if len(below) == 1 else "/(" + r"\,".join(below) + ")"
    return atom((above or "1" * bool(below)) + divisor, width(str(unit)))


def with_unit(value: Math, unit: Unit) -> Math:
    if not unit.symbols:
        return value
    shown = unit_of(unit)
    # `5 1/h` would read as a mixed number.
    return row(
        value, atom(r"\," + shown.tex.removeprefix("1"), shown.width + 2), binding=min(value.binding, Binding.PRODUCT)
    )


def number(value: float) -> Math:
    binding = Binding.SUM if value < 0 else Binding.ATOM
    if isinstance(value, float) and math.isinf(value):
        return atom(r"-\infty" if value < 0 else r"\infty", 18, binding)
    digits, _, exponent = (str(value) if isinstance(value, int) else f"{value + 0.0:.13g}").partition("e")
    integral, point, fraction = digits.partition(".")
    tex = (f"{int(integral):,}".replace(",", r"\,") if len(integral.lstrip("-")) > 4 else integral) + point + fraction
    if not exponent:
        return atom(tex, 5.3 * len(digits), binding)
    power = f"10^{{{int(exponent)}}}"
    return atom(power if tex == "1" else rf"{tex} \times {power}", 5 * len(digits) + 36, min(binding, Binding.PRODUCT))
