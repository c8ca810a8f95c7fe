"""The driver against Lark's own parser, on the same grammar."""

import random
import re
from dataclasses import fields, is_dataclass

import lark
import pytest
from support import ROOT, expect_error

from evdsl.diagnostics import Source, Span
from evdsl.syntax import parser
from evdsl.syntax.builder import Builder
from evdsl.syntax.mistakes import Unexpected

TEXTS = [path.read_text("utf-8") for path in sorted([*ROOT.glob("specs/*.ev"), *ROOT.glob("tests/conformance/*/*.ev")])]


@pytest.fixture(scope="module")
def reference():
    return lark.Lark(parser.GRAMMAR.read_text("utf-8"), parser="lalr", propagate_positions=True)


def plain(item):
    if is_dataclass(item):
        return type(item), [plain(getattr(item, part.name)) for part in fields(item) if part.name != "source"]
    return [plain(part) for part in item] if isinstance(item, list | tuple) else item


def by_lark(reference, source):
    builder = Builder(source)

    def span(place):
        return Span(source, place.line, place.column, place.end_line, place.end_column)

    def built(item):
        if not isinstance(item, lark.Tree):
            return item and builder.word(span(item), str(item))
        parts, make = [built(child) for child in item.children], builder.makers[item.data]
        return make(span(item.meta), *parts) if make else parts

    try:
        return plain(built(reference.parse(source.text)))
    except lark.UnexpectedInput as error:
        found = str(error.token) if isinstance(error, lark.UnexpectedToken) else error.char
        return found, found and (error.line, error.column), error.interactive_parser.accepts()


def by_driver(source):
    try:
        return plain(parser._parse(source, source.text, "start"))
    except Unexpected as error:
        return error.found, error.found and (error.line, error.column), error.expected


@pytest.mark.slow
def test_the_same_trees_places_and_errors(reference):
    draw, broken = random.Random(1), []
    for text in draw.choices([text for text in TEXTS if len(text) < 600], k=400):
        words = re.findall(r"\w+|\s+|.", text)
        place = draw.randrange(len(words))
        words[place] = draw.choice(["", draw.choice(words), draw.choice(words) + words[place], '"""a\nb"""', "§"])
        broken.append("".join(words[: draw.choice([None, None, place + 1])]))
    errors = 0
    for source in (Source("spec.ev", text) for text in [*TEXTS, *broken, "", "# only a comment"]):
        found = by_driver(source)
        assert found == by_lark(reference, source), source.text
        errors += isinstance(found, tuple)
    assert errors > 50


@pytest.mark.parametrize("opening", ["(", "[", "{", "-", "not ", "f("])
def test_endless_nesting_is_refused_where_it_begins_to_be_too_deep(opening):
    assert expect_error("report r = " + opening * 100_000, 1, "nested too deeply").span.column < 10_000


@pytest.mark.parametrize(
    "text",
    [
        'require 5 kW > 2 kW:# why\n# and why again\n "too small"',
        "report r = max# of (these)\n(1, 2)",
        "param a = 1\nparam b = a# see (1)\nreport r = b",
    ],
)
def test_a_comment_may_stand_wherever_a_space_may(text):
    def without_places(item):
        is_span = isinstance(item, tuple) and item[0] is Span
        return None if is_span else [without_places(part) for part in item] if isinstance(item, list | tuple) else item

    trees = (plain(parser.parse(Source("", one))) for one in (text, re.sub("#.*", "", text)))
    assert without_places(next(trees)) == without_places(next(trees))


def test_a_name_before_a_comment_and_a_tuple_key_is_no_function():
    (statement,) = parser.parse(Source("", "param p = {(1, 1): a # first\n (1, 2): b}"))
    assert len(statement.value.items) == 4
