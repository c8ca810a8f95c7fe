"""The words for a solve in progress."""

from evdsl.ir.backend import standing


def test_a_best_value_of_0_has_no_relative_gap():
    assert standing(0.0, 1e-9, 1.0) == "best 0, bound 1e-09"
    assert standing(8.0, 6.0, 1.0) == "best 8, bound 6, gap 25.00%"
