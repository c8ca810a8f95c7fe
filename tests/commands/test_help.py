import pytest


def by_name(items):
    return {item["name"]: item for item in items}


def test_a_component_is_described_with_its_fields_columns_and_offers(evdsl):
    code, out, said = evdsl("help", "depot")
    assert (code, said) == (0, "") and out.startswith("depot: Vehicles that come and go")
    fields, rest = out.split("\nColumns of `visits`\n")
    columns, offers = rest.split("\nOffers\n")
    assert "\n  efficiency  (%; default: 100 %)\n      The efficiency of charging" in fields
    assert "\n  calendar  (calendar; needed)\n" in fields
    assert "\n  need  (kWh)\n      The energy that the battery must gain.\n" in columns
    assert "\n  other_load[periods]  (kW; port)\n" in offers and "at_full_power" not in out


def test_the_json_has_the_same(evdsl):
    code, found = evdsl.json("help", "stations")
    fields = by_name(found["fields"])
    assert (code, found["component"], found["family"], found["inner"]) == (0, "stations", "transport", False)
    assert [fields[name]["default"] for name in ("file", "plugs", "currency")] == [None, "none", "1 USD"]
    assert by_name(fields["file"]["columns"])["power"] == {
        "name": "power",
        "unit": "kW",
        "meaning": "The power of one plug.",
    }
    assert by_name(found["offers"])["load"]["indices"] == ["sites", "periods"]


@pytest.mark.slow
def test_without_a_name_the_components_are_listed(evdsl):
    code, out, _ = evdsl("help")
    assert code == 0 and "\nrouting " in out and "routing_task" not in out and "evdsl --help" in out
    assert evdsl.json("help") == evdsl.json("source")


def test_an_inner_part_is_marked(evdsl):
    assert "inner part" in evdsl("help", "routing_legs")[1]


@pytest.mark.slow
def test_a_commands_name_gives_its_help(evdsl):
    assert evdsl("help", "fmt") == evdsl("fmt", "--help")


def test_a_misspelt_name_gets_the_nearest(evdsl):
    code, found = evdsl.json("help", "tarif")
    assert code == 2 and "did you mean `tariff`?" in found["diagnostics"][0]["help"]
