import re
from dataclasses import fields
from random import Random

import numpy as np
import pytest
from hypothesis import given, note, settings
from hypothesis.strategies import randoms
from support import ROOT, compiled
from support.generate import specs
from support.render import Renderer

from evdsl.data.text import read_source
from evdsl.diagnostics import Source, SpecError
from evdsl.editing import formatter
from evdsl.syntax import tree
from evdsl.syntax.parser import parse, parse_with_tokens

SHIPPED = sorted([*(ROOT / "specs").glob("*.ev"), *(ROOT / "evdsl/library").rglob("*.ev")])
A, B, C = ("a" * 50, "b" * 50, "c" * 50)


def fmt(text):
    return formatter.formatted(Source("spec.ev", text))


def tokens(text):
    return list(parse_with_tokens(Source("spec.ev", text)).scan_values(lambda token: token is not None))


def comments(text):
    """What follows a `#` between two of the parser's tokens."""
    edges = [0, *(edge for token in tokens(text) for edge in (token.start_pos, token.end_pos)), len(text)]
    return [found.rstrip() for at, end in zip(edges[::2], edges[1::2]) for found in re.findall("#.*", text[at:end])]


def same_tree(one, other):
    if isinstance(one, tree.Node):
        parts = [part.name for part in fields(one) if part.name != "span"]
        return type(one) is type(other) and all(same_tree(getattr(one, name), getattr(other, name)) for name in parts)
    if isinstance(one, list | tuple):
        return len(one) == len(other) and all(map(same_tree, one, other))
    return one == other


def scattered(text, random, gaps):
    """The same tokens, with some of the gaps between them widened."""
    pieces, done = [], 0
    for number, token in enumerate(tokens(text)):
        # No comment may stand between a function and its bracket, nor between `5 %:` and a message.
        widened = random.random() < 0.2 and token.type != "STRING" and not (pieces and pieces[-1].type == "FUNCTION")
        pieces += [text[done : token.start_pos], random.choice(gaps).format(number) * widened, token]
        done = token.end_pos
    return "".join(pieces) + text[done:]


GAPS = [" ", "\t", "\n", "\n\n\n   ", ' # note {}, "quoted\n', "\n# own {}\n", " #{0}\n\n  ## {0}  \n\n"]


@pytest.mark.parametrize(
    ("written", "canonical"),
    [
        ("", ""),
        ("\n\n  # alone  \n\n\n# too", "# alone\n\n# too"),
        ("param  a:kW=5kW param b=10%", "param a: kW = 5 kW\nparam b = 10 %"),
        ("set T=1 .. n\n\n\n\nvar x [ T ] :kW in[0,- 2^ 3]", "set T = 1..n\n\nvar x[T]: kW in [0, -2^3]"),
        ("let a = 2 m ^ 2 + 2 m^2 + 3 kW * h", "let a = 2 m ^ 2 + 2 m^2 + 3 kW * h"),
        (
            "let a =\n sum ( x . y[i,j]\nfor(i,j)in A if not(i<j))",
            "let a = sum(x.y[i, j] for (i, j) in A if not (i < j))",
        ),
        ("solve{gap=1\nseed=2,}", "solve { gap = 1, seed = 2 }"),
        ("solve{\ngap=1,seed=2,\n\nstep=3,}", "solve {\n  gap = 1, seed = 2\n\n  step = 3\n}"),
        ("box b {\na = x,\nmod = 2}", "box b {\n  a = x,\n  mod = 2\n}"),
        ("param p[S]={1:2\n3:4,}", "param p[S] = {1: 2, 3: 4}"),
        ("when a {var x} else {}", "when a {\n  var x\n} else { }"),
        ("when a {var x,var y}", "when a {\n  var x\n  var y\n}"),
        (
            'table t key(k){a?:kW b}="""\nk,  a # b \n\n 1,2\n """',
            'table t key (k) { a?: kW, b } = """\nk,  a # b \n\n 1,2\n """',
        ),
        ('param s = "a\u00a0 #b"', 'param s = "a\u00a0 #b"'),
        ("var x # one\nvar longer #two", "var x       # one\nvar longer  #two"),
        ("let a = b + # why\n c", "let a =\n  b  # why\n  + c"),
        ("solve { # open\ngap = 1\n# last\n\n}", "solve {  # open\n  gap = 1\n  # last\n}"),
        ('require a < 5 %\n: # why\n"no"', None),
        ("set S = if a > 1 kW\nthen {1} else {2}", None),
        (f"let x = {A} * {B} + {C}", f"let x =\n  {A} * {B}\n  + {C}"),
        (f"let x = sum({A} * {B} for i in {C})", f"let x = sum(\n  {A} * {B}\n  for i in {C}\n)"),
        (f"constraint c: {A} + {B} <= {C}", f"constraint c:\n  {A} + {B}\n  <= {C}"),
        (f"var x >= {A} + {B} <= {C}", f"var x\n  >= {A} + {B}\n  <= {C}"),
    ],
)
def test_the_layout(written, canonical):
    text = fmt(written)
    assert canonical is None or text == canonical + "\n" * bool(canonical)
    assert fmt(text) == text


def test_the_manuals_example_is_canonical():
    (example,) = re.findall(r"(?s)```ev\n(.*?)```", (ROOT / "docs/editing.md").read_text("utf-8"))
    assert fmt(re.sub(r"(?<=[\]:,=]) |\n  (?=level)", "   ", example)) == example


def test_a_layout_that_would_change_the_meaning_is_refused(monkeypatch):
    for wrong in ("let a = 2 m^2 # c\n", "let a = 2 m ^ 2\n", "let a = # c\n"):
        monkeypatch.setattr(formatter, "laid_out", lambda group, wrong=wrong: wrong)
        with pytest.raises(SpecError, match="would change"):
            fmt("let a = 2 m ^ 2 # c")


@pytest.mark.slow
@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: path.name)
def test_a_shipped_file_keeps_its_tree_and_comments(path):
    original = read_source(path).text
    others = [scattered(original, Random(path.name), GAPS)] if path.parent.name == "specs" else []
    for written in (original, *others):
        text = fmt(written)
        assert same_tree(parse(Source("", text)), parse(Source("", original)))
        assert comments(text) == comments(written)
        assert fmt(text) == text


def test_spaces_make_no_difference():
    text = read_source(ROOT / "specs/depot_uncertain.ev").text
    assert fmt(scattered(text, Random(0), [" ", "\t  "])) == fmt(text)


def arrays(item):
    """Every number and name of a program."""
    if hasattr(item, "toarray"):
        return item.toarray().tolist()
    if isinstance(item, np.ndarray):
        return item.tolist()
    if isinstance(item, list | tuple):
        return [arrays(part) for part in item]
    if hasattr(item, "__dataclass_fields__"):
        return [arrays(getattr(item, part.name)) for part in fields(item) if "span" not in part.name]
    return item if isinstance(item, str | int | float) else None


@pytest.mark.slow
@settings(max_examples=15)
@given(specs(), randoms(use_true_random=True))
def test_a_generated_spec_keeps_its_model_and_comments(statements, random):
    plain = Renderer().spec(statements)
    written = scattered(plain, random, GAPS)
    note(written)
    text = fmt(written)
    assert comments(text) == comments(written) != []
    assert fmt(text) == text
    before, after = compiled(written), compiled(text)
    assert before.rows and repr(arrays(after)) == repr(arrays(before))
