import tracemalloc

import pytest
from support import compiled, entries, solve, tuples

SETS = "set N = {3, 1, 2}\nset Road = {(3, 1), (1, 2), (3, 2), (2, 2)}\nparam p[N] = {1: 5, 2: 0, 3: 7}\n"


@pytest.mark.parametrize(
    ("index", "expected"),
    [
        ("N", [3, 1, 2]),
        ("-1..1", [-1, 0, 1]),
        ("3..2", []),
        ("N union {9, 1, 0}", [3, 1, 2, 9, 0]),
        ("N intersect 2..3", [3, 2]),
        ("N except {1}", [3, 2]),
        ("N except N", []),
        ("{first(N), last(N), count(Road)}", [3, 2, 4]),
        ('{1, "1", "a"}', [1, "1", "a"]),
        ("{j for (i, j) in Road}", [1, 2]),
        ("{(j, i) for (i, j) in Road if i != j}", [(1, 3), (2, 1), (2, 3)]),
        ("Road except {(1, 2), (2, 1)}", [(3, 1), (3, 2), (2, 2)]),
        ('{(3, 1)}, {"a", "b"}', [(3, 1, "a"), (3, 1, "b")]),
        ("i in N, j in 2..i", [(3, 2), (3, 3), (2, 2)]),
        ("{(i, k) for (i, j) in Road, (j, k) in Road}", [(3, 2), (1, 2), (2, 2)]),
        ("i in N if i > 1 and p[i - 1] > 0", [2]),
        ("i in N if i == 1 or p[i - 1] > 0", [1, 2]),
        ("i in N if p[i] != 0 and 10 / p[i] < 2", [3]),
        ("i in N if sum(1 for (i, j) in Road) == 1", [1, 2]),
        ("i in N, j in N if j == i + 1", [(1, 2), (2, 3)]),
        ("i in N, j in N if (j, i) in Road", [(1, 3), (2, 3), (2, 1), (2, 2)]),
        ("{-4000000000000, 4000000000000}, {9000000000}", [(-4 * 10**12, 9 * 10**9), (4 * 10**12, 9 * 10**9)]),
    ],
)
def test_members_and_their_order(index, expected):
    blocks = {block.name: block for block in compiled(f"{SETS}var other\nvar x[{index}]").column_blocks}
    assert tuples(blocks["x"].labels) == [key if isinstance(key, tuple) else (key,) for key in expected]


def test_cells_are_read_by_name_and_keys_keep_their_spelling(tmp_path):
    (tmp_path / "t.csv").write_text('owner,extra,length,id\n7,x,1500,7\n007,y,,007\nNA,z,250,NA\n1.0,,1,"a,b"\n')
    text = """
        table road key (id) { length: m, owner: text } = "t.csv"
        report length[r in road]: km = road.length[r] ?? -1 km
        report own[r in road if road.owner[r] == r] = 1
    """
    reports = solve(text, folder=tmp_path).reports
    assert entries(reports["length"]) == pytest.approx({(7,): 1.5, ("007",): -1, ("NA",): 0.25, ("a,b",): 0.001})
    assert list(entries(reports["own"])) == [(7,), ("007",), ("NA",)]


@pytest.mark.parametrize(
    "leaving",
    [
        "flow[n, j] for (n, j) in Ring",
        "flow[i, j] for (i, j) in Ring if i == n",
        "flow[n, j] for j in N if (n, j) in Ring",
        "flow[n, j] for j in N if j == n mod 50000 + 1",
    ],
)
def test_a_sparse_join_never_builds_the_dense_product(leaving):
    compiled("var warm_up")
    tracemalloc.start()
    try:
        program = compiled(f"""
            set N = 1..50000
            set Ring = {{(n, n mod 50000 + 1) for n in N}}
            var flow[Ring] >= 0
            constraint balance[n in N]: sum({leaving}) == sum(flow[i, n] for (i, n) in Ring)
        """)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert (program.size.columns, program.size.rows, program.size.nonzeros) == (50_000, 50_000, 100_000)
    # The product has 2.5 billion pairs: over 300 MB even at one bit each.
    assert peak < 100e6
