"""What a plug-in sees of a component instance."""

import pytest

import evdsl
from evdsl.ground.view import MissingPart, View

SPEC = """
component tank {
  input size = 3
  var content in [0, size]
}
tank first {}
tank second { size = 5 }
"""


@pytest.fixture
def views():
    evaluator = evdsl.loads(SPEC).job().evaluator
    return [View(evaluator, instance) for instance in evaluator.model.instances]


@pytest.mark.parametrize("method", ["part", "symbol", "keys", "values", "written", "scalar"])
@pytest.mark.parametrize("name", ["lid", "lid.hinge"])
def test_an_absent_part_is_named(views, method, name):
    with pytest.raises(MissingPart) as caught:
        getattr(views[0], method)(name)
    assert isinstance(caught.value, KeyError)
    assert str(caught.value) == f"`first` has no `{name}`"


def test_asking_whether_a_part_is_there_is_no_fault(views):
    assert views[0].has("size") and not views[0].has("lid") and not views[0].is_stated("lid")


def test_the_evaluator_keeps_its_released_name(views):
    assert views[0].data is views[0].evaluator
