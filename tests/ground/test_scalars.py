"""The short cut for statements without indices, against the general code."""

import random

import numpy as np
import pytest

import evdsl
from evdsl.ground.problem import ground
from evdsl.ground.scalars import Scalars

NUMBERS = ["0", "1", "2", "3", "7", "0.1", "0.2", "0.3", "2.5"]
ODD = ["1e13", "1e-9", "inf", "gaps[2]", "v[9]", "x * y", "abs(x)", "max(1, 2)", "v[1 + 1]"]
HEAD = 'param table = {"a": 4, "b": 0.5}\nparam gaps[1..2] = {1: 3}\nvar x\nvar y\nvar z\nvar v[1..3]\n'


def expression(draw, names, depth=2):
    if not depth or draw.random() < 0.3:
        return draw.choice(ODD if draw.random() < 0.02 else draw.choice([NUMBERS, names]))
    one, other = expression(draw, names, depth - 1), expression(draw, names, depth - 1)
    data = expression(draw, NUMBERS, 1)
    return draw.choice([f"({one} + {other})", f"({one} - {other})", f"-{one}", f"{data} * {one}", f"{one} / {data}"])


def spec(draw):
    data = ['table["a"]', 'table["b"]']
    names = ["x", "y", "z", "v[1]", "v[3]", "w", "p"]
    kind = draw.choice(["", ": integer", ": binary"])
    lines = [f"param p = {expression(draw, data)}", f"var w{kind} in [{expression(draw, data, 1)}, 9 + p]"]
    lines.append(f"let e = {expression(draw, names)}")
    for k in range(3):
        sides = (expression(draw, [*names, "e"]) for _ in range(2))
        lines.append(f"constraint c{k}: " + draw.choice([" <= ", " == ", " >= "]).join(sides))
    return HEAD + "\n".join(lines)


def grounded(text):
    try:
        problem = ground(evdsl.loads(text).job().evaluator)
    except evdsl.SpecError as error:
        return str(error), []
    rows = [(rows.name, rows.sense, rows.origin.span.text, rows.body.column.tolist()) for rows in problem.rows]
    numbers = [problem.lower, problem.upper, *(np.append(one.body.value, one.body.constant) for one in problem.rows)]
    return (rows, list(map(str, problem.contradictions))), np.concatenate(numbers)


def test_the_same_rows_bounds_and_errors(monkeypatch):
    texts = [spec(random.Random(seed)) for seed in range(120)]
    taken, row = [], Scalars.row
    monkeypatch.setattr(Scalars, "row", lambda *given: taken.append(row(*given)) or taken[-1])
    quick = list(map(grounded, texts))
    assert sum(map(bool, taken)) > 80
    for name in ("row", "bounds", "stored"):
        monkeypatch.setattr(Scalars, name, lambda *_: None)
    for text, (shape, numbers) in zip(texts, quick):
        general = grounded(text)
        assert shape == general[0] and numbers == pytest.approx(general[1], rel=1e-14), text
