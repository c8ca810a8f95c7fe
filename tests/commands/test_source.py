from support import ROOT


def test_a_components_source_is_printed_as_it_stands(evdsl):
    assert evdsl("source", "routing") == (0, (ROOT / "evdsl/library/routing/routing.ev").read_text("utf-8"), "")


def test_the_list_has_no_inner_parts_but_they_can_be_printed(evdsl):
    code, listed = evdsl.json("source")
    assert code == 0 and listed["components"]["routing"].startswith("Tours from depots")
    assert "routing_task" not in listed["components"]
    assert "component routing_task {" in evdsl.json("source", "routing_task")[1]["source"]


def test_an_unknown_component_gets_the_nearest(evdsl):
    code, _, said = evdsl("source", "feedr")
    assert code == 2 and "did you mean `feeder`?" in said
