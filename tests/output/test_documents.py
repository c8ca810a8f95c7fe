import json
from math import inf, nan

import numpy as np

from evdsl.diagnostics import Diagnostic
from evdsl.ir.result import Applied, Check
from evdsl.output.documents import dumps, result_document


def parsed(result):
    return json.loads(dumps(result_document(result)))


def test_variables_leave_out_zeros_and_reports_keep_them(result, series):
    power = series([0.0, 2.5, -0.0], "kW", b=["a", "é", 7], t=[1, 2, 3])
    found = parsed(result(variables={"power": power, "n": series([60.0])}, reports={"power": power}))
    assert found["variables"]["power"] == {"unit": "kW", "index": ["b", "t"], "rows": [["é", 2, 2.5]]}
    assert found["variables"]["n"] == {"unit": "", "index": [], "rows": [[60.0]]}
    assert str(found["reports"]["power"]["rows"]) == "[['a', 1, 0.0], ['é', 2, 2.5], [7, 3, 0.0]]"


def test_numbers_that_json_lacks_become_null(result, series):
    reports = {"r": series([nan, inf], t=[1, 2]), "mixed": series(["a", nan, np.int64(2)], t=[1, 2, 3])}
    found = parsed(result(bound=-inf, gap=inf, terms={"a": nan}, check=Check(np.False_, inf), reports=reports))
    assert (found["bound"], found["gap"], found["terms"]) == (None, None, {"a": None})
    assert found["check"] == {"passed": False, "max_violation": None, "violations": []}
    assert found["reports"]["r"]["rows"] == [[1, None], [2, None]]
    assert found["reports"]["mixed"]["rows"] == [[1, "a"], [2, None], [3, 2]]


def test_reformulations_and_notes(result):
    found = parsed(result(reformulations=(Applied("mccormick", "relaxation", "a.ev:5", 1),), notes=(Diagnostic("x"),)))
    assert found["reformulations"] == [{"pass": "mccormick", "kind": "relaxation", "source": "a.ev:5", "count": 1}]
    assert (found["format"], found["notes"][0]["message"]) == (1, "x")
