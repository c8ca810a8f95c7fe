from evdsl.diagnostics import Source
from evdsl.editing.interface import Column, Field, Offer, interface_of
from evdsl.syntax.parser import parse


def interface(body):
    return interface_of(parse(Source("pump.ev", f"# Lifts\n# water.\ncomponent pump {{\n{body}\n}}"))[0])


def test_a_field_has_its_comment_its_default_and_its_columns():
    found = interface("""
      # The wells.
      # - depth [m]: How deep
      #   it is: in all.
      # - name: What it is called.
      input wells  # A file.
      input rate[t in 1..2]: kW = if t == 1 then 2 kW  # at first
        else 3 kW
    """)
    columns = [Column("depth", "m", "How deep it is: in all."), Column("name", "", "What it is called.")]
    assert found.description == "Lifts water."
    assert found.fields == [
        Field("wells", [], "", None, "The wells. A file.", columns),
        Field("rate", ["t in 1..2"], "kW", "if t == 1 then 2 kW else 3 kW", "at first", []),
    ]


def test_a_table_that_is_read_straight_from_a_field_gives_its_columns():
    found = interface("""
      input wells
      input log
      table well key (name) {
        depth: m  # below ground
      } = wells
      table entry { level } = some_reader(log)
    """)
    assert [field.columns for field in found.fields] == [
        [Column("name", "", ""), Column("depth", "m", "below ground")],
        [],
    ]


def test_only_marked_names_are_offers_and_a_unit_must_hold_in_every_branch():
    found = interface("""
      input by_mass
      # Why it is so.
      ## The power.
      var power: kW
      var helper  # internal
      when by_mass { param size: kg = 1 kg } else {
        param size = 1  ## How large.
      }
    """)
    assert found.offers == [Offer("power", [], "var", "kW", "The power."), Offer("size", [], "param", "", "How large.")]


def test_without_a_mark_every_name_is_an_offer():
    found = interface("input top\nvar x  # how much\nconstraint cap: x <= top")
    assert found.offers == [Offer("x", [], "var", "", "how much")]
