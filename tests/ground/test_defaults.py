"""A `??` that never finds an entry is warned of, unless that is by design."""

import pytest

import evdsl

MINUTES = "set T = {0, 15, 30}\nvar level[T] in [0, 1]\nparam p[t in T] = t\n"


def warnings_of(text):
    return evdsl.loads(text).check()


@pytest.mark.parametrize(
    "use",
    [
        "constraint c[t in T]: level[t] >= level[t - 1] ?? 0",
        "constraint c: sum(level[t - 1] ?? 0 for t in T) <= 1",
        "constraint c[t in T]: level[t] >= 1 or level[t - 1] ?? 0 >= 1",
        "param before[t in T] = p[t - 1] ?? 0",
    ],
)
def test_a_step_that_the_keys_do_not_have(use):
    (warning,) = warnings_of(MINUTES + use)
    assert (warning.span.line, "[t - 1]` exists at no index" in warning.message) == (4, True)
    assert "[0], [15], [30]" in warning.help
    assert warnings_of(MINUTES + use.replace("t - 1", "t - 15")) == ()


@pytest.mark.parametrize(
    "text",
    [
        'table a key (k) { x? } = """\nk\n1\n2\n"""\nparam y[k in a] = a.x[k] ?? 0',
        "set T = 1..1\nvar x[T]\nconstraint c[t in T]: x[t] >= x[t - 1] ?? 0",
        MINUTES + "constraint c[t in T]: level[t] >= level[7] ?? 0",
        MINUTES + "param a[t in T if t == 0] = 1\nparam b[t in T] = a[t] ?? a[-t] ?? 0",
        "param a = {(2, 1): 5}\nparam b[i in 1..1, j in 2..4] = a[i, j] ?? a[j, i] ?? 0",
        "param a = {(1, 2): 5}\nparam b[i in 1..1, j in 2..4] = a[i, j] ?? a[j, i] ?? 0",
        MINUTES + "constraint c: sum(level[t - 1] ?? 0 for t in T if t > 99) <= 1",
        "component c { input T: set\nparam p[t in T] = t\nparam q[t in T] = p[t - 1] ?? 0 }\n"
        "c one { T = {1, 3} }\nc two { T = {1, 2} }",
    ],
)
def test_misses_that_say_nothing(text):
    assert warnings_of(text) == ()
