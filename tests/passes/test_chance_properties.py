"""Chance constraints written as text, held against scipy.stats."""

from dataclasses import dataclass
from math import hypot, log1p, sqrt

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import stats
from support import solve

import evdsl

CONTINUOUS = ["normal", "uniform", "lognormal"]
KNOWN = [*CONTINUOUS, "poisson"]
levels = st.integers(1, 999).map(lambda n: n / 1000)
factors = st.sampled_from([-3, -1, -0.25, 0.5, 1, 2])
few = settings(max_examples=25)


@dataclass(frozen=True)
class Law:
    name: str
    mean: float
    deviation: float

    def __str__(self):
        half = sqrt(3) * self.deviation
        special = {"poisson": f"{self.mean}", "uniform": f"{self.mean - half}, {self.mean + half}"}
        return f"{self.name}({special.get(self.name, f'{self.mean}, {self.deviation}')})"

    def scipy(self):
        mean, deviation = self.mean, self.deviation
        if self.name == "poisson":
            return stats.poisson(mean)
        if self.name == "uniform":
            return stats.uniform(mean - sqrt(3) * deviation, sqrt(12) * deviation)
        if self.name == "lognormal":
            ratio = deviation / mean
            return stats.lognorm(sqrt(log1p(ratio**2)), scale=mean / hypot(1, ratio))
        return stats.norm(mean, deviation)

    def at_most(self, factor, room):
        """P(factor * X <= room)."""
        if factor > 0:
            return self.scipy().cdf(room / factor + 1e-9)
        return self.scipy().sf(room / factor - 1e-9)


def laws(*names, deviations=(0.5, 2, 7)):
    return st.builds(Law, st.sampled_from(names), st.integers(1, 60).map(lambda n: n / 2), st.sampled_from(deviations))


def least_room(terms, level, event="{total} <= room"):
    lines = [f"random x{k} ~ {law}" for k, (_, law) in enumerate(terms)]
    total = " + ".join(f"({factor}) * x{k}" for k, (factor, _) in enumerate(terms))
    lines += ["var room", f"constraint fits: prob({event.format(total=total)}) >= {level}", "minimize size: room"]
    result = evdsl.loads("\n".join(lines)).solve(backend="highs")
    assert result.check.passed
    return result


@pytest.mark.slow
@pytest.mark.parametrize("name", CONTINUOUS)
@few
@given(data=st.data(), factor=factors, level=levels)
def test_a_tight_row_has_the_promised_probability(name, data, factor, level):
    law = data.draw(laws(name))
    result = least_room([(factor, law)], level)
    assert result.status == "optimal"
    assert law.at_most(factor, result.objective) == approx(level, abs=1e-5)


@few
@given(laws("poisson"), factors, levels)
def test_a_count_gets_the_least_room_that_reaches_the_probability(law, factor, level):
    room = least_room([(factor, law)], level).objective
    assert law.at_most(factor, room) >= level > law.at_most(factor, room - 1e-3)


@few
@given(st.lists(st.tuples(factors, laws("normal")), min_size=2, max_size=4), levels)
def test_a_sum_of_normal_terms_is_exact(terms, level):
    total = stats.norm(sum(c * law.mean for c, law in terms), hypot(*(c * law.deviation for c, law in terms)))
    assert total.cdf(least_room(terms, level).objective) == approx(level)


@settings(max_examples=10)
@given(laws("normal"), laws("normal"), factors, st.integers(500, 999))
def test_a_tight_cone_has_the_promised_probability(first, second, factor, permille):
    result = solve(
        f"""random a ~ {first}  random b ~ {second}  var x in [0, 1]  var room
        constraint fits: prob(a * x + ({factor}) * b * (1 - x) <= room) >= {permille / 1000}
        minimize size: room""",
        backend=None,
    )
    x = result.variables["x"].values.item()
    y = factor * (1 - x)
    total = stats.norm(first.mean * x + second.mean * y, hypot(first.deviation * x, second.deviation * y))
    assert total.cdf(result.objective) == approx(permille / 1000, abs=1e-4)


@few
@given(laws("moments"), factors, levels)
def test_moments_cover_every_law_and_a_two_point_law_needs_it_all(law, factor, level):
    room = least_room([(factor, law)], level).objective
    for name in CONTINUOUS:
        assert Law(name, law.mean, law.deviation).at_most(factor, room) >= level
    coin = stats.bernoulli(1 - level)
    assert room == approx(factor * law.mean + abs(factor) * law.deviation * (1 - coin.mean()) / coin.std(), abs=1e-9)


@pytest.mark.parametrize("name", KNOWN)
@settings(max_examples=10)
@given(data=st.data(), count=laws("poisson"), factor=factors, other=factors, level=levels)
def test_a_safe_sum_has_at_least_the_promised_probability(name, data, count, factor, other, level):
    law = data.draw(laws(name))
    result = least_room([(factor, law), (other, count)], level)
    is_poisson = name == "poisson" and factor == other
    assert (result.status, result.bound is None) == (("optimal", False) if is_poisson else ("feasible", True))
    counts = np.arange(150)
    assert count.scipy().pmf(counts) @ law.at_most(factor, result.objective - other * counts) >= level


@few
@given(laws(*KNOWN), factors, levels)
def test_a_split_risk_has_at_least_the_promised_probability(law, factor, level):
    room = least_room([(factor, law)], level, "-room <= {total} <= room").objective
    assert law.at_most(factor, room) + law.at_most(-factor, room) - 1 >= level - 1e-9


@pytest.mark.slow
@few
@given(st.lists(st.tuples(factors, laws(*KNOWN, "moments")), min_size=1, max_size=3), levels, levels)
def test_raising_the_probability_never_improves_the_objective(terms, one, other):
    assert least_room(terms, min(one, other)).objective <= least_room(terms, max(one, other)).objective + 1e-9


@few
@given(st.lists(st.tuples(factors, laws(*CONTINUOUS, "moments", deviations=[0])), min_size=1, max_size=3), levels)
def test_zero_deviation_gives_the_deterministic_model(terms, level):
    result = least_room(terms, level)
    assert result.status == "optimal"
    assert result.objective == approx(sum(factor * law.mean for factor, law in terms), abs=1e-9)
