"""A feeder's part of a conflict, in p.u., A or kW, and by bus and period."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from evdsl.ground.corrections import correction_of
from evdsl.ground.view import View
from evdsl.ir import members
from evdsl.ir.keys import Keys
from evdsl.ir.members import Member
from evdsl.ir.result import Culprit
from evdsl.library.feeder.survey import line_name

# For each constraint on a power in per unit: the limit in words, the param that holds it, and its unit.
_POWERS = {
    "most_supply": ("supply limit", "max_supply", "kW"),
    "least_supply": ("least supply", "min_supply", "kW"),
    "most_reactive_supply": ("reactive supply limit", "max_reactive_supply", "kvar"),
    "least_reactive_supply": ("least reactive supply", "min_reactive_supply", "kvar"),
    "supply_rated": ("supply rating", "root_rating", "kVA"),
    **dict.fromkeys(("rated", "tail_rated", "head_rated"), ("rating", "rating", "kVA")),
}
_EQUATIONS = {
    *("active_balance", "reactive_balance", "voltage_drop", "branch_power", "current_squared"),
    *("above_tangent", "on_tangent", "apparent", "apparent_flow", "stepped"),
}


@dataclass(frozen=True)
class _Limit:
    """`move` is in `unit`, where it is known."""

    name: str
    words: str
    value: float
    unit: str
    place: str
    index: dict[str, Member]
    period: Sequence[Member]
    move: float | None


def reworded(grid: View, culprits: Sequence[Culprit]) -> Iterator[Culprit]:
    """The limits come first. The equations, which can't give way, are told as one."""
    name = grid.instance.name
    told = set()
    equations = []
    for culprit in culprits:
        part = culprit.name.rpartition(".")[2]
        at_root = part == "voltage_squared" and _value(grid, "set_voltage", [*culprit.index.values()][:1]) > 0
        if part in _EQUATIONS or at_root:
            equations.append(culprit.span)
        elif not culprit.index or (limit := _limit(grid, part, culprit)) is None:
            yield culprit
        elif (text := _described(name, limit)) not in told:
            told.add(text)
            periods = {"t" if len(limit.period) == 1 else f"t{k}": one for k, one in enumerate(limit.period, 1)}
            # A move on a linear model of the AC equations, or of a current, is only an estimate.
            enough = culprit.enough and grid.scalar("flow") != "ac" and limit.unit != "A"
            move = None if limit.name == "voltage" and limit.value == 0 else limit.move
            unit = "" if move is None else limit.unit
            index = limit.index | periods
            yield Culprit(f"{name}.{limit.name}", culprit.kind, culprit.span, index, move, unit, enough, text)
    for span in equations[:1]:
        yield Culprit(f"{name}.power_flow", "constraint", span, description=f"the power flow equations of `{name}`")


def _described(name: str, limit: _Limit) -> str:
    period = ", ".join(map(members.show, limit.period))
    if limit.name == "voltage" and limit.value == 0:
        return f"the voltage of `{name}`, which collapses {limit.place} in period {period}"
    return f"the {limit.words} of `{name}`, {limit.value:.6g} {limit.unit}, {limit.place} in period {period}"


def _value(grid: View, name: str, key: Sequence[Member]) -> float:
    return float(grid.values(name, Keys.of(*(members.encode([part]) for part in key)))[0])


def _limit(grid: View, part: str, culprit: Culprit) -> _Limit | None:
    if not grid.has("radial") or grid.scalar("radial") or part not in ("voltage_limited", "current_limited", "rated"):
        return _of_equations(grid, part, culprit)
    from evdsl.library.feeder.sensitivities import Sensitivities

    correction = correction_of(grid.evaluator, grid.instance)
    assert isinstance(correction, Sensitivities)
    *period, number = culprit.index.values()
    name, row, side, value = correction.watched(int(_value(grid, "n", period)) - 1, int(number) - 1)
    network = correction.study.network
    place = network.place(name, row)
    if name == "voltage":
        index = {key: one for key, one in zip(("bus", "phase"), network.nodes[row]) if key == "bus" or one}
        words = f"{'upper' if side > 0 else 'lower'} voltage limit"
        return _Limit("voltage", words, value, "p.u.", f"at {place}", index, period, culprit.move)
    words, unit = ("current limit", "A") if name == "current" else ("rating", "kVA")
    return _Limit(part, words, value, unit, f"on {place}", {"element": place}, period, culprit.move)


def _of_equations(grid: View, part: str, culprit: Culprit) -> _Limit | None:
    """A limit that the component states by bus or line, in per unit."""
    on_line = part in ("rated", "tail_rated", "head_rated", "current_limited", "current_capped")
    entry, width = list(culprit.index.values()), 1 + on_line
    key, period = entry[:width], entry[width : width + len(grid.keys("periods").columns)]
    index = dict(zip(("tail", "head") if on_line else ("bus",), key))
    keys = Keys.of(*(members.encode([one]) for one in key))
    place = f"on {line_name(keys, 0)}" if on_line else f"at bus {keys.show(0)}"
    move = culprit.move or math.nan
    if part == "voltage_squared":
        side = 1 if culprit.kind == "upper bound" else -1
        value = _value(grid, "max_voltage" if side > 0 else "min_voltage", key)
        if side < 0 and not grid.scalar("enforce_limits"):
            value = 0.0
        part, words, unit = "voltage", f"{'upper' if side > 0 else 'lower'} voltage limit", "p.u."
        move = abs(math.sqrt(max(value**2 + side * move, 0)) - value)
    elif part in ("current_limited", "current_capped"):
        value, base = _value(grid, "ampacity", key), _value(grid, "base_current", key)
        if grid.scalar("flow") == "lindistflow":
            # The row holds the limit times v + ab, for the knots a and b between which the root of v lies.
            low, high = (_value(grid, "knot", [int(entry[-1]) + k]) for k in (0, 1))
            move = base * move / (((low + high) / 2) ** 2 + low * high)
        else:
            move = math.sqrt(value**2 + move * base**2) - value if part == "current_limited" else base * move
        part, words, unit = "current_limited", "current limit", "A"
    elif part in _POWERS:
        words, param, unit = _POWERS[part]
        value, move = _value(grid, param, key), move * grid.scalar("base_power")
    else:
        return None
    return _Limit(part, words, value, unit, place, index, period, None if math.isnan(move) else float(f"{move:.6g}"))
