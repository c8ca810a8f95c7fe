"""`on_demand` blocks, and fields that a switch leaves out."""

import pytest
from support import expect_error, solve

BOX = """
component box {
  var size in [0, 10]
  on_demand {
    var lid in [0, 4]
    constraint covered: size <= lid
    on_demand {
      var label in [0, 1]
      constraint fits: lid <= 2 * label
    }
  }
}
box crate { }
maximize volume: crate.size
"""


@pytest.mark.parametrize(
    ("use", "best", "variables"),
    [
        ("", 10, 1),
        ("report top = crate.lid", 4, 2),
        ("constraint low: crate.lid <= 3", 3, 2),
        ("then minimize ink: crate.label + crate.lid", 2, 3),
    ],
)
def test_a_block_joins_whole_and_only_when_one_of_its_names_is_used(use, best, variables):
    result = solve(BOX + use)
    assert (result.terms["volume"], len(result.variables)) == (pytest.approx(best), variables)


def test_an_unused_block_is_still_checked_for_names():
    expect_error("var x in [0, 1]\non_demand { constraint c: y <= 1 }", 2, "`y`")


@pytest.mark.parametrize(("capped", "best"), [(True, 2), (False, 9)])
def test_a_switch_chooses_between_an_instance_or_a_value_and_none(capped, best):
    text = """
param capped = true
component cap { param most = 5 }
component tank {
  input lid: cap = none
  input spare = none
  var level in [0, lid.most ?? 9 - spare ?? 0]
}
cap low { }
tank main { lid = if capped then low else none, spare = if not capped then none else 3 }
maximize full: main.level
"""
    assert solve(text, values={"capped": capped}).objective == pytest.approx(best)
