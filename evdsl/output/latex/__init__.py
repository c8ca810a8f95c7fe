"""A Model as a paper would print it."""

from evdsl.output.latex.document import latex

__all__ = ["latex"]
