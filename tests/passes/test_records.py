"""The steps that restate atoms keep a record, which `explain` shows and `validate` tests."""

import pytest

import evdsl
from evdsl.passes import rewrite
from evdsl.passes.conic import squares
from evdsl.passes.products import sharing

BOX = "var x in [-2, 3]\nvar y in [1, 5]\nvar n: integer in [1, 4]\n"
SPECS = {
    "quotient": "var u in [-50, 50]\nvar v in [-50, 50]\nconstraint c: n * (u - v) == y",
    "sharing": "constraint c: (x + 1) * y <= 4",
    "digits": "constraint c: n * x <= 4\nconstraint other: n * y >= 2",
    "square": "constraint c: x^2 + y^2 <= 9",
    "reverse_norm": "constraint c: norm(x, y) >= 2",
}
LONE_SQUARE = "minimize c: (x - 1)^2"


def spec_of(name):
    return evdsl.loads(BOX + SPECS[name])


def lines_of(spec, request, name):
    (explanation,) = spec.explain(request)
    steps = [step for step in explanation.steps if step.name == name]
    return [str(line) for step in steps for entry in step.entries for line in entry.lines]


def verdicts(spec, name):
    findings = spec.validate(method="relaxation").findings
    return {finding.verdict for finding in findings if finding.figures.get("pass") == name}


@pytest.mark.parametrize("name", SPECS)
def test_the_step_is_listed_and_holds(name):
    assert (name, "exact") in [(one.name, one.kind) for one in spec_of(name).compile().reformulations]
    assert verdicts(spec_of(name), name) == {"holds"}


@pytest.mark.parametrize(
    ("name", "line"),
    [
        ("quotient", "n - n.step#1 - n.step#2 - n.step#3 == 1"),
        ("sharing", "((x + 1) * y) = y + (x * y)"),
        ("digits", "n - n.digit#1 - 2 n.digit#2 == 1"),
        ("square", "x^2 + y^2 <= 3 * 3"),
        ("reverse_norm", "-(x * x) - (y * y) + (norm(x, y) * norm(x, y)) <= 0"),
    ],
)
def test_explain_shows_what_the_step_made(name, line):
    assert line in lines_of(spec_of(name), "c", name)


@pytest.mark.parametrize("name", ["quotient", "digits", "reverse_norm"])
def test_the_rows_of_a_step_are_not_listed_as_the_constraints_own(name):
    (explanation,) = spec_of(name).explain("c")
    assert [line.label for line in explanation.lines] == ["c"]


@pytest.mark.parametrize(
    ("text", "name"),
    [
        (LONE_SQUARE, "square"),
        ("constraint c: norm(x, y) >= 2", "square"),
        ("minimize c: n * x + n * y", "digits"),
        ("maximize c: norm(x, y)", "reverse_norm"),
        ("let c = (x + 1) * y\nminimize cost: c", "sharing"),
        ("let area = (x + 1) * y\nconstraint c: area <= 4", "sharing"),
        ("var on: binary\nconstraint c: on == 1 implies (x + 1) * y <= 4", "sharing"),
    ],
)
def test_a_step_is_found_in_terms_lets_and_switched_rows(text, name):
    spec = evdsl.loads(f"{BOX}constraint unrelated: x <= y\n{text}")
    assert lines_of(spec, "c", name)
    assert spec.explain("unrelated")[0].steps == ()
    assert verdicts(spec, name) == {"holds"}


def test_an_index_picks_its_own_entry_and_digits():
    spec = evdsl.loads(BOX + "var k[1..3]: integer in [0, 3]\nconstraint c[t in 1..3]: k[t] * x + k[t] * y <= 9")
    spelt = {line for line in lines_of(spec, "c[2]", "digits") if line.startswith("k[")}
    assert spelt == {"k[2] - k.digit[2]#1 - 2 k.digit[2]#2 == 0"}


def test_a_product_that_shares_nothing_has_no_such_step():
    assert [one.name for one in evdsl.loads(BOX + "minimize c: 2 * x * y").compile().reformulations] == ["mccormick"]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "role"), [("quotient", "quotients"), ("digits", "parts"), ("reverse_norm", "norm")])
@pytest.mark.parametrize("shift", [-0.5, 0.5])
def test_a_wrong_row_is_blamed_on_its_step(monkeypatch, name, role, shift):
    rows = rewrite.Rewrite.rows

    def shifted(self, own_role, body, *rest):
        rows(self, own_role, body + shift * (own_role == role), *rest)

    monkeypatch.setattr(rewrite.Rewrite, "rows", shifted)
    assert verdicts(spec_of(name), name) == {"fails"}


def test_a_wrong_substitute_is_blamed_on_sharing(monkeypatch):
    expand = sharing._Sharing._expand
    monkeypatch.setattr(sharing._Sharing, "_expand", lambda self, atom: expand(self, atom) + 1e-4)
    assert verdicts(spec_of("sharing"), "sharing") == {"fails"}


@pytest.mark.parametrize("text", [SPECS["square"], LONE_SQUARE])
@pytest.mark.parametrize("scale", [0.5, 2.0])
def test_a_wrong_cone_is_blamed_on_squares(monkeypatch, text, scale):
    balanced = squares._balanced
    monkeypatch.setattr(squares, "_balanced", lambda cap: balanced(cap * scale))
    assert verdicts(evdsl.loads(BOX + text), "square") == {"fails"}
