"""The small part of MATLAB that case files use: assignments of arithmetic on matrices. Nothing is executed."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from evdsl.diagnostics import Source, Span, SpecError
from evdsl.ir.arrays import Floats, Ints
from evdsl.limits import require_size

_TOKEN = re.compile(
    r"""(?P<gap>^[ \t]*%\{[ \t]*\n(?s:.*?)^[ \t]*%\}[ \t]*$|[^\S\n]+|[%\#].*|\.\.\..*\n?)
    |(?P<number>(?:\d+(?:\.(?![*/^]|\.\.)\d*)?|\.\d+)(?:[eE][-+]?\d+)?)
    |(?P<name>[A-Za-z]\w*(?:\.[A-Za-z]\w*)*)
    |(?P<string>(?<![\w\])}'])'(?:[^'\n]|'')*'|"[^"\n]*")
    |(?P<mark>\.[*/^]|\n|.)""",
    re.VERBOSE | re.MULTILINE,
)
_FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    **{name: getattr(np, name) for name in ("sqrt", "sin", "cos", "tan", "exp", "log", "abs")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan")},
}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
_STATEMENT_ENDS = ("\n", ";", ",", "")
_CONTROL = ("if", "elseif", "for", "parfor", "while", "switch", "case")
# Limits that keep a damaged file from exhausting the stack or the memory: nesting, and numbers copied by `[a a]`.
_DEEPEST = 50
_MOST_JOINED = 100_000
_HELP = "only assignments of numbers, matrices and arithmetic are read; write the values into the matrices"


class _Token(NamedTuple):
    kind: str
    text: str
    line: int
    column: int
    after_gap: bool


@dataclass
class Workspace:
    """The variables that a file has assigned.

    `output` is the name that its function returns. `rows` has the place of each row of a matrix, and `assigned` that of
    each assignment.
    """

    output: str = ""
    matrices: dict[str, Floats] = field(default_factory=dict)
    strings: dict[str, str] = field(default_factory=dict)
    rows: dict[str, list[Span]] = field(default_factory=dict)
    assigned: dict[str, Span] = field(default_factory=dict)


def evaluate(
    source: Source, lists: Mapping[str, Sequence[int]], scripts: Mapping[str, Mapping[str, int]], needed: Sequence[str]
) -> Workspace:
    """Work out the variables that a case file assigns.

    `lists` has the values of each function that may stand in `[a, b] = f`. `scripts` has the constants that each
    command such as `define_constants` defines. An assignment that is not understood is passed over, unless one of the
    `needed` fields of the result rests on it.
    """
    with np.errstate(all="ignore"):
        return _Interpreter(source, lists, scripts).run(needed)


def _tokens(text: str) -> Iterator[_Token]:
    line, line_start, after_gap = 1, 0, False
    for match in _TOKEN.finditer(text):
        if match.lastgroup != "gap":
            yield _Token(match.lastgroup or "", match[0], line, match.start() - line_start + 1, after_gap)
        after_gap = match.lastgroup == "gap"
        if "\n" in match[0]:
            line = line + match[0].count("\n")
            line_start = match.start() + match[0].rfind("\n") + 1
    yield from [_Token("mark", "", line, 1, False)] * 2


class _Interpreter:
    def __init__(
        self, source: Source, lists: Mapping[str, Sequence[int]], scripts: Mapping[str, Mapping[str, int]]
    ) -> None:
        self.source = source
        self.lists = lists
        self.scripts = scripts
        self.tokens = list(_tokens(source.text))
        self.position = 0
        self.depth = 0
        self.space = Workspace()
        self.unknown: dict[str, SpecError] = {}
        self.joined = 0
        self.written_rows: list[Span] = []

    @property
    def next(self) -> _Token:
        return self.tokens[self.position]

    def take(self) -> _Token:
        token = self.next
        self.position += token.text != ""
        return token

    def accept(self, *texts: str) -> str:
        return self.take().text if self.next.text in texts else ""

    def expect(self, text: str) -> None:
        if not self.accept(text):
            raise self.refusal(self.next)

    def span(self, token: _Token) -> Span:
        return Span(self.source, token.line, token.column, token.line, token.column + max(1, len(token.text.strip())))

    def refusal(self, token: _Token, why: str = "") -> SpecError:
        found = {"": "the end of the file", "\n": "the end of the line"}.get(token.text, f"`{token.text[:40]}`")
        return SpecError(why or f"this MATLAB statement is not understood, at {found}", self.span(token), _HELP)

    def run(self, needed: Sequence[str]) -> Workspace:
        while self.next.text:
            if not self.accept("\n", ";", ","):
                start = self.position
                try:
                    self.statement()
                    if self.next.text not in _STATEMENT_ENDS:
                        raise self.refusal(self.next)
                except SpecError as error:
                    self.position = start
                    self.pass_over(error, needed)
        return self.space

    def pass_over(self, error: SpecError, needed: Sequence[str]) -> None:
        """Skip an assignment, and keep its `error` for whatever uses the variable later."""
        target, result = self.take(), self.space.output or "mpc"
        owner, _, part = target.text.partition(".")
        if target.kind != "name" or (owner == result and part.partition(".")[0] in ("", *needed)):
            raise error
        if self.next.text not in ("=", "(", "{", ".") or target.text in _CONTROL:
            raise error
        depth, assigns = 0, False
        while self.next.text and (depth or self.next.text not in _STATEMENT_ENDS):
            text = self.take().text
            depth += (text in ("(", "[", "{")) - (text in (")", "]", "}"))
            assigns |= text == "=" and not depth
        if depth or not assigns:
            raise error
        self.depth = 0
        self.unknown[target.text] = error
        for name in [name for name in self.space.matrices if f"{name}.".startswith((f"{target.text}.", "end."))]:
            del self.space.matrices[name]

    def statement(self) -> None:
        first = self.take()
        if first.text == "function" and not (self.space.output or self.space.assigned):
            self.header()
        elif first.text in ("end", "return", "endfunction"):
            if any(token.text not in (*_STATEMENT_ENDS, "end") for token in self.tokens[self.position :]):
                raise self.refusal(first)
        elif first.text in self.scripts:
            self.define(self.scripts[first.text])
        elif first.text == "[":
            names, function = self.names(), self.take()
            if len(names) > len(self.lists.get(function.text, ())):
                raise self.refusal(function)
            self.define(dict(zip(names, self.lists[function.text])))
        elif first.kind == "name" and self.accept("="):
            self.assign(first)
        elif first.text in self.space.matrices and self.accept("("):
            self.assign_part(first)
        else:
            raise self.refusal(first)

    def header(self) -> None:
        if self.accept("["):
            self.space.output = ", ".join(self.names())
        else:
            self.space.output = self.take().text
            self.expect("=")
        self.take()
        if self.accept("("):
            self.expect(")")

    def names(self) -> list[str]:
        """The rest of `[a, b] =`."""
        names = []
        while self.next.kind == "name" or self.next.text == "~":
            names.append(self.take().text)
            self.accept(",")
        self.expect("]")
        self.expect("=")
        return names

    def define(self, constants: Mapping[str, int]) -> None:
        self.space.matrices.update({name: np.full((1, 1), float(value)) for name, value in constants.items()})

    def assign(self, target: _Token) -> None:
        space = self.space
        name = target.text
        value = None
        if any(other.startswith(f"{name}.") for other in space.assigned):
            raise self.refusal(target)
        self.written_rows = []
        if self.next.kind == "string":
            space.strings[name] = self.take().text[1:-1]
        elif self.accept("{"):
            # A cell array of labels, such as the buses' names.
            while self.next.kind in ("string", "number") or self.next.text in ("\n", ";", ","):
                self.take()
            self.expect("}")
        else:
            value = self.sum()
        space.assigned[name] = self.span(target)
        if value is None:
            space.matrices.pop(name, None)
            return
        space.matrices[name] = value.copy()
        if len(self.written_rows) == len(value):
            space.rows[name] = self.written_rows
        elif len(space.rows.get(name, ())) != len(value):
            space.rows[name] = [self.span(target)] * len(value)

    def assign_part(self, target: _Token) -> None:
        matrix = self.space.matrices[target.text]
        part = self.part(matrix)
        self.expect("=")
        value = self.sum()
        shape = matrix[part].shape
        if value.size != 1 and value.squeeze().shape != matrix[part].squeeze().shape:
            raise self.refusal(target, "the two sides of this assignment differ in size")
        matrix[part] = value if value.size == 1 else value.reshape(shape)

    def part(self, matrix: Floats) -> tuple[Ints, ...]:
        """The rest of `(rows, columns)`."""
        chosen = []
        for size, closing in zip(matrix.shape, ",)"):
            start = self.next
            self.space.matrices["end"] = np.full((1, 1), float(size))
            places = np.arange(1.0, size + 1) if self.accept(":") else self.sum().ravel()
            if self.accept(":"):
                self.space.matrices["end"] = np.full((1, 1), float(size))
                last = self.sum()
                if places.size != 1 or last.size != 1 or not (places[0] >= 1 and 0 <= last.item() <= size):
                    raise self.refusal(start, f"this range must lie within 1 to {size}")
                places = np.arange(min(places[0], size + 1), last.item() + 0.5)
            if not ((places >= 1) & (places <= size) & (places % 1 == 0)).all():
                raise self.refusal(start, f"this index must be a whole number from 1 to {size}")
            chosen.append(places.astype(np.int64) - 1)
            self.expect(closing)
        self.space.matrices.pop("end", None)
        require_size(len(chosen[0]) * len(chosen[1]), self.span(start))
        return np.ix_(*chosen)

    def sum(self, in_matrix: bool = False) -> Floats:
        self.depth += 1
        if self.depth > _DEEPEST:
            raise self.refusal(self.next, "this expression is nested too deeply")
        value = self.product(in_matrix)
        while self.next.text in ("+", "-"):
            # Between square brackets, `1 -2` is two numbers and `1 - 2` is one.
            if in_matrix and self.next.after_gap and not self.tokens[self.position + 1].after_gap:
                break
            value = self.combined(value, self.take(), self.product(in_matrix))
        self.depth -= 1
        return value

    def product(self, in_matrix: bool) -> Floats:
        value = self.signed(self.power, in_matrix)
        while self.next.text in ("*", "/", ".*", "./"):
            value = self.combined(value, self.take(), self.signed(self.power, in_matrix))
        return value

    def signed(self, operand: Callable[[bool], Floats], in_matrix: bool) -> Floats:
        negative = False
        while sign := self.accept("+", "-"):
            negative ^= sign == "-"
        return -operand(in_matrix) if negative else operand(in_matrix)

    def power(self, in_matrix: bool) -> Floats:
        value = self.atom(in_matrix)
        while self.next.text in ("^", ".^"):
            value = self.combined(value, self.take(), self.signed(self.atom, in_matrix))
        return value

    def combined(self, left: Floats, operator: _Token, right: Floats) -> Floats:
        single = left.size == 1, right.size == 1
        if not {"*": any(single), "/": single[1], "^": all(single)}.get(operator.text, True):
            raise self.refusal(operator, f"`{operator.text}` is matrix algebra here, unlike `.{operator.text}`")
        if not any(single) and left.shape != right.shape:
            raise self.refusal(operator, f"the two sides of `{operator.text}` differ in size")
        result: Floats = _OPERATORS[operator.text[-1]](left, right)
        return result

    def atom(self, in_matrix: bool) -> Floats:
        token = self.take()
        called = self.next.text == "(" and not (in_matrix and self.next.after_gap)
        if token.kind == "number":
            return np.array([[float(token.text)]])
        if token.text == "[":
            return self.matrix()
        if token.text in self.space.matrices:
            matrix = self.space.matrices[token.text]
            return matrix[self.part(matrix)] if called and self.accept("(") else matrix
        if token.text in self.unknown:
            raise self.unknown[token.text]
        if token.text in _CONSTANTS:
            return np.array([[_CONSTANTS[token.text]]])
        if token.text == "(" or (token.text in _FUNCTIONS and called and self.accept("(")):
            value = self.sum()
            self.expect(")")
            return value if token.text == "(" else _FUNCTIONS[token.text](value)
        raise self.refusal(token)

    def matrix(self) -> Floats:
        rows: list[list[float]] = []
        starts: list[_Token] = []
        while not self.accept("]"):
            if not self.accept("\n", ";"):
                starts.append(self.next)
                rows.append(self.row())
        lengths = [len(row) for row in rows]
        usual = max(dict.fromkeys(lengths), key=lengths.count, default=0)
        for start, length in zip(starts, lengths):
            if length != usual:
                raise SpecError(f"this row has {length} numbers, but the others have {usual}", self.span(start))
        self.written_rows = [self.span(start) for start in starts]
        return np.array(rows, float).reshape(len(rows), usual)

    def row(self) -> list[float]:
        numbers: list[float] = []
        while self.next.text not in ("\n", ";", "]"):
            start = self.next
            value = self.sum(in_matrix=True)
            if len(value) != 1:
                raise self.refusal(start, "joining matrices is not understood")
            self.joined += value.size - 1
            if self.joined > max(len(self.source.text), _MOST_JOINED):
                raise self.refusal(start, "the rows that this file joins grow far longer than the file itself")
            numbers += value[0].tolist()
            if not (self.accept(",") or self.next.after_gap or self.next.text in ("\n", ";", "]")):
                raise self.refusal(self.next)
        return numbers
