"""The short cuts for large families of rows, against going through every term."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis.strategies import booleans, integers, sampled_from

from evdsl.ir.affine import Affine
from evdsl.passes.bounds.intervals import tightened_by_rows

WIDTH = 50_000


def bounds_by_each_term(rows, lower, upper):
    """For each bound that a row `... <= 0` improves: its place among the limits, and its row."""
    least = np.where(rows.value > 0, lower[rows.column], upper[rows.column]) * rows.value
    found = {}
    for row, (first, last) in enumerate(zip(rows.starts, rows.starts[1:])):
        terms = least[first:last].tolist()
        for k in range(first, last):
            column, value = rows.column[k], rows.value[k]
            limit = -(rows.constant[row] + sum(terms[: k - first] + terms[k - first + 1 :])) / abs(value)
            if limit < (upper[column] if value > 0 else -lower[column]):
                found[column + WIDTH * (value < 0), row] = limit
    return found


@pytest.mark.slow
@settings(max_examples=15)
@given(integers(0, 1000), integers(1, 5), booleans(), sampled_from([0, 0.001, 0.3]))
def test_a_scan_finds_each_bound_that_a_row_implies(seed, each, ragged, share_open):
    draw, size = np.random.default_rng(seed), 2_200
    row = np.arange(size).repeat(draw.integers(1, each + 2, size) if ragged else each)
    column, value = draw.permutation(WIDTH)[: len(row)], draw.choice([-2.0, -1, 1, 4], len(row))
    lower, upper = -draw.integers(0, 3, WIDTH).astype(float), draw.integers(0, 3, WIDTH).astype(float)
    lower[draw.random(WIDTH) < share_open], upper[draw.random(WIDTH) < share_open] = -np.inf, np.inf
    # Few rows are tight, so that a test that passes over too many would be found out.
    rows = Affine(row, column, value, np.where(draw.random(size) < 0.001, 0.0, -100.0)).tidy()
    for body, signs in ((rows, (1, -1)), (-rows, (-1,))):
        for sign, (places, limits, sources) in zip(
            signs, tightened_by_rows(body, signs, np.append(upper, -lower), None)
        ):
            assert dict(zip(zip(places, sources), limits)) == bounds_by_each_term(body * sign, lower, upper)


@given(integers(1, 4), sampled_from([1, 7, 9_000]))
def test_interleaving_single_terms_is_adding_them(count, size):
    draw = np.random.default_rng(size)
    parts = [Affine.of_columns(np.arange(size) + size * k) * draw.random(size) for k in draw.permutation(count)]
    quick, plain = Affine.interleaved(parts, np.zeros(size)).tidy(), Affine.sum(parts).tidy()
    assert all((getattr(quick, name) == getattr(plain, name)).all() for name in ("column", "value", "starts"))
    assert quick.row.tolist() == [entry for entry in range(size) for _ in range(count)]
