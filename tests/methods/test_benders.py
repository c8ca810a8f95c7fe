"""Benders against published optima and the extensive form."""

import os
import re
import signal
import threading

import numpy as np
import pytest
from hypothesis import event, given, settings
from hypothesis import strategies as st
from support import ROOT, expect_error

import evdsl
from evdsl.ir.backend import Monitor
from evdsl.methods import benders

CASES = ROOT / "tests/conformance/uncertainty"
BENDERS = 'solve { method = "benders" }\n'


def decomposed(spec, **flags):
    """A result that the rounds themselves reached."""
    result = spec.solve(method="benders", **flags)
    assert not [note for note in result.notes if "whole" in note.message]
    return result


def assert_agrees(spec, solve=decomposed):
    whole, split = spec.solve(method="direct", backend="highs", gap=1e-7), solve(spec, gap=1e-7)
    assert split.status == whole.status
    if whole.status == "optimal":
        assert split.check.passed
        assert split.objective == pytest.approx(whole.objective, rel=1e-6, abs=1e-5)
        assert split.bound == pytest.approx(whole.objective, rel=1e-6, abs=1e-5)
    return split


@pytest.mark.parametrize("name", ["farmer", "tail_risk", "joint_scenarios"])
def test_the_conformance_cases_reach_their_stated_optima(name):
    path = CASES / f"{name}.ev"
    stated = float(re.search(r"expect objective (\S+)", path.read_text())[1])
    spec = evdsl.load(path)
    # joint_scenarios has nothing but its binaries per scenario, so there is nothing to split.
    result = assert_agrees(spec, lambda spec, gap: spec.solve(method="benders", gap=gap))
    assert result.objective == pytest.approx(stated)
    assert bool(result.notes) == (name == "joint_scenarios")


@st.composite
def two_stage_models(draw):
    """Rows `T x + W y >= h` with random T, W and h. Without `slack`, many first stages leave a scenario no plan."""
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    firsts, seconds, rows, count = (draw(st.integers(1, most)) for most in (4, 3, 3, 5))
    kinds = [draw(st.sampled_from([" in [0, 9]", ": integer in [-2, 6]", ": binary", " >= 0"])) for _ in range(firsts)]
    slack, open_ended, maximize = draw(st.booleans()), draw(st.integers(0, 5)) == 0, draw(st.booleans())
    risk = draw(st.sampled_from(["none", "objective", "constraint"]))

    def by_scenario(name, low, high):
        lines.append(f"param {name}[S] = {dict(enumerate(random.integers(low, high, count).tolist(), 1))}")
        return f"{name}[s]"

    weights = random.integers(1, 5, count)
    lines = [f"set S = 1..{count}", f"param w[S] = {dict(enumerate((weights / weights.sum()).tolist(), 1))}"]
    lines += ["scenarios S weight w", *(f"var x{i}{kind}" for i, kind in enumerate(kinds))]
    lines += [f"var y{j}[S] {'>= 0' if open_ended else 'in [0, 5]'}" for j in range(seconds)]
    loss = [f"{by_scenario(f'q{j}', -2, 7)} * y{j}[s]" for j in range(seconds)]
    for r in range(rows):
        terms = [f"{by_scenario(f't{r}_{i}', -1, 4)} * x{i}" for i in range(firsts)]
        terms += [f"{random.integers(-2, 3)} * y{j}[s]" for j in range(seconds)]
        if slack:
            lines.append(f"var e{r}[S] >= 0")
            terms.append(f"e{r}[s]")
            loss.append(f"9 * e{r}[s]")
        side = by_scenario(f"h{r}", -3, 9)
        lines.append(f"constraint r{r}[s in S]: {' + '.join(terms)} {draw(st.sampled_from(['>=', '>=', '==']))} {side}")
    lines.append(f"let loss[s in S] = {' + '.join(loss)}")
    cost = " + ".join([*(f"{random.integers(-1, 6)} * x{i}" for i in range(firsts)), "expect(loss[s] for s in S)"])
    tail = f"cvar({draw(st.sampled_from([0.5, 0.8]))}, loss[s] for s in S)"
    if risk == "objective":
        cost += f" + 0.5 * {tail}"
    if risk == "constraint":
        lines.append(f"constraint tail: {tail} <= {random.integers(0, 20)}")
    return "\n".join([*lines, f"maximize gain: -({cost})" if maximize else f"minimize cost: {cost}"])


@pytest.mark.slow
@settings(max_examples=50)
@given(two_stage_models())
def test_generated_models_agree_with_the_extensive_form(text):
    result = assert_agrees(evdsl.loads(text), lambda spec, gap: spec.solve(method="benders", gap=gap))
    event(result.status)
    # Only a first stage without bounds may need the whole model.
    if result.notes and result.status == "optimal":
        assert re.search(r"var x\d >= 0|cvar", text) and "no bound" in result.notes[0].message


DEPOTS = """
set Sites = 1..4
set Days = 1..26
scenarios Days
param need[z in Sites, d in Days] = 3 + (7 * z * d + d * d) mod 11
var open[Sites]: binary
var size[Sites] in [0, 40]
var sent[Sites, Sites, Days] >= 0
constraint built[s in Sites]: size[s] <= 40 * open[s]
constraint met[z in Sites, d in Days]: sum(sent[s, z, d] for s in Sites) >= need[z, d]
constraint room[s in Sites, d in Days]: sum(sent[s, z, d] for z in Sites) <= size[s]
let driving[d in Days] = sum(abs(s - z) * sent[s, z, d] for s in Sites, z in Sites)
let building = sum((14 + s) * open[s] + size[s] for s in Sites)
"""
CHEAPEST = DEPOTS + "minimize cost: building + expect(driving[d] for d in Days)\n"


@pytest.mark.parametrize(
    "rest",
    [
        "minimize cost: building + expect(driving[d] for d in Days)",
        "minimize cost: building + cvar(0.9, driving[d] for d in Days)",
        "constraint tail: cvar(0.8, driving[d] for d in Days) <= 14 minimize cost: building",
        "minimize cost: building + max(driving[d] for d in Days)",
        "minimize cost: building then minimize drive: expect(driving[d] for d in Days)",
        "constraint round: norm(size[1], size[2], size[3]) <= 20 minimize cost: building + driving[1] + driving[2]",
    ],
)
@pytest.mark.slow
def test_feasibility_cuts_size_the_depots_for_every_day(rest):
    assert assert_agrees(evdsl.loads(DEPOTS + rest)).status == "optimal"


@pytest.mark.slow
@pytest.mark.parametrize(
    "rest",
    [
        "constraint circle[d in Days]: norm(sent[1, 1, d], sent[2, 2, d]) <= 9",
        "constraint linked[s in Sites, d in Days]: norm(sent[s, z, d] for z in Sites) <= 0.4 * size[s]",
        "constraint mixed[d in Days]: norm(sent[2, 2, d], size[2] - 5) <= 4",
        "var tired[Days] >= 0 constraint wear[d in Days]: driving[d]^2 <= 20 * tired[d]",
    ],
)
def test_cones_in_the_scenarios_agree_with_scip(rest):
    extra = " + expect(tired[d] for d in Days)" if "tired" in rest else ""
    text = f"{DEPOTS.replace('1..26', '1..5')}{rest}\nminimize cost: building + expect(driving[d] for d in Days){extra}"
    split, whole = decomposed(evdsl.loads(text), gap=1e-6), evdsl.loads(text).solve(backend="scip", gap=1e-6)
    without = evdsl.loads(CHEAPEST.replace("1..26", "1..5")).solve(backend="highs")
    assert split.status == whole.status == "optimal" and split.check.passed
    assert split.objective == pytest.approx(whole.objective, rel=1e-5)
    assert split.objective > without.objective + 0.01


def test_a_scenario_that_only_its_cone_bounds_is_not_called_unbounded():
    text = """
    set S = 1..2 scenarios S
    var fixed in [0, 1] var x[S] var y[S] var h[S]
    constraint round[s in S]: norm(x[s], y[s]) <= h[s] + fixed
    minimize cost: 3 * fixed + expect(1.5 * h[s] - x[s] - y[s] for s in S)
    """
    result = evdsl.loads(text).solve(method="benders")
    assert result.status == "optimal" and result.objective == pytest.approx(0, abs=1e-5)


@pytest.mark.slow
def test_many_scenarios_are_solved_in_groups_and_agree_with_the_extensive_form():
    assert assert_agrees(evdsl.loads(CHEAPEST.replace("1..26", "1..110"))).status == "optimal"


def test_a_milp_solver_finishes_what_the_tree_leaves(monkeypatch):
    monkeypatch.setattr(benders, "_MOST_NODES", 1)
    assert assert_agrees(evdsl.loads(CHEAPEST)).status == "optimal"


@pytest.mark.parametrize(
    ("rest", "status"),
    [
        ("constraint small: sum(size[s] for s in Sites) <= 30", "infeasible"),
        ("constraint never: sent[1, 1, 7] <= -1", "infeasible"),
        ("var gift[Days] >= 0 minimize cost: building - expect(gift[d] for d in Days)", "unbounded"),
    ],
)
def test_models_without_an_optimum(rest, status):
    assert decomposed(evdsl.loads(DEPOTS + rest)).status == status


def test_a_large_coefficient_lets_nothing_through_a_closed_switch():
    text = """
    set S = 1..3 scenarios S
    var open: binary var size in [0, 1e9] var short[S] >= 0
    constraint built: size <= 1e9 * open
    constraint met[s in S]: size + short[s] >= s
    minimize cost: 10 * open + size + expect(20 * short[s] for s in S)
    """
    assert decomposed(evdsl.loads(text)).objective == pytest.approx(13)


def test_the_bounds_are_shown_as_they_close():
    heard = []
    result = decomposed(evdsl.loads(CHEAPEST), monitor=Monitor(heard.append))
    shown = np.array(re.findall(r"best (\S+), bound (\S+), gap", "\n".join(heard)), float)
    assert len(shown) > 2 and (np.diff(shown[:, 0]) <= 0).all() and (np.diff(shown[:, 1]) >= 0).all()
    assert shown[0, 1] < shown[-1, 1] and shown[-1] == pytest.approx(result.objective, rel=1e-4)


def test_a_stop_keeps_the_best_plan_and_a_true_bound():
    stop, spec = threading.Event(), evdsl.loads(CHEAPEST)
    result = decomposed(spec, monitor=Monitor(lambda news: "best" in news and stop.set(), stop=stop))
    assert result.status == "feasible" and result.check.passed
    assert result.bound <= spec.solve(backend="highs").objective <= result.objective


@pytest.mark.parametrize(
    ("rest", "words"),
    [
        ("var vans[Days]: integer in [0, 3]", ["`vans`", "integer"]),
        ("constraint fuel: sum(driving[d] for d in Days) <= 900", ["`fuel`", "joins scenarios of `Days`"]),
        ("constraint ramp[d in 2..26]: sent[1, 1, d] <= sent[1, 1, d - 1]", ["`ramp`", "joins scenarios"]),
        ("constraint circle: norm(sent[1, 1, 1], sent[1, 1, 2]) <= 9", ["`circle`", "joins scenarios"]),
        ("constraint area[d in Days]: size[1] * sent[1, 1, d] <= 9", ["`area`", "product"]),
        ("minimize drive: expect(driving[d] for d in Days) then minimize cost: building", ["objective", "join"]),
    ],
)
def test_what_is_in_the_way_is_named(rest, words):
    text = BENDERS + DEPOTS + rest
    expect_error(text, text.count("\n") + 1, *words, "--method direct")


def test_a_spec_without_scenarios_is_refused():
    expect_error(BENDERS + "var x in [0, 1] minimize cost: x", 1, "scenario set", "has none")


@pytest.mark.slow
def test_a_cluster_gives_the_same_optimum_though_a_worker_is_lost():
    from distributed import Client, LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    http = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    spec, held = evdsl.loads(CHEAPEST), []

    def warm_batches(dask_worker):
        batches = [item for item in dask_worker.data.values() if hasattr(item, "_elastic")]
        return sum("_models" in vars(batch) for batch in batches)

    with (
        LocalCluster(n_workers=2, threads_per_worker=1, scheduler_kwargs=http, **local) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):

        def hear(news):
            if news.startswith("benders round 3:"):
                held.append(client.run(warm_batches))
                nanny = cluster.workers[0]
                # So that the nanny starts no other.
                nanny.status = type(nanny.status).closing_gracefully
                os.kill(nanny.pid, signal.SIGKILL)
            if news.startswith("benders round 6:"):
                held.append(client.run(warm_batches))

        result = decomposed(spec, scheduler=cluster.scheduler_address, monitor=Monitor(hear))
    assert [len(workers) for workers in held] == [2, 1]
    assert min(held[0].values()) > 0 and sum(held[1].values()) == 24
    assert result.status == "optimal"
    assert result.objective == pytest.approx(spec.solve(backend="highs").objective, rel=1e-4)
