"""Interval arithmetic on an expression's value, and on its slopes in some watched names."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

from evdsl.ir.expressions import Symbol

Interval = tuple[float, float]
ANY: Interval = (-math.inf, math.inf)
RISING: Interval = (0.0, math.inf)


@dataclass(frozen=True)
class Slopes:
    """What is known of an expression at all its indices together.

    Attributes:
        span: Its least and greatest value.
        rates: For each watched name that it may rise (1) or fall (-1) with, the least and greatest size of that rate.
        bent: Whether a watched name stands in `abs`, `min` or `max`, so that a rate may end at some value.
    """

    span: Interval
    rates: Mapping[tuple[Symbol, int], Interval] = field(default_factory=dict)
    bent: bool = False

    def __neg__(self) -> Slopes:
        return self.times((-1.0, -1.0))

    def __add__(self, other: Slopes) -> Slopes:
        rates = dict(self.rates)
        for key, (least, most) in other.rates.items():
            rates[key] = (min(least, rates[key][0]), most + rates[key][1]) if key in rates else (least, most)
        low, high = (mine + theirs for mine, theirs in zip(self.span, other.span))
        span = (-math.inf if math.isnan(low) else low, math.inf if math.isnan(high) else high)
        return Slopes(span, rates, self.bent or other.bent)

    def __mul__(self, other: Slopes) -> Slopes:
        return replace(self.times(other.span) + other.times(self.span), span=_product(self.span, other.span))

    def times(self, factor: Interval) -> Slopes:
        """Multiplied by a number somewhere in `factor`."""
        low, high = factor
        sides = [(1, (max(low, 0.0), high))] * (high > 0) + [(-1, (max(-high, 0.0), -low))] * (low < 0)
        scaled = [
            Slopes(ANY, {(name, sign * side): _product(rate, size) for (name, sign), rate in self.rates.items()})
            for side, size in sides
        ]
        return Slopes(_product(self.span, factor), either(scaled).rates, self.bent)

    def through(self, rate: Interval, span: Interval = ANY) -> Slopes:
        """A function of this expression, with a slope somewhere in `rate` and values in `span`."""
        return replace(self.times(rate), span=span)


def either(options: Iterable[Slopes]) -> Slopes:
    """All that is true of each of several expressions."""
    listed = list(options) or [Slopes((0.0, 0.0))]
    rates: dict[tuple[Symbol, int], Interval] = {}
    for option in listed:
        rates |= {key: _hull(rate, rates.get(key, rate)) for key, rate in option.rates.items()}
    return Slopes(_hull(*(option.span for option in listed)), rates, any(option.bent for option in listed))


def _hull(*intervals: Interval) -> Interval:
    return min(low for low, _ in intervals), max(high for _, high in intervals)


def _product(left: Interval, right: Interval) -> Interval:
    corners = [one * other if one and other else 0.0 for one in left for other in right]
    return min(corners), max(corners)
