"""What a plug-in sees of a component instance."""

import numpy as np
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


def test_a_cached_result_is_computed_once_for_each_instance_and_key(views):
    first, second = views
    assert first.cached("double", "size", lambda: 6) == 6
    assert View(first.evaluator.at({}), first.instance).cached("double", "size", lambda: 0) == 6
    assert first.cached("triple", "size", lambda: 9) == 9
    assert second.cached("double", "size", lambda: 10) == 10


def test_a_cached_result_of_a_variable_lasts_for_one_plan(views):
    def content(value):
        view = View(views[0].evaluator.at({views[0].symbol("content"): np.array([value])}), views[0].instance)
        return view.cached("content", "content", lambda: view.scalar("content"))

    assert (content(1.0), content(2.0)) == (1, 2)


def test_a_key_cannot_overwrite_the_values_of_a_part(views):
    assert views[0].cached("values", "size", lambda: "mine") == "mine"
    assert views[0].scalar("size") == 3
