"""What many tests need: solve a text, expect an error, read a program, find the shared files."""

from pathlib import Path

import pytest

import evdsl

ROOT = Path(__file__).parents[2]


def shared(path):
    """A file or folder under ../shared. Skips the test where it is absent."""
    place = ROOT.parent / "shared" / path
    if not place.exists():
        pytest.skip(f"../shared/{path} is absent")
    return place


def solve(text, backend="highs", **options):
    """The result of a spec that must have a proven, checked optimum."""
    result = evdsl.loads(text, **options).solve(backend=backend)
    assert result.status == "optimal"
    assert result.check.passed
    return result


def compiled(text, **options):
    return evdsl.loads(text, **options).compile(backend="highs").program


def tuples(labels):
    return [labels.keys.at(row) for row in range(len(labels))]


def entries(series):
    """A variable or report as a dictionary from index tuples to values."""
    return dict(zip(tuples(series.labels), series.values.tolist(), strict=True))


def assert_said(error, line, *words):
    """One diagnostic is at `line` (or anywhere, for None) and has all the words. Returns it."""
    found = [
        diagnostic
        for diagnostic in error.diagnostics
        if (line is None or (diagnostic.span and diagnostic.span.line == line))
        and all(word in f"{diagnostic.message} {diagnostic.help}" for word in words)
    ]
    assert found, f"expected {words} at line {line}, got: {error}"
    return found[0]


def expect_error(text, line, *words, **options):
    """Checking the spec, without a solver, must report the words at that line."""
    with pytest.raises(evdsl.SpecError) as caught:
        evdsl.loads(text, **options).check()
    return assert_said(caught.value, line, *words)
