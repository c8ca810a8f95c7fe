"""`infeasible` and `unbounded` are said only once a second solve agrees."""

import pytest

import evdsl
from evdsl.diagnostics import SolverError
from evdsl.ir.backend import Outcome
from evdsl_backends.highs.session import HighsSession
from evdsl_backends.scip.session import ScipSession

SOUND = "var x in [0, 5]  var y >= 0  constraint c: x + y >= 7  minimize cost: x + 2 * y"
INFEASIBLE = f"{SOUND}  constraint d: y <= 1"
UNBOUNDED = "var x >= 0  var y >= 0  constraint c: x <= y  maximize gain: x"


def lying(monkeypatch, session, ending, with_cost_only=False):
    solve = session.solve

    def lie(self, limits, start=None):
        return solve(self, limits, start) if with_cost_only and not self.program.cost.any() else Outcome(ending)

    monkeypatch.setattr(session, "solve", lie)


@pytest.mark.parametrize(("backend", "session"), [("highs", HighsSession), ("scip", ScipSession)])
@pytest.mark.parametrize("ending", ["infeasible", "unbounded"])
def test_a_false_verdict_is_not_passed_on(monkeypatch, backend, session, ending):
    lying(monkeypatch, session, ending, with_cost_only=ending == "unbounded")
    result = evdsl.loads(SOUND).solve(backend)
    assert (result.status, result.conflict, result.runaway) == ("no_solution", (), ())
    assert f"{backend} calls this model {ending}, but the backend" in result.notes[0].message


@pytest.mark.parametrize(("text", "status"), [(INFEASIBLE, "infeasible"), (UNBOUNDED, "unbounded")])
def test_a_true_verdict_stands_and_another_solver_was_asked(monkeypatch, text, status):
    asked, solve = [], ScipSession.solve
    monkeypatch.setattr(ScipSession, "solve", lambda *arguments: asked.append(1) or solve(*arguments))
    assert evdsl.loads(text).solve("highs").status == status and asked


def test_if_the_other_solver_fails_the_first_is_asked_again(monkeypatch):
    def fail(*_):
        raise SolverError("out of order")

    monkeypatch.setattr(ScipSession, "solve", fail)
    assert evdsl.loads(INFEASIBLE).solve("highs").status == "infeasible"


def test_a_verdict_that_nothing_confirms_is_not_claimed(monkeypatch):
    lying(monkeypatch, HighsSession, "stopped")
    result = evdsl.loads(INFEASIBLE).solve("scip")
    assert result.status == "no_solution" and "no second solve could confirm it" in result.notes[0].message


@pytest.mark.parametrize("method", ["direct", "benders", "search"])
def test_validates_second_opinion_is_another_solver_on_the_whole_model(method):
    text = """set S = 1..2  scenarios S  var n: integer in [0, 9]  var y[S] >= 0
        constraint c[s in S]: n + y[s] >= 3 * s  minimize cost: n + expect(3 * y[s] for s in S)"""
    found = evdsl.loads(text).validate(method=method).findings
    (second,) = (one for one in found if one.topic == "second_backend")
    assert (second.verdict, second.figures["solver"], second.figures["objective"]) == ("holds", "scip", 6)
