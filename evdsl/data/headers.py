"""Finding the header row, and a declared column in it."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

from evdsl.data.grid import tidy

ROWS_SEARCHED = 100
_WITH_UNIT = re.compile(r"([^\[(]+)(?:\[([^\[\]]*)\]|\((.*)\))", re.DOTALL)


def split_unit(heading: str) -> tuple[str, str]:
    """The name and the unit in `power [MW]` or `power (MW)`."""
    match = _WITH_UNIT.fullmatch(tidy(heading))
    return (match[1].strip(), (match[2] or match[3] or "").strip()) if match else (tidy(heading), "")


def folded(name: str) -> str:
    """A name without what headers vary in: case, spaces, hyphens and underscores."""
    return re.sub(r"[\s_-]+", "", unicodedata.normalize("NFC", tidy(name)).casefold())


def positions(header: Sequence[str], name: str) -> list[int]:
    """The columns that `name` may mean. Exact spellings win, so that `p` and `P` can both be columns."""
    names = [split_unit(heading)[0] for heading in header]
    exact = [k for k, own in enumerate(names) if own == name]
    return exact or [k for k, own in enumerate(names) if folded(own) == folded(name)]


def find_header(rows: Sequence[Sequence[str]], wanted: Sequence[str]) -> tuple[int, tuple[int, int]]:
    """The header's position among a file's first rows, or -1, and a score to compare ways of splitting them.

    It is the first row with the most wanted names. Failing any, it is the first that is not shaped like a title.
    """
    filled = {k: count for k, row in enumerate(rows) if (count := sum(bool(tidy(cell)) for cell in row))}
    if not filled:
        return -1, (0, 0)
    names = set(map(folded, wanted))
    found = {k: len(names & {folded(split_unit(cell)[0]) for cell in rows[k]}) if names else 0 for k in filled}
    best = max(found, key=found.__getitem__)
    if not found[best]:
        usual = Counter(reversed(filled.values())).most_common(1)[0][0]
        best = next(k for k, count in filled.items() if count >= usual or count > max(2, usual / 2))
    alike = sum(len(rows[k]) == len(rows[best]) for k in filled if k >= best)
    return best, (found[best], alike * (len(rows[best]) - 1))
