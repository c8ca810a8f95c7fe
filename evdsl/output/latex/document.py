"""The LaTeX document: notation first, then the objective and the constraints, with the spec's comments as prose."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Iterator, Sequence
from pathlib import PurePath

from evdsl.diagnostics import Span, SpecError, nearest
from evdsl.ir.expressions import Literal, Symbol
from evdsl.ir.model import Column, Constraint, Definition, Model, Objective, Port, Random, Scenarios, Table, Variable
from evdsl.limits import deep_stack
from evdsl.output.latex.boxes import Math, lines
from evdsl.output.latex.names import unit_of
from evdsl.output.latex.statements import Statements
from evdsl.output.latex.text import escaped

Item = Symbol | Constraint | Scenarios

_PREAMBLE = r"""\documentclass[10pt,fleqn]{article}
\usepackage[a4paper,margin=20mm]{geometry}
\usepackage{amsmath,amssymb,array,longtable}
\allowdisplaybreaks
\setlength{\parindent}{0pt}
\setlength{\mathindent}{1em}
\setlength{\LTleft}{0pt}
\setlength{\LTpre}{0pt}
\newcolumntype{R}[1]{>{\raggedright\arraybackslash}p{#1}}
\begin{document}
\raggedright
\setlength{\abovedisplayskip}{3pt}
\setlength{\belowdisplayskip}{7pt}"""
# In points.
_EQUATION_WIDTH = 430
_NOTATION_WIDTH = 320
# TeX holds an entire display in memory.
_LINES_PER_DISPLAY = 40
_LONGEST_PROSE = 1000
_LONGEST_BESIDE = 60
_EXPLAINED = {
    "??": r"$a \mathbin{??} b$ is $a$ where that entry exists, and $b$ elsewhere.",
    "indicator": r"$\mathbf{1}[c]$ is 1 where $c$ holds, and 0 elsewhere.",
    "piecewise": r"$\text{pwl}(x, \dots)$ is linear in $x$ between the points given.",
    "normal_quantile": r"$\Phi^{-1}$ is the quantile function of the standard normal law.",
    "cvar": r"$\operatorname{CVaR}_\alpha$ is the mean of the highest share $1 - \alpha$ of outcomes.",
    "sample": r"$\text{sample}(\xi, s)$ is the draw of $\xi$ that is named $s$.",
}


@deep_stack()
def latex(model: Model, name: str | None = None) -> str:
    """A document for pdflatex, in ASCII. With `name`, it has only the statements of that name, or of that instance."""
    writer = _Writer(model)
    body = list(writer.everything() if name is None else writer.only(name.strip()))
    notes = [text for operator, text in _EXPLAINED.items() if operator in writer.formulas.operators]
    return "\n".join([_PREAMBLE, *body, *([r"\par\medskip", *notes] if notes else []), "\\end{document}\n"])


class _Writer:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.statements = Statements(model)
        self.formulas = self.statements.formulas
        self.symbols = [item for item in model.statements if isinstance(item, Symbol)]
        self.shown: dict[Item, Math] = {}

    def everything(self) -> Iterator[str]:
        model = self.model
        goals = [line for priority, one in enumerate(model.objectives) for line in self.objective(one, priority > 0)]
        own = [one for one in self.symbols if not one.span.source.library]
        self.gather([*model.constraints, *model.variables, *model.scenarios, *model.reports, *own])
        position = {symbol: at for at, symbol in enumerate(self.symbols)}
        symbols = sorted(
            (one for one in self.shown if isinstance(one, Symbol) and one not in model.reports),
            key=lambda one: (position.get(one.table if isinstance(one, Column) else one, 0), isinstance(one, Column)),
        )
        data = [one for one in symbols if not one.varies and not one.span.source.library]
        spans = [one.span.user_span for one in (*model.statements, *model.reports, *model.objectives)]
        title = PurePath(spans[-1].source.name).name if spans else "An empty model"
        yield rf"{{\Large\bfseries {_prose(title)}\par}}\medskip"
        yield "Decisions, and all that depends on them or on chance, are in italics. Data is upright."
        if any("." in one.name for one in symbols):
            yield "A superscript names the table or component that a symbol belongs to."
        yield from _section("Sets", self.notation(one for one in data if one.type.kind == "set"))
        yield from _section("Parameters", self.notation(one for one in data if one.type.kind != "set"))
        chance: list[Item] = [*(one for one in symbols if isinstance(one, Random)), *model.scenarios]
        yield from _section("Uncertainty", self.notation(chance))
        yield from _section("Variables", self.notation(one for one in symbols if isinstance(one, Variable)))
        defined = [one for one in symbols if isinstance(one, Definition | Port) and one.varies]
        yield from _section("Definitions", self.notation(defined, wide=True))
        yield from _section("Objective", goals)
        yield from _section("Constraints", self.constraints(model.constraints))
        yield from _section("Reports", self.notation(model.reports, wide=True))
        library = [one for one in symbols if not one.varies and one.span.source.library]
        yield from _section("Sets and parameters of library components", self.notation(library))

    def only(self, name: str) -> Iterator[str]:
        model = self.model
        columns = [Column.of(one, field) for one in self.symbols if isinstance(one, Table) for field in one.fields]
        items: list[Symbol | Constraint] = [*self.symbols, *columns, *model.constraints, *model.reports]
        terms = {title: term for objective in model.objectives for title, term in objective.terms.items()}
        known = [*(item.name for item in items), *terms]
        wanted = {name} if name in known else {other for other in known if other.startswith(f"{name}.")}
        if not wanted:
            bare = name.partition("[")[0].strip()
            inner = [other for other in known if other.endswith(f".{name}")]
            hint = f"did you mean `{inner[0]}`?" if inner else nearest(name, known)
            hint = f"a formula holds for all its indices, so ask for `{bare}`" if bare in known else hint
            raise SpecError(f"the spec has no statement `{name}`", help=hint)
        chosen = [item for item in items if item.name in wanted]
        self.shown = {item: self.statements.of(item) for item in chosen}
        yield from self.notation(item for item in chosen if isinstance(item, Symbol))
        for title in (title for title in terms if title in wanted):
            yield from (rf"\textbf{{{_prose(title)}}}", *_display(self.statements.term(title, terms[title])))
        yield from self.constraints([item for item in chosen if isinstance(item, Constraint)])

    def gather(self, items: Sequence[Item]) -> None:
        """Typeset these items, and then every symbol that a formula mentions, until none is left."""
        while waiting := [item for item in dict.fromkeys([*items, *self.formulas.used]) if item not in self.shown]:
            self.shown |= {item: self.statements.of(item) for item in waiting}
        # Each mention of a column may be an object of its own.
        columns = {(one.table, one.field.name): one for one in self.shown if isinstance(one, Column)}
        kept = set(columns.values())
        self.shown = {one: math for one, math in self.shown.items() if not isinstance(one, Column) or one in kept}

    def objective(self, objective: Objective, later: bool) -> Iterator[str]:
        terms = objective.terms
        lead = "Then, among the best plans so far: " if later else ""
        name = rf"\textbf{{{_prose(next(iter(terms)))}}}" if len(terms) == 1 else "The sum of these terms"
        yield lead + name + (f", in ${unit_of(objective.unit).tex}$" if objective.unit.symbols else "")
        each = [self.statements.term(*term) for term in terms.items()] if len(terms) > 1 else []
        yield from _display(self.statements.objective(objective.maximize, terms), *each)

    def constraints(self, constraints: Iterable[Constraint]) -> Iterator[str]:
        for one in constraints:
            yield rf"\textbf{{{_prose(one.name)}}}\quad {_prose(comment_on(one.span))}\nopagebreak"
            yield from _display(self.shown[one])

    def notation(self, items: Iterable[Item], wide: bool = False) -> Iterator[str]:
        """Rows of formula, unit and meaning. A long meaning, or any in a wide table, stands above."""
        rows = []
        for item in items:
            unit = unit_of(item.unit).tex if isinstance(item, Symbol) else ""
            remark = _prose(_remark(item))
            first, *rest = lines(self.shown[item], _EQUATION_WIDTH - 10 if wide else _NOTATION_WIDTH)
            if remark and (wide or len(remark) > _LONGEST_BESIDE):
                rows.append(rf"\multicolumn{{2}}{{@{{}}R{{470pt}}@{{}}}}{{\small {remark}}} \\*")
                remark = ""
            side = " ".join(filter(None, [f"[${unit}$]" if unit else "", remark]))
            cells = [rf"$\displaystyle {first}$ & \small {side}", *(rf"$\displaystyle {line}$" for line in rest)]
            rows += [
                *(rf"{cell} \\ \noalign{{\vskip2pt}}" for cell in cells[:-1]),
                rf"{cells[-1]} \\ \noalign{{\vskip5pt}}",
            ]
        if rows:
            left = _EQUATION_WIDTH if wide else _NOTATION_WIDTH + 10
            yield from (
                rf"\begin{{longtable}}{{@{{}}R{{{left}pt}}R{{{470 - left}pt}}@{{}}}}",
                *rows,
                r"\end{longtable}",
            )


def _section(title: str, content: Iterable[str]) -> list[str]:
    body = list(content)
    return ["", rf"\subsection*{{{title}}}", *body] if body else []


def _display(*formulas: Math) -> Iterator[str]:
    """Numbered equations, each with its number on its last line."""
    rows = []
    for formula in formulas:
        *first, last = lines(formula, _EQUATION_WIDTH)
        rows += [*(rf"& {line} \nonumber" for line in first), f"& {last}"]
    for start in range(0, len(rows), _LINES_PER_DISPLAY):
        yield from (r"\begin{align}", " \\\\\n".join(rows[start : start + _LINES_PER_DISPLAY]), r"\end{align}")


def _remark(item: Item) -> str:
    if isinstance(item, Scenarios):
        return "Scenarios, whose weights are scaled to add up to 1."
    if not isinstance(item, Table):
        # Several columns share a line, so its comment is about none of them.
        return "" if isinstance(item, Column) else comment_on(item.span)
    source = item.source
    paths = [one.value for one in source.arguments if isinstance(one, Literal) and isinstance(one.value, str)]
    origin = f" from {source.reader}" if source.reader else f" of {PurePath(paths[0]).name}" if paths else ""
    keys = f", by {' and '.join(key.name for key in item.keys)}" if item.keys else ""
    return f"{comment_on(item.span)} The rows{origin or ' of a table'}{keys}.".lstrip()


def comment_on(span: Span) -> str:
    """The comment that ends a statement's last line, or else the one right above it."""
    text = span.source.lines
    if span.end_line > len(text) or text[span.line - 1][: span.column - 1].strip():
        return ""
    after = text[span.end_line - 1][span.end_column - 1 :].strip()
    if after.startswith("#"):
        return after.lstrip("# ")
    first = span.line - 1
    while first > 0 and text[first - 1].lstrip().startswith("#"):
        first -= 1
    return " ".join(line.strip().lstrip("# ") for line in text[first : span.line - 1])


def _prose(text: str) -> str:
    """Text between backticks is set as code, and a long word may break."""
    text = text if len(text) <= _LONGEST_PROSE else f"{text[:_LONGEST_PROSE]}…"
    parts = []
    for at, part in enumerate(text.split("`") if text.count("`") % 2 == 0 else [text]):
        shown = " ".join(r"\allowbreak{}".join(map(escaped, textwrap.wrap(word, 24))) for word in part.split(" "))
        parts.append(rf"\texttt{{{shown}}}" if at % 2 else shown)
    return "".join(parts)
