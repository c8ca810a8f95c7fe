"""Finding the header row, and a declared column in it."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import lru_cache

from evdsl.data.cell_units import unit_in_heading
from evdsl.data.grid import tidy

# The header may follow a title or notes, within so many rows.
ROWS_SEARCHED = 100
_WITH_UNIT = re.compile(r"([^\[(]+)(?:\[([^\[\]]*)\]|\((.*)\))", re.DOTALL)
_BEFORE_UNIT = re.compile(r"(?<=[^\s_,/])(?:[\s_]+in[\s_]+|\s*[,/]\s*|[\s_]+)")
# No name can hold these, and none of them is a unit, as `%` or `$` would be.
_MARKS = str.maketrans("", "", "#?:*'’.")
_BRACKETS = str.maketrans("（）［］【】", "()[][]")


def split_unit(heading: str) -> tuple[str, str]:
    """The name and the unit in `power [MW]` or `power (MW)`."""
    match = _WITH_UNIT.fullmatch(tidy(heading).translate(_BRACKETS))
    return (match[1].strip(), (match[2] or match[3] or "").strip()) if match else (tidy(heading), "")


@lru_cache(maxsize=4096)
def folded(name: str) -> str:
    """A name in lower case, without spaces, hyphens, underscores or a last point, for comparing headings."""
    return re.sub(r"[\s_-]+", "", unicodedata.normalize("NFC", tidy(name)).casefold()).removesuffix(".")


def positions(header: Sequence[str], name: str) -> list[int]:
    """Find a column by name, ignoring case, spaces, hyphens, underscores and a unit in brackets.

    Failing that, marks such as the `#` of `Unit #` are ignored too. An exact spelling wins over all others,
    so that `p` and `P` can both be columns.

    Args:
        header: The headings, as in `Grid.header` or from `tables.header_of`.
        name: The name to look for.

    Returns:
        The positions of the matching headings, from 0. There is none if it is missing, and several if it is ambiguous.
    """
    names = [split_unit(heading)[0] for heading in header]
    exact = [k for k, own in enumerate(names) if own == name]
    alike = exact or [k for k, own in enumerate(names) if folded(own) == folded(name)]
    return alike or [k for k, own in enumerate(names) if folded(own.translate(_MARKS)) == folded(name)]


def _endings(heading: str) -> Iterator[tuple[str, str]]:
    """Each way to split a heading into a name and what may be a unit, the longest unit first."""
    heading = tidy(heading)[:200]
    return ((heading[: gap.start()], heading[gap.end() :].lower()) for gap in _BEFORE_UNIT.finditer(heading))


def unit_of(heading: str) -> str:
    """The unit in `power [MW]` or at the end of `power_MW`, or ""."""
    return split_unit(heading)[1] or next(filter(None, (unit_in_heading(word) for _, word in _endings(heading))), "")


def ending_in_unit(header: Sequence[str], name: str) -> dict[int, str]:
    """The columns headed like `power_MW`, `power in MW` or `power / MW`, each with its unit."""
    wanted = folded(name)
    endings = {
        position: word
        for position, heading in enumerate(header)
        if folded(heading).startswith(wanted)
        for start, word in _endings(heading)
        if folded(start) == wanted
    }
    # Beside `time_max`, `time_min` is the least time.
    bounded = "max" in endings.values()
    units = {position: unit_in_heading(word) for position, word in endings.items() if not (bounded and word == "min")}
    return {position: unit for position, unit in units.items() if unit}


def _names_in(cell: str) -> set[str]:
    return {folded(split_unit(cell)[0]), *(folded(name) for name, word in _endings(cell) if unit_in_heading(word))}


def find_header(rows: Sequence[Sequence[str]], wanted: Sequence[str]) -> tuple[int, tuple[int, int]]:
    """The header's position among a file's first rows, or -1, and a score to compare ways of splitting them.

    It is the first row with the most wanted names. Failing any, it is the first that is not shaped like a title.
    """
    filled = {k: count for k, row in enumerate(rows) if (count := sum(bool(tidy(cell)) for cell in row))}
    if not filled:
        return -1, (0, 0)
    names = set(map(folded, wanted))
    found = {k: len(names & {name for cell in rows[k] for name in _names_in(cell)}) if names else 0 for k in filled}
    best = max(found, key=found.__getitem__)
    if not found[best]:
        usual = Counter(reversed(filled.values())).most_common(1)[0][0]
        # The empty corner of a matrix counts as a heading.
        widths = {k: count + (count > 1 and not tidy(rows[k][0])) for k, count in filled.items()}
        best = next(k for k, count in filled.items() if widths[k] >= usual or count > max(2, usual / 2))
    alike = sum(len(rows[k]) == len(rows[best]) for k in filled if k >= best)
    return best, (found[best], alike * (len(rows[best]) - 1))
