"""The short cuts for large frames give the same values and the same faults as going tuple by tuple."""

import pytest

import evdsl
from evdsl.ir.lookup import BLOCK

SIZE = 3 * BLOCK + 5


def total(spec):
    return evdsl.loads(spec).solve().objective


def test_look_ups_over_several_blocks():
    spec = f"""
        set I = 1..{SIZE}
        param square[i in I if i mod 3 != 0] = i * i mod 1000
        minimize cost: sum(square[{SIZE} - i + k] ?? 7 for i in I, k in 0..1)
    """
    square = {i: i * i % 1000 for i in range(1, SIZE + 1) if i % 3}
    assert total(spec) == sum(square.get(SIZE - i + k, 7) for i in range(1, SIZE + 1) for k in (0, 1))


def test_missing_entries_are_counted_over_all_blocks():
    spec = f"""
        set I = 1..{SIZE}
        param next[i in I] = 2 * i
        minimize cost: sum(next[next[next[i]]] for i in I)
    """
    with pytest.raises(evdsl.SpecError, match=f"so are {SIZE - SIZE // 2 - 1:,} more"):
        total(spec)


def test_a_fault_in_a_row_that_the_loop_leaves_out_is_no_fault():
    spec = "minimize cost: sum(12 / i for i in 0..3, j in 1..50 if j <= 20 * i)"
    assert total(spec) == sum(12 / i for i in range(4) for j in range(1, 51) if j <= 20 * i)


def test_a_fault_in_an_outer_index_names_the_whole_tuple():
    with pytest.raises(evdsl.SpecError, match=r"division by zero.*i = 0, j = 1"):
        total("minimize cost: sum(12 / i for i in 0..3, j in 1..50)")


def test_a_restricting_index_keeps_its_value():
    spec = """
        set Arcs = {(1, 2), (1, 3), (2, 3), (9, 1)}
        minimize cost: sum(t * sum(10 * n + j for (n, j) in Arcs) for n in 1..3, t in 1..10)
    """
    assert total(spec) == 55 * (12 + 13 + 23)


def test_leading_indices_that_an_outer_loop_decides():
    spec = """
        set Arcs = {(1000 * i, j - 7) for i in 1..60, j in 1..40 if (i + j) mod 3 != 0}
        param toll[(i, j) in Arcs, t in 2..30] = (i + 5 * j + t) mod 17
        minimize cost:
          sum((toll[i + 1000, j - 1, t - 1] ?? 100) + (toll[i, j + 1, 4] ?? 3) for (i, j) in Arcs, t in 1..40)
    """
    arcs = [(1000 * i, j - 7) for i in range(1, 61) for j in range(1, 41) if (i + j) % 3]
    toll = {(i, j, t): (i + 5 * j + t) % 17 for i, j in arcs for t in range(2, 31)}
    assert len(arcs) * 40 > BLOCK
    assert total(spec) == sum(
        toll.get((i + 1000, j - 1, t - 1), 100) + toll.get((i, j + 1, 4), 3) for i, j in arcs for t in range(1, 41)
    )
