"""The electric vehicle scheduling instances that Parmentier, Martinelli and Vidal publish (arXiv 2104.03823)."""

import numpy as np

from evdsl.data.readers import Arguments
from evdsl.data.sheet import TableData, TableSpec
from evdsl.diagnostics import SpecError
from evdsl.library.routing.file_lines import Parts, lines_of, part_of

# The numbers before the rows, in each row, and after the matrix.
_HEAD, _ROW, _FOOT = 5, 4, 2


def read_evsp(spec: TableSpec, arguments: Arguments) -> TableData:
    """`evsp(file, part)`: the `trips`, the `runs` between places, the `depots`, the `stations`, or one row of `facts`.

    The file has no places, so each trip gets two of its own. Its one matrix is the time, distance and energy of a run.
    """
    lines = lines_of(arguments)
    numbers = np.array([number for line in lines for number in line.numbers()])
    if len(numbers) < _HEAD or (numbers[:3] % 1).any() or (numbers[:3] < (1, 0, 1)).any():
        raise SpecError("an E-VSP file starts with its numbers of depots, stations and trips", lines[0].span)
    depots, stations, trips = map(int, numbers[:3])
    size = depots + stations + trips
    if len(numbers) != (expected := _HEAD + _ROW * size + size**2 + _FOOT):
        raise SpecError(f"this file must have {expected:,} numbers, but has {len(numbers):,}", lines[-1].span)
    if (numbers < 0).any() or not numbers[-_FOOT:].all():
        raise SpecError("no number may be negative, and the last two must be above 0", lines[-1].span)
    start, end, _, energy = numbers[_HEAD:][: _ROW * size].reshape(size, _ROW).T
    matrix, fixed = numbers[-_FOOT - size**2 : -_FOOT].reshape(size, size), depots + stations
    names = [*(f"D{k + 1}" for k in range(depots)), *(f"S{k + 1}" for k in range(stations))]
    begins, ends = ([f"{word} {k + 1}" for k in range(trips)] for word in ("start", "end"))
    tails, heads = np.repeat(np.array(names + ends, object), size), np.tile(np.array(names + begins, object), size)
    parts: Parts = {
        "trips": {
            "name": list(range(1, trips + 1)),
            "start": start[fixed:],
            "end": end[fixed:],
            "origin": begins,
            "destination": ends,
            "length": energy[fixed:],
        },
        "runs": {"tail": tails.tolist(), "head": heads.tolist(), "time": matrix.ravel(), "length": matrix.ravel()},
        "depots": {"name": names[:depots]},
        "stations": {"name": names[depots:], "node": names[depots:]},
        "facts": {"battery": numbers[-2:-1], "power": 1 / numbers[-1:]},
    }
    return part_of(parts, spec, arguments)
