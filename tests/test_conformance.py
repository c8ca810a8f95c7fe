"""Each spec under conformance/ states its answer on its first line."""

from itertools import takewhile
from pathlib import Path

import pytest
from support import assert_said

import evdsl

SPECS = sorted((Path(__file__).parent / "conformance").rglob("*.ev"))


@pytest.mark.parametrize("backend", [None, "highs", "cvxpy", "scip"])
@pytest.mark.parametrize("path", SPECS, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_the_answer_is_the_one_on_the_first_line(path, backend):
    kind, expected, *words = path.read_text(encoding="utf-8").splitlines()[0].split()[2:]
    if kind == "error":
        with pytest.raises(evdsl.SpecError) as caught:
            evdsl.load(path).solve(backend=backend)
        assert_said(caught.value, None if expected == "any" else int(expected), *words)
        return
    spec = evdsl.load(path)
    if backend == "highs" and spec.job(backend=backend).formulation.size.model_class == "SOCP":
        with pytest.raises(evdsl.SpecError, match="`cvxpy` or `scip` can"):
            spec.solve(backend=backend)
        return
    result = spec.solve(backend=backend)
    if kind == "plan":
        assert result.has_plan and not result.replay_faults
        assert result.objective == pytest.approx(float(expected), rel=1e-3)
    if kind in ("report", "price", "plan"):
        lines = path.read_text("utf-8").splitlines()[kind == "plan" :]
        for line in takewhile(lambda line: line.startswith("# expect "), lines):
            kind, name, value = line.split()[2:]
            found = result.reports if kind == "report" else result.prices
            assert found[name].values.item() == pytest.approx(float(value), rel=1e-5)
        return
    assert result.status == {"status": expected, "objective": "optimal"}[kind]
    if kind == "objective":
        assert result.check.passed
        assert result.objective == pytest.approx(float(expected), rel=2e-4, abs=2e-5)
