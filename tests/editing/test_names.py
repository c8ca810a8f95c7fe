from contextlib import suppress
from random import Random

import pytest
from support import ROOT

from evdsl.data.text import read_source
from evdsl.diagnostics import Source, SpecError
from evdsl.editing import descriptions, renaming, words
from evdsl.editing.completion import completions
from evdsl.editing.names import Index
from evdsl.editing.outline import outline

SHIPPED = sorted([*(ROOT / "specs").glob("*.ev"), *(ROOT / "evdsl/library").rglob("*.ev")])


@pytest.mark.slow
def test_every_name_in_the_shipped_files_is_found():
    mentions = [mention for path in SHIPPED for mention in Index(read_source(path), read_source).mentions]
    unknown = {(one.word.span.place, one.path) for one in mentions if not one.name and one.path not in words.CONSTANTS}
    assert len(mentions) > 10_000 and unknown == set()


def test_a_name_in_an_opened_library_file_is_not_renamed():
    index = Index(read_source(ROOT / "evdsl/library/depot/storage.ev"), read_source)
    with pytest.raises(SpecError, match="belongs to the library"):
        renaming.renamable(next(one for one in index.mentions if one.name and one.name.kind == "input"))


@pytest.mark.slow
@pytest.mark.parametrize("path", ["specs/taxi_day_plan.ev", "evdsl/library/depot/storage.ev"])
def test_a_spec_that_is_cut_anywhere_keeps_its_earlier_names(path):
    text, random = read_source(ROOT / path).text, Random(0)
    declared = [
        one for one in Index(Source("a.ev", text), read_source).mentions if one.name and one.name.kind != "index"
    ]
    for cut in random.sample(range(len(text)), 12):
        for rest in ("", text[cut + random.randrange(1, 30) :]):
            index = Index(Source("a.ev", text[:cut] + rest), read_source)
            line, column = text.count("\n", 0, cut) + 1, cut - text.rfind("\n", 0, cut)
            completions(index, line, column)
            outline(index.statements)
            for mention in (one for one in index.mentions if one.name):
                assert mention.name.text in descriptions.hover(mention, index, {})
            with suppress(SpecError):
                renaming.renamed(renaming.renamable(index.at(line, column)), "fresh", [index], read_source)
            earlier = [one.name for one in declared if one.name.kind in ("param", "var", "let", "set")]
            wanted = {one.text for one in earlier if one.places[0].source.name == "a.ev" and one.places[0].line < line}
            assert wanted <= {one.name.text for one in index.mentions if one.name}
