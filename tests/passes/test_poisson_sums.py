"""Sums of Poisson values, against the convolution of SciPy's single laws."""

from functools import reduce

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import poisson
from support import solve

import evdsl


def chances_of_sum(means):
    return reduce(np.convolve, (poisson.pmf(np.arange(150), mean) for mean in means))


@settings(max_examples=20)
@given(
    st.lists(st.sampled_from([0.3, 1, 4.5, 12, 30]), min_size=2, max_size=5),
    st.sampled_from([0.2, 0.5, 0.9, 0.999]),
    st.sampled_from([1, 0.1, 7]),
)
def test_both_tails_are_exact(means, level, each):
    result = solve(f"""
param mean = {dict(enumerate(means))}
set I = 0..{len(means) - 1}
random riders[i in I] ~ poisson(mean[i])
let load = sum({each} * riders[i] for i in I)
var most
var least
constraint enough: prob(load <= most) >= {level}
constraint filled: prob(load >= least) >= {level}
minimize spread: most - least
report reached = prob(load <= most)""")
    below = np.cumsum(chances_of_sum(means))
    most, least = np.argmax(below >= level), np.argmax(1 - below < level)
    assert result.variables["most"].values.item() == pytest.approx(each * most)
    assert result.variables["least"].values.item() == pytest.approx(each * least)
    assert result.reports["reached"].values.item() == pytest.approx(below[most], abs=1e-9)


TWO = "random a ~ poisson(4)\nrandom b ~ poisson(6)\nrandom c ~ normal(1, 1)\nvar s in [0, 99]\nvar on: binary\n"


@pytest.mark.parametrize("load", ["a + 2 * b", "a - b", "a + b + c", "a + on * b"])
def test_any_other_sum_is_only_safe(load):
    result = evdsl.loads(TWO + f"constraint ok: prob({load} <= s) >= 0.95\nminimize z: s").solve("highs")
    assert result.status == "feasible" and result.reformulations[0].kind == "safe"


def test_a_strict_event_is_explained_and_validated():
    spec = evdsl.loads(TWO.replace("s in", "s: integer in") + "constraint ok: prob(a + b < s) >= 0.95\nminimize z: s")
    ((step,),) = (one.steps for one in spec.explain("ok"))
    assert (step.name, str(step.entries[0].lines[0])) == ("poisson_sum", "-s <= -16")
    verdicts = [(one.figures.get("pass"), one.verdict) for one in spec.validate(backend="highs").findings]
    assert ("poisson_sum", "holds") in verdicts and "fails" not in [verdict for _, verdict in verdicts]
