"""Units and their dimensions.

Every value is held in the *working unit* of its dimension, a product of kW, h, km, kg, A and currencies,
so that solvers see well-scaled numbers.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import cache

from evdsl.ir.lazy import lazy

Powers = tuple[tuple[str, Fraction], ...]

_BASES = {"mass": ("kg", 1.0), "length": ("km", 1000.0), "time": ("h", 3600.0), "current": ("A", 1.0)}
_POWER = {"mass": 1, "length": 2, "time": -3}


def powers(pairs: Iterable[tuple[str, Fraction | int]]) -> Powers:
    merged: dict[str, Fraction] = {}
    for name, exponent in pairs:
        merged[name] = merged.get(name, Fraction()) + exponent
    return tuple((name, exponent) for name, exponent in merged.items() if exponent)


@dataclass(frozen=True)
class Unit:
    """`symbols` is how the unit is written, and `size` is its size in SI units."""

    symbols: Powers = ()
    dimension: Powers = ()
    size: float = 1.0

    def __hash__(self) -> int:
        # Fractions are slow to hash, and the size tells most units apart.
        return hash(self.size)

    def __mul__(self, other: Unit) -> Unit:
        return _product(self, other)

    def __pow__(self, exponent: Fraction | int) -> Unit:
        return _power(self, exponent)

    @property
    def working(self) -> Unit:
        return _working(self)

    @lazy
    def factor(self) -> float:
        """One of this unit, in working units."""
        return ratio(self.size, self.working.size)

    def __str__(self) -> str:
        def written(name: str, power: Fraction) -> str:
            return name if power == 1 else f"{name}^{float(power):g}"

        above = "*".join(written(name, power) for name, power in self.symbols if power > 0)
        below = "".join("/" + written(name, -power) for name, power in self.symbols if power < 0)
        return (above or "1") + below if self.symbols else ""


PLAIN = Unit()


@cache
def _product(one: Unit, other: Unit) -> Unit:
    dimension = tuple(sorted(powers(one.dimension + other.dimension)))
    return Unit(powers(one.symbols + other.symbols), dimension, one.size * other.size)


@cache
def _power(unit: Unit, exponent: Fraction | int) -> Unit:
    symbols = powers((name, power * exponent) for name, power in unit.symbols)
    dimension = powers((name, power * exponent) for name, power in unit.dimension)
    return Unit(symbols, dimension, unit.size ** float(exponent))


@cache
def _working(unit: Unit) -> Unit:
    return _working_unit(unit.dimension)


def ratio(size: float, other: float) -> float:
    """A quotient of unit sizes, rid of the rounding that would make 1 kWh differ from 1 kW * 1 h."""
    quotient = size / other
    rounded = float(f"{quotient:.12g}")
    return rounded if abs(rounded - quotient) <= 1e-15 * quotient else quotient


@cache
def _working_unit(dimension: Powers) -> Unit:
    def rest(kilowatts: Fraction) -> Powers:
        return powers([*dimension, *((name, -kilowatts * power) for name, power in _POWER.items())])

    def complexity(kilowatts: Fraction) -> tuple[bool, Fraction]:
        # Integer exponents come first, or a speed would be a root of kWh/kg.
        exponents = [kilowatts, *(power for _, power in rest(kilowatts))]
        return any(power.denominator > 1 for power in exponents), sum(map(abs, exponents), Fraction())

    # Take out as many kW as leaves the simplest unit.
    candidates = [Fraction(halves, 2) for halves in (0, 2, -2, 4, -4, 1, -1, 6, -6, 8, -8)]
    kilowatts = min(candidates, key=complexity)
    symbols = {"kW": kilowatts}
    size = 1000.0 ** float(kilowatts)
    for name, power in rest(kilowatts):
        symbol, base_size = _BASES.get(name, (name, 1.0))
        symbols[symbol] = power
        size *= base_size ** float(power)
    if kilowatts and symbols.get("h") == kilowatts:
        symbols["kWh"] = symbols.pop("kW")
        del symbols["h"]
    elif kilowatts and symbols.get("A") == -kilowatts:
        symbols["kV"] = symbols.pop("kW")
        del symbols["A"]
    return Unit(powers(symbols.items()), dimension, size)
