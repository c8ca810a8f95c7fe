"""What a user hears during a long solve, and after one that fell short."""

import random
import threading

import pytest

import evdsl
from evdsl.ir.backend import Limits
from evdsl_backends.highs import run
from evdsl_backends.highs.stages import Stages

TRANSPORT = """
set N = 1..170
var x[N, N] >= 0
constraint leaves[i in N]: sum((1 + (i + j) mod 3) * x[i, j] for j in N) <= 5 + i mod 7
constraint comes[j in N]: sum(x[i, j] for i in N) >= 1 + j mod 3
minimize cost: sum((1 + (i * j * 37) mod 101) * x[i, j] for i in N, j in N)
"""


def test_a_large_lp_tells_its_stages_and_prints_nothing(monkeypatch, capfd):
    monkeypatch.setattr(run, "_STAGE_SECONDS", 0)
    heard = []
    evdsl.loads(TRANSPORT).solve("highs", monitor=evdsl.Monitor(heard.append), brief=True)
    assert heard[:3] == ["compiling", "starting the solver", "solving the LP with highs"]
    assert any("presolv" in news or "simplex iteration" in news for news in heard[3:])
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("line", "news"),
    [
        ("     0    -1.2242097186e+05 Ph1: 11368(32927); Du: 17725(122421) 3.5s", "no plan yet"),
        ("  52321    -1.6435e+04 Pr: 2159(12943.5); Du: 0(1.71596e-07) 7.0s", "no plan yet, bound about 32870"),
        ("  52321    -1.6435e+04 Pr: 2159(12943.5) 7.0s", "no plan yet, bound about 32870"),
        ("  52321    -1.6e+04 Pr: 0(0); Du: 12(3.5) 7.0s", "best 32000"),
    ],
)
def test_the_plan_and_the_bound_are_read_from_the_log(line, news):
    stages = Stages(scale=-2)
    stages.read("Presolving model\n")
    assert str(stages) == "presolving the LP"
    stages.read(line)
    stages.count(52_400)
    assert str(stages) == f"simplex iteration 52,400: {news}"


def market_split(rows, slack):
    """Equations in binaries, which are hard to meet and harder to prove anything of."""
    draw, count = random.Random(1), 10 * (rows - 1)
    text = f"var x[1..{count}]: binary\nvar miss[1..{rows}] in [0, {slack}]\n"
    for row in range(1, rows + 1):
        weights = [draw.randint(0, 99) for _ in range(count)]
        total = " + ".join(f"{weight} * x[{j}]" for j, weight in enumerate(weights, 1))
        text += f"constraint share{row}: -miss[{row}] <= {total} - {sum(weights) // 2} <= miss[{row}]\n"
    return evdsl.loads(text + f"minimize missed: 1 + sum(miss[i] for i in 1..{rows})")


@pytest.mark.parametrize(("slack", "status"), [(0, "no_solution"), (5000, "feasible")])
def test_a_run_that_falls_short_says_what_to_try(slack, status, monkeypatch):
    def hear(news):
        """Time runs out at the first plan, or at once if none is to be had, however quick the machine is."""
        if news.startswith("best" if slack else "solving"):
            monkeypatch.setattr(Limits, "seconds", 0.0)

    result = market_split(6, slack).solve("highs", time_limit=600, monitor=evdsl.Monitor(hear), brief=True)
    (note,) = result.notes
    assert (result.status, note.message) == (status, "the time limit was reached")
    assert "--method search" in note.help and "--time-limit" in note.help


def test_a_run_that_was_stopped_or_met_its_gap_gets_no_advice():
    stop = threading.Event()
    monitor = evdsl.Monitor(lambda news: news.startswith("best") and stop.set(), stop=stop)
    for options in ({"monitor": monitor}, {"gap": 1}):
        result = market_split(6, 5000).solve("highs", brief=True, **options)
        assert result.has_plan and not any(note.help for note in result.notes)
