"""Numbers as people write them: with either decimal mark, thousands marks, a unit, or as a clock time."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction

import numpy as np

from evdsl.data.cell_units import factor_of, unit_in_heading
from evdsl.data.grid import CellError, StoredNumber, tidy
from evdsl.ir.arrays import Floats
from evdsl.ir.units import Unit

_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_SIGNS = str.maketrans("\u2212\u2013\u2010\u2011\u2019", "----'") | _FULL_WIDTH
_NUMBER = re.compile(
    r"(?P<sign>[-+]?) ?(?:(?P<money>[$€£¥₹]|[A-Z]{3}) ?(?P<late_sign>-?))?"
    r"(?P<digits>[.,]?\d(?:[\d.,']|[ ](?=\d{3}))*+)(?P<exponent>[eE][-+]?\d+)? *(?P<unit>(?:[^\W\d_]|[%$€£¥₹/]).*)?"
)
_CLOCK = re.compile(
    r"(\d{1,4})(?::([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?)? ?(?:([ap])\.? ?m\.?|h|hrs|uhr)?", re.IGNORECASE
)
# Other spellings of a clock time, each with what it becomes: 8h30, 8.30 pm, and a spreadsheet's time on its day zero.
_OTHER_CLOCKS = (
    (re.compile(r"(\d{1,4}) ?h ?([0-5]\d)(?: ?m(?:in)?)?", re.IGNORECASE), r"\1:\2"),
    (re.compile(r"(\d\d?)\.([0-5]\d ?(?:[ap]\.? ?m\.?|uhr))", re.IGNORECASE), r"\1:\2"),
    (re.compile(r"1899-12-3[01][ T](.*)"), r"\1"),
)
_DAYS_AND_CLOCK = re.compile(r"(\d{1,5}) days?,? (\d\d?:.*)")
_PADDED_CLOCK = re.compile(r"(0\d)\.?([0-5]\d)")
_TRUTHS = {"true": 1.0, "false": 0.0}
_MISSING = {"nan", "na", "n/a", "#n/a", "null", "none", "-", "—", "?"}


def _spelling(decimal: str, thousands: str) -> re.Pattern[str]:
    # The second kind of grouping is the Indian one, 12,34,567.
    grouped = (
        rf"[1-9]\d{{0,2}}([{thousands} '])\d{{3}}(?:\1\d{{3}})*|[1-9]\d?(?:[{thousands}]\d\d)+[{thousands}]\d{{3}}"
    )
    return re.compile(rf"(?:\d*|{grouped})(?:[{decimal}]\d*)?")


_SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """The decimal marks that the cells prove. `1,5` proves the comma, while `1,234` proves nothing."""
    shown: set[str] = set()
    for text in texts:
        if match := _NUMBER.fullmatch(tidy(text).translate(_SIGNS)):
            readings = _readings(match["digits"])
            if len(readings) == 1:
                shown.update(readings)
    return shown


def parse_numbers(texts: Sequence[str], unit: Unit, factor: float, usual_mark: Callable[[], str | None]) -> Floats:
    """Values in working units, NaN for empty cells. A bare number is multiplied by `factor`.

    `1,234` is read as the other cells show; where they don't, `usual_mark` is asked for the decimal mark.
    """
    marks: list[str | None] = []

    def decimal_mark() -> str | None:
        if not marks:
            shown = decimal_marks(texts)
            marks.append(usual_mark() if not shown else shown.pop() if len(shown) == 1 else None)
        return marks[0]

    values = np.empty(len(texts))
    for position, text in enumerate(texts):
        mark = (lambda: ".") if isinstance(text, StoredNumber) else decimal_mark
        try:
            values[position] = _value(tidy(text).translate(_SIGNS), unit, factor, mark)
        except CellError as error:
            raise CellError(text, error.problem, error.help) from None
    return values


def hours_on_clock(text: str) -> float | None:
    """Hours since midnight for `08:30`, `8:30 PM` or `25:10:00`."""
    if days := _DAYS_AND_CLOCK.fullmatch(text):
        rest = hours_on_clock(days[2])
        return None if rest is None else 24 * int(days[1]) + rest
    text = next((found.expand(usual) for other, usual in _OTHER_CLOCKS if (found := other.fullmatch(text))), text)
    match = _CLOCK.fullmatch(text)
    if not match or not (match[2] or match[4]):
        return None
    hours = int(match[1])
    if match[4]:
        if not 1 <= hours <= 12:
            return None
        hours = hours % 12 + (12 if match[4] in "pP" else 0)
    return (hours * 3600 + int(match[2] or 0) * 60 + float((match[3] or "0").replace(",", "."))) / 3600


def refuse_padded_clocks(texts: Iterable[str]) -> None:
    """Refuse a duration such as `08.30` or `0830`, whose leading zero suggests a clock time."""
    for text in texts:
        if (match := _PADDED_CLOCK.fullmatch(text.strip())) and float(match[0]):
            plain = f"{float(match[0]):g}"
            help = f"write `{match[1]}:{match[2]}` or `{plain}`"
            raise CellError(text, f"could mean the time {match[1]}:{match[2]} or the number {plain}", help)


def is_duration(unit: Unit) -> bool:
    return dict(unit.dimension) == {"time": Fraction(1)}


def _readings(digits: str) -> dict[str, str]:
    """The number in Python's spelling, under each decimal mark that makes sense of it."""
    if digits.isdecimal():
        return {".": digits, ",": digits}
    return {
        mark: re.sub(rf"[^\d{mark}]", "", digits).replace(",", ".")
        for mark, spelling in _SPELLINGS.items()
        if spelling.fullmatch(digits)
    }


def _value(text: str, unit: Unit, factor: float, decimal_mark: Callable[[], str | None]) -> float:
    if not text:
        return math.nan
    if (hours := hours_on_clock(text)) is not None:
        if not is_duration(unit):
            raise CellError(text, "is a clock time, but the column is no duration", "declare it in `h` or `min`")
        return hours
    if text.lower() in _TRUTHS and not unit.symbols:
        return _TRUTHS[text.lower()]
    match = _NUMBER.fullmatch(text)
    readings = _readings(match["digits"]) if match else {}
    if not match or not readings or (match["sign"] and match["late_sign"]):
        raise CellError(text, "is not a number", _hint(text))
    if len(set(readings.values())) == 1:
        digits = next(iter(readings.values()))
    elif mark := decimal_mark():
        digits = readings[mark]
    else:
        small, large = sorted(readings.values(), key=float)
        raise CellError(
            text,
            f"could mean {small} or {large}",
            f"write `{large}` without a thousands mark, or `{small}0` with a fourth decimal",
        )
    if match["money"] or match["unit"]:
        written = (match["money"] or "") + (match["unit"] or "")
        factor = _own_factor(written, bool(match["money"] and match["unit"]), unit, factor)
    value = float(match["sign"] + (match["late_sign"] or "") + digits + (match["exponent"] or "")) * factor
    if not math.isfinite(value):
        raise CellError(text, "is too large to compute with")
    return value


def _own_factor(written: str, has_both: bool, unit: Unit, factor: float) -> float:
    """The factor to working units for a cell that states its unit. `has_both`: a currency before, and a unit after."""
    # A spreadsheet shows a price per kWh as `$0.22`: the sign stands for the column's own currency.
    if written in "$€£¥₹" and not has_both and len(unit.symbols) > 1:
        name, power = unit.symbols[0]
        if power == 1 and (name, power) in unit.dimension:
            factor_of(written, Unit(((name, power),), ((name, power),)))
            return factor
    return factor_of(written, unit)


def _hint(text: str) -> str:
    word = text.lower()
    if word in _MISSING:
        return "leave the cell empty if it has no value, and give a default with `??`"
    if word.lstrip("+-") in ("inf", "infinity", "∞"):
        return "a value must be finite; for no limit, leave the cell empty and use `??`"
    if word == "#uncalculated":
        return "the formula has no saved result; open the workbook in a spreadsheet and save it"
    if word.startswith("#"):
        return "this is a spreadsheet's error; correct the formula"
    if re.fullmatch(r"\([\d.,]+\)|[\d.,]+-", word):
        return "write a negative number with a minus in front"
    if re.fullmatch(r"\[\D*\]|\(\D*\)", word) or unit_in_heading(text):
        return "units go in the header, as in `power [kW]`, and not in a row of their own"
    return "correct the cell, or declare the column as `text`"
