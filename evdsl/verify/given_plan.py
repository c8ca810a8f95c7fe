"""A plan given from Python, as values in the order of each variable's index."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np

from evdsl.diagnostics import SpecError, counted
from evdsl.ir import members
from evdsl.ir.arrays import Floats
from evdsl.ir.keys import Labels
from evdsl.ir.model import Variable
from evdsl.ir.unit_names import describe, parse_unit


def values_of(variable: Variable, labels: Labels, given: Any) -> Floats:
    """A variable's given values, in working units and in the order of its index.

    They are taken to be in the variable's unit, unless they carry one in `attrs`, as a result's do.
    """
    attributes = getattr(given, "attrs", {})
    stated = attributes.get("units") or attributes.get("unit")
    unit = parse_unit(stated, variable.span) if stated else variable.unit
    if unit.dimension != variable.unit.dimension:
        message = f"`{variable.name}` is {describe(variable.unit)}, but the plan gives {describe(unit)}"
        raise SpecError(message, variable.span)
    return _in_order(variable, labels, given) * unit.factor


def _in_order(variable: Variable, labels: Labels, given: Any) -> Floats:
    """Values with labels are matched by them, and any others by position."""
    if hasattr(given, "dims"):
        given = given.transpose(*labels.names) if set(given.dims) == set(labels.names) else given
        given = given.to_series() if given.indexes else given.values
    elif hasattr(given, "columns"):
        given = _from_frame(variable, labels, given)
    if hasattr(given, "reorder_levels"):
        index = given.index
        if index.nlevels > 1 and set(index.names) == set(labels.names):
            given = given.reorder_levels(list(labels.names))
        elif not labels.names or (index.names == [None] and index.tolist() == list(range(len(labels)))):
            given = given.to_numpy()  # Only the numbers of the rows.
    if hasattr(given, "items"):
        return _by_label(variable, labels, list(given.items()))
    values = _numbers(variable, given)
    if len(values) != len(labels):
        message = f"`{variable.name}` has {len(labels):,} entries, but the plan gives {len(values):,}"
        raise SpecError(message, variable.span)
    return values


def _from_frame(variable: Variable, labels: Labels, frame: Any) -> Any:
    import pandas as pd

    others = [name for name in frame.columns if name not in labels.names]
    if len(others) != 1 or len(frame.columns) != len(labels.names) + 1:
        wanted = ", ".join([*labels.names, "value"])
        raise SpecError(f"a data frame for `{variable.name}` has the columns {wanted}", variable.span)
    index = [frame[name].to_list() for name in labels.names]
    return pd.Series(
        frame[others[0]].to_list(), pd.MultiIndex.from_arrays(index, names=labels.names) if index else None
    )


def _by_label(variable: Variable, labels: Labels, entries: list[tuple[Any, Any]]) -> Floats:
    name = variable.name
    span = variable.span
    rows: Mapping[Any, int] = {key: row for row, key in enumerate(zip(*(c.tolist() for c in labels.keys.decoded())))}
    numbers = _numbers(variable, [value for _, value in entries])
    if len(numbers) != len(entries):
        raise SpecError(f"the plan must give one number for each key of `{name}`", span)
    values = np.zeros(len(labels))
    seen = np.zeros(len(labels), bool)
    for (written, _), number in zip(entries, numbers):
        key = written if isinstance(written, tuple) else (written,)
        # A time may be spelled in any zone.
        row = rows.get(tuple(members.member(members.code(part[:])) if isinstance(part, str) else part for part in key))
        if row is None and np.isnan(number):
            continue  # A dense array has NaN at the tuples that don't exist.
        if row is None or seen[row]:
            shown = ", ".join(members.show(int(part) if isinstance(part, Integral) else part) for part in key)
            fault = ", which is outside its indices" if row is None else " twice"
            raise SpecError(f"the plan gives `{name}[{shown}]`{fault}", span)
        values[row] = number
        seen[row] = True
    if not seen.all():
        lacking = np.flatnonzero(~seen)
        more = f" and {counted(len(lacking) - 1, 'more entry', 'more entries')}" if len(lacking) > 1 else ""
        raise SpecError(f"the plan lacks `{labels.show(name, int(lacking[0]))}`{more}", span)
    return values


def _numbers(variable: Variable, given: Any) -> Floats:
    try:
        return np.asarray(given, np.float64).ravel()
    except (TypeError, ValueError, OverflowError):
        hint = "give a list, array, dict, Series or DataArray of numbers in the variable's unit"
        raise SpecError(f"the plan's values for `{variable.name}` are not numbers", variable.span, hint) from None
