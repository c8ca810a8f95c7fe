import numpy as np
import pytest

from evdsl.ir import members
from evdsl.ir.keys import Keys, Labels
from evdsl.ir.program import Size
from evdsl.ir.result import Check, Result, Series


@pytest.fixture
def series():
    def build(values, unit="", **index):
        keys = Keys.of(*(members.encode(list(column)) for column in index.values()))
        kind = object if any(isinstance(value, str) for value in values) else None
        return Series(Labels(tuple(index), keys), np.array(values, kind), unit)

    return build


@pytest.fixture
def result():
    def build(status="optimal", **fields):
        return Result(status, Size(3, 5, 13, 0, 0), "highs", "highs", "direct", **{"check": Check(True, 0.0), **fields})

    return build
