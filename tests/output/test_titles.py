import pytest
from support import ROOT

from evdsl.output.titles import opening


@pytest.mark.parametrize(
    ("spec", "title", "description"),
    [
        ("# North depot. It has 3.5 MW.\n# Really.\nvar x", "North depot", "It has 3.5 MW. Really."),
        ("\n#North depot\n# For Acme\n#\n# Draft\n\n# Not this", "North depot", "For Acme\nDraft"),
        ("# A sentence that is\n# wrapped. More", "A sentence that is wrapped", "More"),
        ("# St. Louis, after Liu et al. (2020). More", "St. Louis, after Liu et al. (2020)", "More"),
        ("# Is it enough? We ask.", "Is it enough?", "We ask."),
        ("########\n# Dépôt #\n# -----\n# Text\r\nvar x", "Dépôt", "Text"),
        ("# 车场。说明", "车场", "说明"),
        ("var x  # not a title\n# nor this", "", ""),
        ("#\n", "", ""),
        ("", "", ""),
    ],
)
def test_the_title_is_the_first_sentence_or_line(spec, title, description):
    assert opening(spec) == (title, description)


@pytest.mark.parametrize("path", sorted((ROOT / "specs").glob("*.ev")), ids=lambda path: path.stem)
def test_a_shipped_spec_has_a_short_title_and_a_description_without_flags(path):
    title, description = opening(path.read_text("utf-8"))
    assert 10 < len(title) < 60 and description.endswith(".") and "--" not in description
