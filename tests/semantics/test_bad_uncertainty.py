"""Each fault is reported at its line, with a remedy."""

import pytest
from support import expect_error

HEAD = "random a ~ normal(10, 3)  random m ~ moments(1, 1)  var x in [0, 9]  set S = 1..2\n"
PAIR = "param c[S, S] = {{(1, 1): {}, (1, 2): {}, (2, 1): {}, (2, 2): {}}}  random r[S] ~ mvnormal(0, c)"
WEIGHTS = "param w[S] = {{1: {}, 2: {}}}  scenarios S weight w"


def refused(text, *words):
    assert expect_error(text, 2, *words).help


@pytest.mark.parametrize("use", ["", "constraint c: prob(r[1] <= x) >= 0.9"], ids=["unused", "used"])
@pytest.mark.parametrize(
    ("declaration", "words"),
    [
        ("random r[k in S] ~ normal(1, 3 - 2 * k)", ["r[2]", "negative standard deviation", "-1", "at least 0"]),
        ("random r[S] ~ moments(1, -2)", ["negative standard deviation"]),
        ("random r[S] ~ lognormal(1, -2)", ["negative standard deviation"]),
        ("random r[S] ~ lognormal(-1, 2)", ["not positive", "logarithm"]),
        ("random r[S] ~ poisson(-1)", ["negative mean"]),
        ("random r[S] ~ uniform(3, 2)", ["low end", "uniform(low, high)"]),
        (PAIR.format(1, 2, 2, 1), ["`c`", "positive semidefinite", "variances"]),
        (PAIR.format(1e12, 0, 0, -1e-6), ["positive semidefinite"]),
        (PAIR.format(0, 1e-5, 1e-5, 1), ["positive semidefinite"]),
        (PAIR.format(1, 0.5, 0.2, 1), ["not symmetric"]),
    ],
)
def test_a_law_with_impossible_parameters(declaration, words, use):
    refused(f"{HEAD}{declaration}\n{use}", *words)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        *((f"constraint c: prob(a <= x) >= {p}", ["between 0 and 1", str(p), "95 %"]) for p in (0, 1, 95, -0.1)),
        ("constraint c[k in S]: prob(a <= x) >= 0.6 * k", ["1.2", "k = 2"]),
        ("scenarios S  constraint c: prob(s <= x for s in S) >= 1.5", ["between 0 and 1"]),
        ("scenarios S  minimize c: cvar(1, s * x for s in S)", ["cvar"]),
        ("scenarios S  maximize c: cvar(0.5, s * x for s in S)", ["cvar", "minimised"]),
        (WEIGHTS.format(0.5, 0.4), ["0.9", "1"]),
        (WEIGHTS.format(1.5, -0.5), ["-0.5"]),
        ("minimize c: expect(s * x for s in S)", ["scenarios"]),
        ("constraint c: a <= x", ["`a`", "prob", "expect"]),
        ("minimize c: a * x", ["`a`", "prob", "expect"]),
        ("report c = a", ["`a`", "prob", "expect"]),
        ("param c = a", ["`a`"]),
        ("let b = a + 1  constraint c: b <= x", ["`a`", "prob", "expect"]),
        ("constraint c: prob(a * m <= x) >= 0.9", ["product", "random"]),
        ("constraint c: prob(a^2 <= x) >= 0.9", ["random"]),
        ("minimize c: expect(a * a * x)", ["product", "random"]),
        ("report c = expect(a * a)", ["product", "random"]),
        ("constraint c: prob(x / a <= 1) >= 0.9", ["divides by `a`"]),
        ("constraint c: prob(abs(a) <= x) >= 0.9", ["random"]),
        ("minimize c: expect(max(a - x, 0))", ["not linear", "random"]),
        ("constraint c: prob(a == x) >= 0.9", ["equality", "inequality"]),
        ("constraint c: prob(a != x) >= 0.9", ["differ", "inequality"]),
        ("report c = prob(a <= 1 or m <= 1)", ["`and`"]),
        ("constraint c: prob(a * x <= 5) >= 0.4", ["below 0.5", "0.4", "at least 0.5"]),
        ("constraint c: prob(a * x >= 5) <= 0.6", ["0.5"]),
        ("constraint c: prob(a <= x or m <= x) >= 0.9", ["`and`", "scenarios"]),
        ("constraint c: prob(a <= x) == 0.9", ["`>=`"]),
        ("constraint c: prob(a <= 5) >= x", ["data"]),
        ("maximize c: prob(a <= x)", ["prob"]),
        ("param d[s in S] = sample(m, s)  report e = d[1]", ["`m`", "no law"]),
    ],
)
def test_a_misuse(line, words):
    refused(HEAD + line, *words)
