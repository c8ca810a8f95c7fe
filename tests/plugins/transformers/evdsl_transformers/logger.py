"""A reader for a data logger's files, whose lines look like `#3 T=21.5`."""

import re

from evdsl.data.readers import Arguments
from evdsl.data.sheet import TableData, TableSpec
from evdsl.data.tables import read_columns
from evdsl.data.text import read_text
from evdsl.diagnostics import Span, SpecError


def read(spec: TableSpec, arguments: Arguments) -> TableData:
    source = read_text(arguments.path(0), arguments[0].span)
    periods, readings = [], []
    for number, line in enumerate(source.lines, 1):
        if found := re.fullmatch(r"#(\d+) T=(-?\d+(?:\.\d+)?)", line.strip()):
            periods.append(int(found[1]))
            readings.append(float(found[2]))
        elif line.strip():
            raise SpecError(
                "this is not a reading", Span(source, number, 1, number, len(line) + 1), "write `#3 T=21.5`"
            )
    return read_columns({"period": periods, "celsius": readings}, spec)
