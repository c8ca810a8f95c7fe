"""Days of the week and months as people write them: `weekdays`, `mon-fri`, `sat sun`, `jun-sep`, `11-2`."""

import re
from collections.abc import Sequence

import numpy as np

from evdsl.data import headers
from evdsl.data.grid import Grid
from evdsl.ir.arrays import Bools
from evdsl.library.depot.grids import fault_at, texts_of

_NAMES = {
    "days": "monday tuesday wednesday thursday friday saturday sunday",
    "months": "january february march april may june july august september october november december",
}
_GROUPS = {"weekdays": "1-5", "weekday": "1-5", "weekends": "6-7", "weekend": "6-7"}
_EXAMPLES = {"days": "`mon-fri`, `weekends` or `mon wed`", "months": "`jun-sep`, `11-2` or `jan feb`"}


def chosen(grid: Grid, column: str) -> Bools:
    """For each row, which of the "days" or "months" its cell in that column names. An empty cell names all."""
    names = _NAMES[column].split()
    if not (found := headers.positions(grid.header, column)):
        return np.ones((grid.size, len(names)), bool)
    texts, rows = texts_of(grid, found[0])
    flags = []
    for position, text in enumerate(texts):
        try:
            flags.append(_flags(text.lower(), names, _GROUPS if column == "days" else {}))
        except ValueError:
            row = int(np.argmax(rows == position))
            raise fault_at(grid, row, found[0], f"names no {column}", f"write {_EXAMPLES[column]}") from None
    return np.array(flags, bool).reshape(-1, len(names))[rows]


def _flags(text: str, names: Sequence[str], groups: dict[str, str]) -> Bools:
    def number(word: str) -> int:
        (found,) = [k for k, name in enumerate(names) if word == str(k + 1) or (word[1:] and name.startswith(word))]
        return found

    flags = np.full(len(names), text in ("", "all", "daily"))
    for part in re.split(r"[\s,;/&+]+", re.sub(r" ?(?:[-\u2013]|\.\.| to ) ?", "-", text)) if not flags.any() else ():
        first, _, last = groups.get(part, part).partition("-")
        start, end = number(first), number(last or first)
        flags[(start + np.arange((end - start) % len(names) + 1)) % len(names)] = True
    return flags
