"""The compiled search: that it does what the plain one does, and how it gets compiled."""

import os
import shutil
import subprocess
import sys

import pytest
from support import ROOT
from support.tours import checked_cost, random_case

from evdsl.ir.backend import Limits
from evdsl.library.routing.search import best_tours, compiler
from evdsl.library.routing.search.engine import Engine
from evdsl.library.routing.search.problem import Problem

pytestmark = pytest.mark.slow
SCRIPT = """
import sys
from support.tours import checked_cost, random_case
from evdsl.ir.backend import Limits
from evdsl.library.routing.search import best_tours
case, costs = random_case(4, int(sys.argv[1]), 4)
found = best_tours(case, costs, Limits().within(float(sys.argv[2])), 1)
checked_cost(case, costs, found)
print(bool(found.tours), "numba" in sys.modules)
"""


def run(stops, cache, seconds="inf", **variables):
    environment = {**os.environ, "XDG_CACHE_HOME": str(cache), "PYTHONPATH": str(ROOT / "tests"), **variables}
    command = [sys.executable, "-c", SCRIPT, str(stops), seconds]
    return subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stdout.split()


@pytest.mark.parametrize("seed", range(12))
def test_compiled_and_plain_moves_give_the_same_plan(seed):
    problem = Problem(*random_case(seed, 10, 3))
    plans = []
    for work in (None, compiler.compiled_work(Limits())):
        engine = Engine(problem, work, seed)
        engine.load([])
        placed = engine.place(100, Limits(), "")
        plans.append(placed if placed.missing else engine.anneal(100, Limits(), 1, 1))
    assert engine.compiled is not None and plans[0] == plans[1]


@pytest.mark.parametrize("seed", range(20))
def test_a_larger_case_gets_feasible_tours(seed):
    case, costs = random_case(seed, 16, 5)
    found = best_tours(case, costs, Limits(), 0.3)
    checked_cost(case, costs, found)
    assert found.tours


def test_a_small_case_compiles_nothing(tmp_path):
    assert run(6, tmp_path) == ["True", "False"]
    assert not list(tmp_path.glob("*/routing*"))


def test_a_short_run_without_a_writable_cache_has_a_plan_and_leaves_nothing(tmp_path):
    (tmp_path / "file").touch()
    assert run(12, tmp_path / "file", "1", TMPDIR=str(tmp_path)) == ["True", "False"]
    assert not list(tmp_path.glob("evdsl-*"))


def test_a_damaged_cache_is_thrown_away(tmp_path):
    compiler.compiled_work(Limits())
    folder = shutil.copytree(compiler._folder(), tmp_path / "evdsl" / compiler._folder().name)
    for file in folder.rglob("*.nb?"):
        file.write_bytes(file.read_bytes()[:100])
    assert run(12, tmp_path) == ["True", "True"]
    assert not folder.exists()
