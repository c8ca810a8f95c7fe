"""Names such as `power(site_1,3)` that every LP and MPS reader takes, distinct whatever the labels hold."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable

import numpy as np

from evdsl.ir import members
from evdsl.ir.arrays import Array, Ints
from evdsl.ir.keys import Labels

_UNSAFE = re.compile(r"[^A-Za-z0-9_.]")
# Readers take these for the start of a number, as in `inflow` and `eev`, or for a keyword.
_MISREAD = re.compile(
    r"[0-9.]|inf|nan|e[0-9.e]|(e|m(in|ax)(imi[sz]e|imum)?|s\.?t\.?|subject(to)?|such(that)?|to|that|bounds?|free"
    r"|gen(s|erals?)?|int(s|egers?)?|bin(s|ary|aries)?|semis?|pwl|cones|scenario|marker|[gps]\.[ci]\."
    r"|sos[12]?|lazy|user|end(ata)?|name|obj(sense|name)|rows|columns|rhs|ranges?"
    r"|[qc]section|qc?matrix|quadobj|delayedrows|modelcuts|usercuts|indicators|sets|gencons|pwl(obj|nam|con))$",
    re.IGNORECASE,
)
# The formats allow 255 characters; the rest is room for a number that tells repeats apart.
_LONGEST = 240


def file_names(families: Iterable[tuple[str, Labels]]) -> Array:
    """A distinct name for every entry of each variable or constraint, in order."""
    names = [name[:_LONGEST] for family in families for name in _family(*family)]
    if len(set(names)) < len(names):
        seen: dict[str, int] = {}
        for position, name in enumerate(names):
            seen[name] = count = seen.get(name, 0) + 1
            if count > 1:
                names[position] = f"{name}#{count}"
    return np.array(names, dtype=object)


def _safe(text: str) -> str:
    letters = (letter for letter in unicodedata.normalize("NFKD", text) if not unicodedata.combining(letter))
    return _UNSAFE.sub("_", "".join(letters))


def _family(name: str, labels: Labels) -> list[str]:
    name = _safe(name)
    if not name or _MISREAD.match(name):
        name = f"_{name}"
    if not labels.keys.columns and len(labels) == 1:
        return [name]
    columns = labels.keys.columns or (np.arange(len(labels)),)
    return [f"{name}({index})" for index in map(",".join, zip(*map(_members, columns)))]


def _members(codes: Ints) -> list[str]:
    distinct, inverse = np.unique(codes, return_inverse=True)
    texts = np.array([_safe(str(members.member(code))) for code in distinct.tolist()], dtype=object)
    return list(texts[inverse])
