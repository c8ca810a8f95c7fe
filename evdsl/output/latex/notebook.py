"""A Model as Markdown with formulas, in the part of TeX that both MathJax and KaTeX know."""

import re
from collections.abc import Iterator, Sequence

from evdsl.ir.expressions import Symbol
from evdsl.ir.model import Constraint, Definition, Model, Port, Random, Variable
from evdsl.limits import deep_stack
from evdsl.output.latex.boxes import Math, lines
from evdsl.output.latex.document import comment_on
from evdsl.output.latex.names import unit_of
from evdsl.output.latex.statements import Statements
from evdsl.output.latex.text import unescaped

# In points.
_WIDTH = 520
# A browser takes a second for about this many formulas.
_MOST_PER_SECTION = 60
_TEXT = re.compile(r"\\(text(?:it|rm|sf)?)\{((?:\\.|[^{}\\]|\{(?:[^{}]|\{[^{}]*\})*\})*)\}")
# The two differ on how to escape these in text, so they are set as mathematics.
_SIGNS = {"\\": r"\backslash", "^": r"\wedge", "~": r"\sim", **{sign: f"\\{sign}" for sign in "_%#&${}"}}
_SIGN = re.compile(f"([{re.escape(''.join(_SIGNS))}])")


@deep_stack()
def markdown(model: Model) -> str:
    """The data that library components work out is left to the LaTeX document."""
    statements = Statements(model)
    symbols = [one for one in model.statements if isinstance(one, Symbol)]
    data = [one for one in symbols if not one.varies and not one.span.source.library]
    sections: dict[str, Sequence[Symbol | Constraint]] = {
        "Sets": [one for one in data if one.type.kind == "set"],
        "Parameters": [one for one in data if one.type.kind != "set"],
        "Uncertainty": [one for one in symbols if isinstance(one, Random)],
        "Variables": [one for one in symbols if isinstance(one, Variable)],
        "Definitions": [one for one in symbols if isinstance(one, Definition | Port) and one.varies],
        "Objective": [],
        "Constraints": model.constraints,
        "Reports": model.reports,
    }
    parts = []
    for title, items in sections.items():
        # The user's own come first where some must be left out.
        shown = sorted(items, key=lambda one: len(items) > _MOST_PER_SECTION and one.span.source.library)
        body = [_entry(item, statements) for item in shown[:_MOST_PER_SECTION]]
        if len(items) > _MOST_PER_SECTION:
            body.append(f"And {len(items) - _MOST_PER_SECTION:,} more, which `spec.latex()` has.")
        body += _objectives(model, statements) if title == "Objective" else ()
        body += [_display(statements.of(one)) for one in model.scenarios] if title == "Uncertainty" else ()
        parts += [f"#### {title}", *body] if body else []
    return "\n\n".join(parts) or "This spec states no model."


def _objectives(model: Model, statements: Statements) -> Iterator[str]:
    for priority, objective in enumerate(model.objectives):
        if priority:
            yield "Then, among the best plans so far:"
        yield _display(statements.objective(objective.maximize, objective.terms), unit_of(objective.unit).tex)
        if len(objective.terms) > 1:
            yield from (_display(statements.term(*term)) for term in objective.terms.items())


def _entry(item: Symbol | Constraint, statements: Statements) -> str:
    title = f"**{_prose(item.name)}** " if isinstance(item, Constraint) else ""
    unit = unit_of(item.unit).tex if isinstance(item, Symbol) else ""
    return f"{title}{_prose(comment_on(item.span))}\n\n{_display(statements.of(item), unit)}".lstrip()


def _display(formula: Math, unit: str = "") -> str:
    rows = r" \\ ".join(f"& {line}" for line in lines(formula, _WIDTH)) + (rf" \qquad [{unit}]" if unit else "")
    return rf"$$\begin{{aligned}} {_TEXT.sub(_portable, rows)} \end{{aligned}}$$"


def _portable(text: re.Match[str]) -> str:
    # A line's end would close the formula in Markdown.
    parts = _SIGN.split(re.sub(r"\s", " ", unescaped(text[2])))
    pieces = [f"{{{_SIGNS[part]}}}" if part in _SIGNS else f"\\{text[1]}{{{part}}}" for part in parts if part]
    return pieces[0] if len(pieces) == 1 else f"{{{''.join(pieces)}}}"


def _prose(text: str) -> str:
    """A comment is plain text, apart from code between backticks. In a span, a dollar sign starts no formula."""
    parts = text.split("`") if text.count("`") % 2 == 0 else [text]
    plain = (re.sub(r"([\\`*_\[\]<>#&|~])", r"\\\1", part).replace("$", "<span>\\$</span>") for part in parts)
    return "".join(f"`{part}`" if at % 2 else safe for at, (part, safe) in enumerate(zip(parts, plain)))
