"""Small synthetic quadratic specs against the global optimum of the same model, written directly in PySCIPOpt."""

import pytest
from hypothesis import given, note, settings, strategies

import evdsl

RANGES = [(0, 4), (-3, 3), (-5, -1), (1, 6), (2, 2), (-1, 8), (0, 1), (0, 100)]
TERMS = {
    "bilinear": ["{0} * {1}", "{0} * {1}", "({0} + {1} - 1) * {2}", "{0} * {1} * {2}"],
    "squares": ["{0}^2", "({0} - {1} + 1)^2", "({0} + 1) * ({0} - 2)", "{0} * {1}"],
    "norms": ["norm({0}, {1})", "norm({0} - 1, {1} + {2}, 2)", "{0}^2", "abs({0} * {1} - 1)"],
}


def draw(random, kind):
    variables = {name: (*random.choice(RANGES), random.random() < 0.25) for name in "abc"}
    inside = {name: random.randint(low, min(high, 8)) for name, (low, high, _) in variables.items()}

    def expression():
        terms = [random.choice(TERMS[kind]).format(*random.sample("abc", 3)) for _ in range(random.choice([1, 1, 2]))]
        return " + ".join(
            f"({random.choice([-3, -1, 1, 2])}) * ({term})" for term in [*terms, *random.sample("abc", 2)]
        )

    constraints = []
    for _ in range(random.choice([1, 2])):
        body, sense = expression(), random.choice(["<=", "<=", ">=", "=="])
        side = evaluate(body, inside, lambda value: value**0.5) + random.choice([-1.3, -0.4, 0.7, 2.1])
        constraints.append(f"{body} {sense} {side:.3f}")
    return variables, constraints, expression()


def evaluate(text, names, root):
    return eval(text.replace("^", "**"), {**names, "norm": lambda *parts: root(sum(part * part for part in parts))})


def global_optimum(variables, constraints, goal):
    import pyscipopt

    model = pyscipopt.Model()
    model.hideOutput()
    model.setParam("limits/gap", 1e-6)
    names = {
        name: model.addVar(name, "I" if whole else "C", low, high) for name, (low, high, whole) in variables.items()
    }
    names["goal"] = model.addVar("goal", lb=None)
    for text in [*constraints, f"{goal} - goal <= 0"]:
        model.addCons(evaluate(text, names, pyscipopt.sqrt))
    model.setObjective(names["goal"])
    model.optimize()
    assert model.getStatus() in ("optimal", "gaplimit", "infeasible")
    return model.getObjVal() if model.getNSols() else None


def agrees_with_scip(random, kind, **flags):
    variables, constraints, goal = draw(random, kind)
    lines = [f"var {name}{': integer' * whole} in [{low}, {high}]" for name, (low, high, whole) in variables.items()]
    lines += [f"constraint c{k}: {body}" for k, body in enumerate(constraints)]
    text = "\n".join([*lines, f"minimize goal: {goal}"])
    note(text)
    best, spec = global_optimum(variables, constraints, goal), evdsl.loads(text)
    result = spec.solve(**flags)
    assert result.status == ("infeasible" if best is None else "optimal"), (best, result.objective, result.bound, text)
    if best is not None:
        assert result.objective == pytest.approx(best, rel=2e-4, abs=1e-4), text
        for bound in (result.bound, spec.solve(method="relaxation", **flags).bound):
            assert bound <= best + 1e-4 + 1e-5 * abs(best), text


@pytest.mark.slow
@pytest.mark.parametrize("kind", TERMS)
@settings(max_examples=12)
@given(strategies.randoms(use_true_random=True))
def test_the_optimum_is_global_and_every_bound_is_true(kind, random):
    agrees_with_scip(random, kind)
