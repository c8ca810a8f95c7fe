"""What only the direct HiGHS session shows."""

import threading

import highspy
import numpy as np
import pytest
from hand_built import BACKENDS, knapsack, rows, wyndor

from evdsl.ir.backend import Limits

load = BACKENDS["highs"].load


def test_a_re_solve_starts_from_the_kept_basis():
    session = load(wyndor())
    session.solve(Limits())
    session.add_rows(rows([[1, 1]], "<=", [100]))
    assert session.native.getBasis().valid
    assert session.solve(Limits()).point == pytest.approx([2, 6])
    assert session.native.getInfo().simplex_iteration_count == 0


def test_a_run_that_ignores_its_stop_is_left_behind_with_its_best_point(monkeypatch):
    model, best = knapsack()
    session, limits, release = load(model), Limits(gap=0), threading.Event()
    run = highspy.Highs.run

    def deaf_run(highs):
        run(highs)
        limits.monitor.stop.set()
        release.wait()

    with monkeypatch.context() as patch:
        patch.setattr(highspy.Highs, "run", deaf_run)
        outcome = session.solve(limits)
    release.set()
    assert outcome.ending == "stopped"
    assert model.value(outcome.point) == pytest.approx(best)
    session.set_bounds(np.zeros(12), np.eye(12)[0])
    assert session.solve(Limits()).point == pytest.approx(np.eye(12)[0])


def test_sides_and_deletions_reach_rows_that_were_rescaled():
    # The first added row is too faint for HiGHS as it stands. Each limits x, whose cost in Wyndor's problem is -3.
    session = load(wyndor())
    session.add_rows(rows([[1e-10, 0], [1, 0]], "<=", [1e-10, 1.5]))
    assert session.solve(Limits()).point == pytest.approx([1, 6])
    sides = session.program.all_rows()
    session.set_sides(sides.lower, np.append(sides.upper[:-2], [0.5e-10, 1.5]))
    session.keep_rows(np.arange(len(sides)) > 0)
    outcome = session.solve(Limits())
    assert outcome.point == pytest.approx([0.5, 6]) and outcome.duals[-2] == pytest.approx(-3e10)
    session.keep_rows(np.arange(len(sides) - 1) != len(sides) - 3)
    assert session.solve(Limits()).point == pytest.approx([1.5, 6])
