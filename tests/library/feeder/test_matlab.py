import re

import pytest

from evdsl.diagnostics import Source, SpecError
from evdsl.library.feeder import matlab


def value(text):
    source = Source("case.m", re.sub(r"\bx\b", "mpc.x", text))
    return matlab.evaluate(source, {"columns": [2, 1]}, {}, ["x"]).matrices["mpc.x"].tolist()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x = [1 -2, 1 - 2 1-2 6/3 -6/3]", [[1, -2, -1, -1, 2, -2]]),
        ("x = [-2^2 2^-1 2^3^2 1.e1 .5 sqrt(4) (3)]", [[-4, 0.5, 64, 10, 0.5, 2, 3]]),
        ("x = [1 ... more\n 2 % note\n % 9 9\n 3 4;]", [[1, 2], [3, 4]]),
        ("x = 1;\n%{\nx = 2;\n%}\n", [[1]]),
        ("x = [1 2; 3 4]; [B, A] = columns; x(:, [A B]) = x(:, [B, A]) / 2", [[1, 0.5], [2, 1.5]]),
        ("x = [1 2; 3 4; 5 6]; x(2:end, 1) = 0", [[1, 2], [0, 4], [0, 6]]),
        ("x = [1 2]; y = x; y(1, 1) = 5; names = {'a%'; 'b'};", [[1, 2]]),
        ("x = 6./[2 3].*[1 2]", [[3, 4]]),
    ],
)
def test_values(text, expected):
    assert value(text) == expected


@pytest.mark.parametrize(
    "statement",
    [
        "disp('done')",
        "if x, x = 2; end",
        "for k = 1:2",
        "x = x'",
        "x = x * x",
        "x = 1 / x",
        "x(3, 1) = 1",
        "x(1) = 1",
        "x(:, 1) = [1 2 3]",
        "x = unknown",
        "x = [1 2",
        "[a, b] = other",
        "return; x = 2",
        "x = " + "(" * 500,
    ],
)
def test_anything_else_is_refused_by_line(statement):
    with pytest.raises(SpecError) as caught:
        value(f"x = [1 2\n3 4];\n{statement}")
    assert caught.value.diagnostics[0].span.line == 3


def test_assignments_that_the_result_does_not_rest_on_are_passed_over():
    unused = "n = size(x, 1); mpc.gencost = repmat([2 0\n 3], n, 1); mpc.gencost(:, 5) = f(2)'; mpc.names{2} = 'a'"
    assert value(f"x = [1 2]; {unused}\nx = 2 * x") == [[2, 4]]
    with pytest.raises(SpecError, match=r"case.m:2:.*`size`"):
        value("x = 1; n = 3\nn = size(x, 1)\nx = x * n")
