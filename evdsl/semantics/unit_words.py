"""Read a unit in a spec, and warn where one of its words is also a declared name."""

import re
from collections.abc import Iterator

from evdsl.diagnostics import Diagnostic, SpecError
from evdsl.ir.expressions import Expr, Symbol
from evdsl.ir.unit_names import COMMON, CURRENCIES, parse_unit
from evdsl.ir.units import Unit
from evdsl.semantics.scope import Scope
from evdsl.syntax import tree

_WORD = re.compile(r"[^\W\d]\w*")
_REFUSED = {
    r"deg(?:ree_?)?(?:C|F|Re)|(?:degree_)?(?i:celsius|fahrenheit|reaumur)": (
        "scales with an offset are not supported; use `K`, or a plain number"
    ),
    r"dB[mWu]?|decibel\w*|Np|neper": "logarithmic scales are not supported; use a plain number",
    r"cents?|ct": "write money in its currency, such as `0.25 USD` for 25 cents",
}
_read: dict[str, Unit] = {}


def read_unit(word: tree.Word, scope: Scope) -> Unit:
    if word.text not in _read:
        _read[word.text] = _checked(word, scope)
    return _read[word.text]


def _checked(word: tree.Word, scope: Scope) -> Unit:
    for name in _WORD.findall(word.text):
        for pattern, hint in _REFUSED.items():
            if re.fullmatch(pattern, name):
                raise SpecError(f"`{name}` can't be used as a unit", scope.at(word), hint)
    return parse_unit(word.text, scope.at(word))


def doubts(number: tree.Number, word: tree.Word, scope: Scope) -> Iterator[Diagnostic]:
    """Warnings for the words of a unit that may have been meant as names. A common unit as the first word gets none."""
    for match in _WORD.finditer(word.text):
        name = match[0]
        if (named := scope.find(name)) is None:
            continue
        is_single = isinstance(named, Expr) or (isinstance(named, Symbol) and not named.axes)
        if not isinstance(named, Expr | Symbol) or not is_single or named.type.kind not in ("number", "member"):
            continue
        if match.start() == 0 and (name in COMMON or name in CURRENCIES):
            continue
        remedy = "put spaces around the operator before it" if match.start() else f"write `{number.value} * {name}`"
        yield Diagnostic(
            f"`{name}` in `{number.span.brief}` is read as a unit, not as your `{name}`",
            scope.at(word),
            f"for your `{name}`, {remedy}; for the unit, spell it out or rename yours",
        ).for_user()
