import pytest

SPEC = """param most = 40 kW
var on: binary
var power: kW in [0, most]
constraint idle: on == 0 implies power <= 0
maximize gain: power / 1 kW - on
"""
MAIN = "from evdsl.commands.main import main; main()"


def test_explain_needs_no_solver(evdsl):
    (evdsl.folder / "a.ev").write_text(SPEC)
    blocked = "import sys; sys.modules.update(dict.fromkeys(['highspy', 'linopy', 'cvxpy', 'pyscipopt'])); "
    code, out, _ = evdsl("explain", "a.ev", "idle", "--set", "most=60 kW", python=("-c", blocked + MAIN))
    assert code == 0 and "M = 60 kW" in out and "power <= 60 kW, declared at a.ev:3" in out
    code, document = evdsl.json("explain", "a.ev")
    entry = document["explanations"][0]["reformulations"][0]["entries"][0]
    assert code == 0 and entry["numbers"] == [{"name": "M", "value": 40, "unit": "kW"}]
    assert evdsl("explain", "a.ev", "idel")[0] == 2


@pytest.mark.slow
def test_validate_exits_1_with_a_counterexample(evdsl):
    (evdsl.folder / "a.ev").write_text(SPEC)
    code, document = evdsl.json("validate", "a.ev", "--seed", "3", "--time-limit", "60", "--set", "most=60 kW")
    assert (code, document["passed"], document["seed"], document["objective"]) == (0, True, 3, 59)
    broken = "import evdsl.passes.logic.implication as i; g = i.greatest; i.greatest = lambda *a: g(*a) / 2; "
    code, out, _ = evdsl("validate", "a.ev", python=("-c", broken + MAIN))
    assert code == 1 and "counterexample: on = 1, power = 40 kW" in out
