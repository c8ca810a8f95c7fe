"""Products of sets that are held as their factors, against the same tuples spelt out."""

import itertools
import pickle

import numpy as np
import pytest
from hypothesis import given, note, settings
from hypothesis import strategies as st
from support import compiled, expect_error
from support.generate import specs
from support.render import Renderer

import evdsl
from evdsl.ground import loops, references
from evdsl.ground.evaluator import Evaluator
from evdsl.ground.frame import Frame
from evdsl.ir.keys import Keys, ProductKeys

MEMBERS = st.integers(-2, 5)
FACTORS = st.one_of(
    st.builds(lambda first, size: [(first + k,) for k in range(size)], MEMBERS, st.integers(1, 4)),
    st.lists(st.tuples(MEMBERS), min_size=1, max_size=4, unique=True),
    st.lists(st.tuples(MEMBERS, MEMBERS), min_size=1, max_size=4, unique=True),
)


def keys_of(tuples):
    return Keys.of(*np.array(tuples).T)


@given(st.lists(FACTORS, min_size=1, max_size=3), st.data())
def test_positions_and_columns_are_those_of_the_tuples(factors, data):
    tuples = [sum(parts, ()) for parts in itertools.product(*factors)]
    kept = data.draw(st.none() | st.sets(st.sampled_from(range(len(tuples))), min_size=1).map(sorted))
    keys = ProductKeys([keys_of(factor) for factor in factors], kept and np.array(kept))
    tuples = [tuples[k] for k in kept] if kept else tuples
    # Each tuple, and each with one of its parts moved by a little or a lot.
    near = [(*t[:k], t[k] + step, *t[k + 1 :]) for t in tuples for k in range(len(t)) for step in (0, 1, -1, 1 << 62)]
    position = {one: row for row, one in enumerate(tuples)}
    assert keys.find(keys_of(near)).tolist() == [position.get(one, -1) for one in near]
    assert [keys.at(row) for row in range(keys.size)] == tuples
    assert list(zip(*pickle.loads(pickle.dumps(keys)).columns)) == tuples
    assert repr(keys.axes()) == repr(keys_of(tuples).axes())


def spelt_out(outer, inner):
    owner, rows = np.divmod(np.arange(outer.size * inner.size), inner.size)
    return Frame(len(owner), sources=[(outer, owner), (inner, rows)])


def outcome(text):
    try:
        program = compiled(text)
    except evdsl.SpecError as error:
        return [str(fault) for fault in error.diagnostics]
    rows = program.all_rows()
    arrays = program.lower, program.upper, program.cost, rows.starts, rows.columns, rows.values, rows.lower, rows.upper
    labels = [block.labels for block in (*program.column_blocks, *program.rows)]
    return [array.tolist() for array in arrays], [[one.keys.at(k) for k in range(len(one))] for one in labels]


def assert_same_without_grids(text):
    note(text)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Frame, "times", spelt_out)
        expected = outcome(text)
    assert outcome(text) == expected
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(loops, "_BATCH", 3)
        assert outcome(text) == expected


@pytest.mark.slow
@settings(max_examples=30)
@given(specs() | specs(careless=True))
def test_generated_specs_compile_the_same(statements):
    assert_same_without_grids(Renderer().spec(statements))


NETWORK = """
    set N = 1..4
    set T = 0..2
    set K = {{"a", "b"}}
    set Arcs = {{{arcs}}}
    set Next[n in N] = {{j for (n, j) in Arcs}}
    param lag[(i, j) in Arcs] = (i + j) mod 3
    var x[(i, j) in Arcs, t in T, k in K{condition}] in [0, 9]
    var y[N, T]: binary
    constraint c[{clause}]: sum({term} for {loop}) <= n + t
"""
TERMS = [
    "x[n, j, t, k]",
    "x[n, j, t - 1, k] ?? 0",
    "(j - t) * (x[j, n, t + j mod 2, k] ?? n)",
    "(x[n, j, t, k] ?? 0) * y[j, t]",
    "(if t == j then y[n, t] else -y[j, 1]) + sum(x[j, m, t, k] ?? 0 for (j, m) in Arcs)",
    "12 / (j - t) * y[j, t]",
]


@pytest.mark.slow
@settings(max_examples=100)
@given(
    arcs=st.lists(st.tuples(st.integers(1, 4), st.integers(1, 4)), min_size=1, max_size=9, unique=True),
    condition=st.sampled_from(["", " if t >= lag[i, j]", ' if t == i and k == "a"']),
    clause=st.permutations(["n in N", "t in T", "k in K"]),
    term=st.sampled_from(TERMS),
    loop=st.sampled_from(["(n, j) in Arcs", "(j, n) in Arcs if j != t", "j in Next[n]", "j in N", "j in n..t + 2"]),
)
def test_sums_over_a_network_compile_the_same(arcs, condition, clause, term, loop):
    parts = {"arcs": str(arcs)[1:-1], "clause": ", ".join(clause)}
    assert_same_without_grids(NETWORK.format(**parts, condition=condition, term=term, loop=loop))


@settings(max_examples=25)
@given(
    st.lists(st.tuples(MEMBERS, MEMBERS | st.just("a")), min_size=1, max_size=9, unique=True),
    st.sampled_from(["i, j", "j, i", "i - 1, j", "i + 2, j - 1", "i, j + 0", "i + 0.5, j", "i + 1 - 2, j", "i, i + 1"]),
    st.sampled_from(["", " ?? 0"]),
)
def test_shifts_within_one_set_are_those_of_a_search(pairs, indices, guard):
    members = str(pairs)[1:-1].replace("'", '"')
    text = f"set S = {{{members}}}\nvar x[S]\n"
    text += "".join(f"constraint c{k}[(i, j) in S]: (x[{indices}]{guard}) <= {k}\n" for k in (1, 2))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(references, "_SHORT", 0)
        expected = outcome(text)
    assert outcome(text) == expected


def test_a_sum_over_arcs_is_joined_once_for_each_node(monkeypatch):
    joined = []
    summands_by_factor = Evaluator.summands_by_factor
    monkeypatch.setattr(Evaluator, "summands_by_factor", lambda *given: joined.append(summands_by_factor(*given)))
    parts = {"arcs": "(1, 2), (1, 3), (4, 1)", "clause": "t in T, n in N, k in K", "loop": "(n, j) in Arcs"}
    compiled(NETWORK.format(**parts, condition="", term=TERMS[0]))
    assert [frame.shape for frame, _ in joined] == [(3, 3, 2)]


@pytest.mark.parametrize("size", [2, 40_000])
def test_times_with_and_without_an_offset_are_refused_at_any_size(size):
    text = f"""
        param price[t in {{datetime("2025-03-01T10:00+01:00")}}] = 3
        report r = sum(price[t] ?? 0 for i in 1..{size}, t in {{datetime("2025-03-01 10:00")}})
    """
    expect_error(text, 3, "has no offset")
