"""Units as they are written in cells and headers."""

import re
from functools import lru_cache

from evdsl.data.grid import CellError
from evdsl.diagnostics import SpecError
from evdsl.ir.unit_names import COMMON, CURRENCIES, describe, parse_unit
from evdsl.ir.units import Unit

DOLLARS = frozenset({"USD", "AUD", "CAD", "HKD", "NZD", "SGD", "TWD", "MXN", "ARS", "CLP", "COP"})
# Retail prices are written in hundredths of a currency, as in `28 ct/kWh`.
HUNDREDTHS = {"ct": "€", "p": "£", "¢": "$"}
_SIGNS = str.maketrans({"€": "EUR", "£": "GBP", "₹": "INR", "²": "^2", "³": "^3", "·": "*", "Ω": "ohm"})
# Only names whose case can't matter: `mW` and `MW` differ.
_ANY_CASE = {name.lower(): name for name in (*COMMON, *CURRENCIES, "kvar") if len(name) > 1 and name[0] != "M"}
_ANY_CASE |= {"p.u.": "pu", "mins": "min", "hrs": "h", "h": "h"}
# A heading such as `power_mw` has lost its case, and no grid is planned in milliwatts.
_ENDINGS = {
    name.lower(): name
    for name in (*COMMON, "var", "kvar", "Mvar", "V", "ft", "mi", "USD", "EUR", "GBP", "km/h", "kWh/km", "mph")
    if name != "day"
}
_ENDINGS |= {"pu": "pu", "pct": "%", "percent": "%", "ohms": "ohm", "sec": "s", "kmh": "km/h", "kph": "km/h"}
_ENDINGS |= {f"{name}s": name for name in ("second", "minute", "hour", "meter", "metre", "mile")}
_ENDINGS |= {"wh": "Wh", "lb": "lb", "lbs": "lb", "mins": "min", "ka": "kA"}
_CENTS = ("c", "cent", "cents")
_MONEY = (*HUNDREDTHS, *_CENTS, "€", "£", "$")
_RATIO = re.compile(r"([^\s_/]+)(?:(\s*/\s*|[\s_]per[\s_])|[\s_])(100)?[\s_]?([a-z]+)")
_DIVISORS = ("km", "mi", "kWh", "MWh")
_PER_HUNDRED = re.compile(r"(.+/)(?:100[ *]?([^\W\d]+)|\(100[ *]?([^\W\d]+)\))")


def unit_in_heading(word: str) -> str:
    """The common unit that the end of a heading names in any case, such as `mw` or `kwh_per_100km`; or ""."""
    word = word.lower()
    if word in _ENDINGS or not (ratio := _RATIO.fullmatch(word)):
        return _ENDINGS.get(word, "")
    amount, per, hundred, unit = ratio.groups()
    above, below = amount if amount in _MONEY else _ENDINGS.get(amount), _ENDINGS.get(unit)
    # Without `per`, the `min` of `power_kw_min` is no divisor.
    return f"{above}/{hundred or ''}{below}" if above and below and (per or below in _DIVISORS) else ""


def fits(written: str, declared: Unit) -> bool:
    """Whether a unit as written has the declared one's dimension."""
    try:
        return bool(written and factor_of(written, declared))
    except CellError:
        return False


@lru_cache(maxsize=1024)
def factor_of(written: str, declared: Unit) -> float:
    """The factor from the `written` unit to working units. Raises `CellError` unless it has the declared dimension."""
    text = re.sub(r" ?([*/^]) ?", r"\1", " ".join(written.split()).translate(_SIGNS).replace(" per ", "/"))
    # `$` and `¥` are many currencies' signs, so the declaration says which.
    currencies = {name for name, _ in declared.dimension}
    money, _, per = text.partition("/")
    if per and money.lower() in HUNDREDTHS:
        return factor_of(f"{HUNDREDTHS[money.lower()]}/{per}", declared) / 100
    if per and money.lower() in _CENTS:
        return factor_of(f"{'€' if 'EUR' in currencies else '$'}/{per}", declared) / 100
    if hundred := _PER_HUNDRED.fullmatch(text):
        return factor_of(hundred[1] + (hundred[2] or hundred[3]), declared) / 100
    text = text.replace("$", min(currencies & DOLLARS, default="USD"))
    text = text.replace("¥", "CNY" if "CNY" in currencies else "JPY")
    text = re.sub(r"[^*/^()]+", lambda name: _ANY_CASE.get(name[0].lower(), name[0]), text)
    try:
        unit = parse_unit(text[:200])
    except SpecError:
        help = f"write `{cased}`" if (cased := unit_in_heading(written)) else "write a unit like `kW` or `USD/kWh`"
        raise CellError(written, f"has the unknown unit `{written}`", help) from None
    if unit.dimension != declared.dimension:
        help = "" if declared.dimension else f"declare the column with its unit, `: {unit}`"
        raise CellError(written, f"is {describe(unit)}, but the column is declared as {describe(declared)}", help)
    if written[0] == "m" and written[1:2] in "wWV" and written[1:2] and not str(declared).startswith("m"):
        raise CellError(written, f"has the unit `{written}`, where `m` means milli", "write mega as `M`, as in `MW`")
    return unit.factor
