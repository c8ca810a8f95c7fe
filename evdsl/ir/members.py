"""Set members as 64-bit codes: an integer is itself, a string is its number in a pool, and a time is as in `times`."""

import re
import threading
from collections.abc import Sequence

import numpy as np

from evdsl.ir import times
from evdsl.ir.arrays import Array, Bools, Ints, unrepeated

Member = int | str

# Strings take the codes from here on, above every integer member.
FIRST_TEXT = 1 << 62
LARGEST_INTEGER = 10**18 - 1
_PLAIN_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")

_texts: list[str] = []
_codes: dict[str | tuple[str, str], int] = {}
_lock = threading.Lock()


def from_text(text: str) -> Member:
    """A plain integer is an integer; anything else, such as `007` or `NA`, is a string."""
    return int(text) if _PLAIN_INTEGER.fullmatch(text) else text


def code(member: Member) -> int:
    """A member's code. All spellings of an instant have one, but the `Stamp` of a result keeps its spelling."""
    if not isinstance(member, str):
        return int(member)
    key = (member, str(member.moment.tzinfo)) if isinstance(member, times.Stamp) else member
    if key is member and (moment := times.moment_in(member)):
        return times.code_of(moment)
    with _lock:
        if key not in _codes:
            _codes[key] = FIRST_TEXT + len(_texts)
            _texts.append(member)
        return _codes[key]


def encode(members: Sequence[Member]) -> Ints:
    codes = {member: code(member) for member in dict.fromkeys(members)}
    return np.fromiter(map(codes.__getitem__, members), np.int64, len(members))


def member(coded: int) -> Member:
    """The member that a code stands for."""
    if coded >= times.FIRST_WALL:
        return times.spelling(coded)
    return _texts[coded - FIRST_TEXT] if coded >= FIRST_TEXT else int(coded)


def is_text(codes: Array) -> Bools:
    return codes >= FIRST_TEXT if codes.dtype == np.int64 else np.zeros(len(codes), bool)


def has_text(codes: Array) -> bool:
    return bool(codes.dtype == np.int64 and len(codes) and unrepeated(codes).max() >= FIRST_TEXT)


def decode(codes: Ints) -> Array:
    """The members themselves: integers where all are, else an array of objects."""
    if not has_text(codes):
        return codes
    distinct, inverse = np.unique(codes, return_inverse=True)
    return np.array([member(coded) for coded in distinct.tolist()], dtype=object)[inverse]


def ranks(codes: Ints) -> Ints:
    """Numbers that sort as the members do: integers first, then strings by their characters."""
    distinct, inverse = np.unique(codes, return_inverse=True)
    members = [member(coded) for coded in distinct.tolist()]
    order = sorted(range(len(members)), key=lambda k: (isinstance(members[k], str), members[k]))
    return np.argsort(order)[inverse]


def show(value: Member) -> str:
    """A member as it is written in a spec."""
    return f'"{value}"' if isinstance(value, str) else str(value)
