"""Generated specs, compiled and also interpreted one tuple at a time."""

from collections import Counter
from random import Random

import pytest
from hypothesis import given, note, settings
from hypothesis.strategies import integers
from support import compiled, expect_error
from support.compare import assert_same_program, optimum
from support.generate import spec, specs
from support.naive import Model, OutsideDomain
from support.render import Renderer

import evdsl


def written(statements, **style):
    text = Renderer(**style).spec(statements)
    note(text)
    return text


@pytest.mark.slow
@settings(max_examples=120)
@given(specs())
def test_rows_bounds_and_objective_match_the_interpreter(statements):
    assert_same_program(compiled(written(statements)), Model(statements))


@pytest.mark.slow
@settings(max_examples=60)
@given(specs(careless=True))
def test_a_reference_outside_its_domain_is_an_error_for_both(statements):
    text, model = written(statements), Model(statements)
    try:
        model.rows(), model.objective()
    except OutsideDomain:
        assert "[" in expect_error(text, None).message
    else:
        assert_same_program(compiled(text), model)


@pytest.mark.slow
@pytest.mark.parametrize("change", ["other_units", "other_order"])
@settings(max_examples=25)
@given(statements=specs(), seed=integers(0, 99))
def test_other_units_or_order_never_change_the_answer(change, statements, seed):
    model, rewritten = Model(statements), evdsl.loads(written(statements, seed=seed, **{change: True}))
    assert_same_program(rewritten.compile(backend="highs").program, model, same_order=change != "other_order")
    result, best = rewritten.solve(backend="highs"), optimum(model)
    assert result.status == ("infeasible" if best is None else "optimal")
    if best is not None:
        # Either solver may stop at its default gap of 0.01 %.
        assert result.objective == pytest.approx(best, rel=2e-4, abs=1e-6)


def test_generated_specs_are_seldom_trivial():
    seen = Counter()
    for seed in range(50):
        statements = spec(Random(seed))
        model, text = Model(statements), Renderer().spec(statements)
        seen["rows"] += sum(len(body.nonzeros()) > 1 for *_, body in model.rows()) >= 3
        seen["objective"] += bool(model.objective().nonzeros())
        seen["feasible"] += optimum(model) is not None
        seen.update(word for word in ("??", "+=", "let ", " union ", " except ", "(if ", "table ") if word in text)
        try:
            Model(spec(Random(seed), careless=True)).rows()
        except OutsideDomain:
            seen["outside"] += 1
    assert min(seen["rows"], seen["objective"], seen["feasible"]) >= 40, seen
    assert len(seen) == 11 and min(seen.values()) >= 10, seen
