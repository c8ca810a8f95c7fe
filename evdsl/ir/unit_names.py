"""Reading a unit as written, such as `USD/kWh`. Pint knows the names; the commonest skip its slow start."""

import re
from fractions import Fraction
from functools import cache
from typing import Any

from evdsl.diagnostics import Span, SpecError, nearest
from evdsl.ir.units import PLAIN, Unit, powers

CURRENCIES = frozenset(
    re.findall(
        r"\w+",
        """AED ARS AUD BDT BGN BRL CAD CHF CLP CNY COP CRC CZK DKK DZD EGP ETB EUR GBP GHS HKD HUF IDR ILS INR IRR ISK
        JOD JPY KES KRW KWD KZT LKR MAD MXN MYR NGN NOK NPR NZD OMR PEN PHP PKR PLN QAR RON RSD RUB RWF SAR SEK SGD
        THB TND TRY TWD TZS UAH UGX USD UYU VND XAF XOF ZAR""",
    )
)
_POWER = {"length": 2, "mass": 1, "time": -3}
_ENERGY = {"length": 2, "mass": 1, "time": -2}
_PREFIXES = {"": 1.0, "k": 1e3, "M": 1e6, "G": 1e9}

COMMON: dict[str, tuple[dict[str, int], float]] = {
    **{prefix + name: (_POWER, size) for prefix, size in _PREFIXES.items() for name in ("W", "VA")},
    **{prefix + "Wh": (_ENERGY, 3600 * size) for prefix, size in _PREFIXES.items()},
    **{name: ({"time": 1}, size) for name, size in {"s": 1.0, "min": 60.0, "h": 3600.0, "day": 86400.0}.items()},
    **{name: ({"length": 1}, size) for name, size in {"m": 1.0, "km": 1e3, "mile": 1609.344}.items()},
    "kg": ({"mass": 1}, 1.0),
    "A": ({"current": 1}, 1.0),
    "kV": ({**_POWER, "current": -1}, 1e3),
    "ohm": ({**_POWER, "current": -2}, 1.0),
    "%": ({}, 0.01),
}
_OURS: dict[str, tuple[dict[str, int], float]] = {
    **{prefix + name: (_POWER, size) for prefix, size in _PREFIXES.items() for name in ("var", "VAr", "VAR")},
    **{prefix + name: ({name: 1}, size) for prefix, size in _PREFIXES.items() for name in CURRENCIES},
    "pu": ({}, 1.0),
}
_DIMENSION_NAMES = {
    "kW": "a power",
    "kWh": "an energy",
    "h": "a duration",
    "km": "a distance",
    "km/h": "a speed",
    "kg": "a mass",
    "A": "a current",
    "kV": "a voltage",
    "kWh/km": "an energy per distance",
}
# Types of other languages, which people declare columns with.
_NOT_UNITS = {
    **dict.fromkeys(("time", "clock", "duration"), "declare a clock time or a duration as `h`"),
    **dict.fromkeys(("bool", "boolean", "string", "str"), "declare a column of words, such as yes and no, as `text`"),
    **dict.fromkeys(("number", "float", "int"), "a plain number needs no declaration"),
}
_FACTOR = re.compile(r"([*/]?)(?:\(([^()]+)\)|([^*/^()]+))(?:\^(-?\d{1,2}(?:\.\d)?))?")


def parse_unit(text: str, span: Span | None = None) -> Unit:
    unit = PLAIN
    position = 0
    while position < len(text):
        match = _FACTOR.match(text, position)
        if match is None or bool(match[1]) != bool(position):
            raise SpecError(f"`{text}` is not a unit", span, "write a unit like `USD/kWh` or `m/s^2`")
        operator, group, name, exponent = match.groups()
        factor = parse_unit(group, span) if group else _named(name)
        if factor is None:
            raise SpecError(f"unknown unit `{name}`", span, _hint(name, text))
        try:
            unit *= factor ** (Fraction(exponent or 1) * (-1 if operator == "/" else 1))
            usable = 1e-100 < unit.factor < 1e100
        except ArithmeticError:
            usable = False
        if not usable:
            raise SpecError(f"the unit `{text}` is too large or too small to compute with", span)
        position = match.end()
    return unit


def describe(unit: Unit) -> str:
    """A unit in words, such as "a power (MW)"."""
    if not unit.dimension:
        return "a plain number"
    working = str(unit.working)
    kind = "an amount of money" if working in CURRENCIES else _DIMENSION_NAMES.get(working)
    return f"{kind} ({unit})" if kind else f"a value in {unit}"


def _hint(name: str, text: str) -> str:
    if name != text:
        return f"a unit has no spaces inside; if `{name}` is a value of yours, put spaces around the operator before it"
    if name.lower() in _NOT_UNITS:
        return _NOT_UNITS[name.lower()]
    close = nearest(name, [*COMMON, *CURRENCIES, "kvar"])
    return close or f"a word right after a number is read as its unit; to multiply, write `* {name}`"


@cache
def _named(name: str) -> Unit | None:
    if name == "1":
        return PLAIN
    known = _OURS.get(name) or COMMON.get(name) or from_pint(name)
    if known is None:
        return None
    dimension = tuple(sorted(powers((base, Fraction(power)) for base, power in known[0].items())))
    return Unit(((name, Fraction(1)),), dimension, known[1])


def from_pint(name: str) -> tuple[dict[str, Any], float] | None:
    registry = _registry()
    if not name.replace("%", "percent").isidentifier():
        return None
    try:
        unit = registry.Unit(name)
        one, zero = registry.Quantity(1.0, unit).to_base_units(), registry.Quantity(0.0, unit).to_base_units()
    except Exception:  # Pint raises many kinds for a word that is not a unit.
        return None
    # Scales with an offset (degC, dB) can't be converted by a factor, and Pint's "cent" is no money.
    if zero.magnitude != 0 or name in ("cent", "cents", "ct"):
        return None
    return {base.strip("[]"): power for base, power in one.dimensionality.items()}, float(one.magnitude)


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
