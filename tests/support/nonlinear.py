"""Small synthetic specs, each written twice: as `.ev` text, and as Python that evaluates it at a point."""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

NAMES = ("x[1]", "x[2]", "y", "z")
PYTHON_NAMES = {"interp": np.interp, "I": (1, 2)}


class Text(NamedTuple):
    ev: str
    python: str


def fill(template, *parts, python=None):
    return Text(template.format(*(p.ev for p in parts)), (python or template).format(*(p.python for p in parts)))


class Variable(NamedTuple):
    low: float
    high: float
    integer: bool
    # How the bounds are stated: "declared", or "upper", "lower" or "both" by constraints.
    stated: str = "declared"


@dataclass
class Spec:
    variables: dict
    lets: dict
    constraints: list
    goals: list

    @property
    def text(self):
        first, second = self.variables["x[1]"], self.variables["x[2]"]
        lines = [
            "set I = 1..2",
            f"param low[I] = {{1: {first.low}, 2: {second.low}}}",
            f"param high[I] = {{1: {first.high}, 2: {second.high}}}",
            *_declared("x", "[i in I]", "x[i]", first._replace(low="low[i]", high="high[i]")),
            *(line for name in NAMES[2:] for line in _declared(name, "", name, self.variables[name])),
            *(f"let {name}[i in I] = {body.ev}" for name, body in self.lets.items()),
            *(f"constraint c{k}[i in I]: {body.ev}" for k, body in enumerate(self.constraints)),
            *(f"{'then ' * (k > 0)}minimize g{k}: {body.ev}" for k, body in enumerate(self.goals)),
        ]
        return "\n".join(lines)

    def functions(self):
        """Python for the goals at a point, which gives None where the point is not feasible."""
        lets = "".join(f"  {name} = {{i: {body.python} for i in (1, 2)}}\n" for name, body in self.lets.items())
        holds = " and ".join(body.python for body in self.constraints) or "True"
        goals = "".join(f"{body.python}, " for body in self.goals)
        names = dict(PYTHON_NAMES)
        exec(
            f"def at(x1, x2, y, z):\n  x = {{1: x1, 2: x2}}\n{lets}"
            f"  return ({goals}) if all({holds} for i in (1, 2)) else None",
            names,
        )
        return names["at"]

    def integer_points(self):
        return product(*(range(v.low, v.high + 1) for v in self.variables.values()))


def _declared(name, clause, entry, variable):
    low, high, integer, stated = variable
    own = {"declared": f" in [{low}, {high}]", "upper": f" >= {low}", "lower": f" <= {high}", "both": ""}[stated]
    yield f"var {name}{clause}{': integer' * integer}{own}"
    if stated in ("upper", "both"):
        yield f"constraint {name}_high{clause}: 2 * {entry} <= 2 * {high}"
    if stated in ("lower", "both"):
        yield f"constraint {name}_low{clause}: {low} - {entry} <= 0"


class Writer:
    """`forms` are the constructs that may be used. `whole` says that strict comparisons are allowed."""

    def __init__(self, random, forms, integral):
        self.random, self.forms, self.integral = random, forms, integral
        self.numbers, self.conditions = [], []

    def pick(self, *options):
        return self.random.choice(options)

    def number(self, low=-4, high=4):
        return fill(f"({self.random.randint(low, high)})")

    def linear(self, index):
        names = [*NAMES, *(f"{name}[{index}]" for name in ("x", *self.numbers) if index)]
        one, other = fill(self.pick(*names)), fill(self.pick(*names))
        template = self.pick("{0}", "{0}", "({0} + {2})", "({2} * {0} + {1})", "({0} - {1} + {2})")
        return fill(template, one, other, self.number())

    def expression(self, depth, index=""):
        forms = [form for form in self.forms if form != "logic"]
        if not depth or not forms:
            return self.linear(index)
        a, b, c = (self.expression(self.pick(0, depth - 1), index) for _ in range(3))
        form = self.pick(*forms, *forms, "sum")
        if form == "piecewise":
            return self.curve(a)
        if form == "choice":
            return fill("(if {} then {} else {})", self.test(depth - 1, index), a, b, python="({1} if {0} else {2})")
        if form == "extreme" and self.pick(0, 0, 1):
            word, j = self.pick("min", "max"), f"j{depth}"
            return fill(f"{word}({{}} for {j} in I)", self.expression(depth - 1, j))
        templates = {
            "sum": ["({0} - {1})", "(2 * {0} + {1})"],
            "extreme": ["abs({0})", "min({0}, {1})", "max({0}, {1})", "max({0}, {1}, {2})", "min({0}, {1}, {3})"],
            "product": ["({0} * {1})", "({0} * {1})", "({0} * {4} * {5})"],
            "switched": ["(z * {0})", "({0} * (z - 1))", "(y * {0})", "(y * z * {0})"],
            "square": ["({0} * {0})"],
        }[form]
        return fill(self.pick(*templates), a, b, c, self.number(), self.linear(index), self.linear(index))

    def test(self, depth, index, nesting=2):
        """The condition of an `if`, which may compare any variables in any way."""
        form = self.pick(*[""] * 8, "and", "or", "implies", "not", "any", "all", "==", "if") if nesting else ""
        if not form:
            symbol = self.pick("<", "<=", ">=", ">", "<", "<=", ">=", ">", "==", "!=")
            return fill(f"({{}} {symbol} {{}})", self.expression(depth, index), self.number(-2, 3))
        if form in ("any", "all"):
            j = f"m{self.random.getrandbits(40)}"
            return fill(f"{form}({{}} for {j} in I)", self.test(0, j, nesting - 1))
        parts = [self.test(0, index, nesting - 1) for _ in range({"not": 1, "if": 3}.get(form, 2))]
        templates = {
            "not": ("(not {})", None),
            "implies": ("({} implies {})", "(not {} or {})"),
            "if": ("(if {} then {} else {})", "({1} if {0} else {2})"),
        }
        ev, python = templates.get(form, (f"({{}} {form} {{}})", None))
        return fill(ev, *parts, python=python)

    def curve(self, argument):
        """Slopes are whole, so that both sides compute the same numbers, and the ends lie beyond most arguments."""
        xs = sorted(self.random.sample(range(-6, 7), self.pick(2, 3, 4)))
        ys = [self.random.randint(-3, 3)]
        for step in np.diff(xs).tolist():
            ys.append(ys[-1] + step * self.random.randint(-2, 2))
        clipped = fill(f"max(min({{}}, {xs[-1]}), {xs[0]})", argument)
        return fill(f"piecewise({{}}, {list(zip(xs, ys))})", clipped, python=f"interp({{}}, {xs}, {ys})")

    def comparison(self, index, positive):
        if self.pick(0, 0, 1) or not (positive or self.integral):
            return fill(f"({self.pick('y', 'z')} {self.pick('==', '==', '!=', '<', '>=')} {{}})", self.number(0, 1))
        strict = self.integral and "piecewise" not in self.forms and self.pick(0, 1)
        symbol = self.pick("<", ">", "!=") if strict else self.pick("<=", ">=", "<=", ">=", "==")
        writer = self if positive else Writer(self.random, sorted(set(self.forms) - {"piecewise"}), True)
        right = self.pick(
            self.number(), self.linear(index) if positive else self.number(), fill("0.5" if symbol != "==" else "1")
        )
        return fill(f"({{}} {symbol} {{}})", writer.expression(self.pick(0, 1, 1, 2), index), right)

    def formula(self, depth, index="i", positive=True):
        if depth and "choice" in self.forms and positive and self.pick(0, 0, 1):
            options = [self.formula(0, index) for _ in range(2)]
            return fill("(if {} then {} else {})", self.test(0, index), *options, python="({1} if {0} else {2})")
        if not depth or "logic" not in self.forms:
            return self.comparison(index, positive)
        form = self.pick("or", "or", "and", "implies", "implies", "not", "any", "all", "==", "!=", "data", "let")

        def part(positive=positive, index=index):
            return self.formula(self.pick(0, depth - 1), index, positive)

        if form in ("any", "all"):
            j = f"k{depth}"
            return fill(f"{form}({{}} for {j} in I)", part(index=j))
        if form == "implies":
            return fill("({} implies {})", part(False), part(), python="(not {} or {})")
        if form == "not":
            return fill("(not {})", part(False))
        if form in ("==", "!="):
            return fill(f"({{}} {form} {{}})", part(False), part(False))
        if form == "data":
            return fill(f"({index} == 1 or {{}})", part())
        if form == "let":
            return fill(f"{self.pick(*self.conditions)}[{index}]") if self.conditions else part()
        return fill(f"({{}} {form} {{}})", part(), part())

    def spec(self, variables, levels=1):
        lets = {}
        if self.pick(0, 1):
            lets["amount"] = self.expression(1, "i")
            self.numbers.append("amount")
        if "logic" in self.forms and self.pick(0, 1):
            lets["condition"] = self.formula(1, positive=False)
            self.conditions.append("condition")
        constraints = [self.formula(self.pick(1, 2, 3)) for _ in range(self.pick(1, 1, 2))]
        total = "({} + {} + {} * x[1] + {} * x[2] + {} * y + {} * z)"
        goals = [
            fill(total, fill(self.pick("{}", "-{}"), self.expression(2)), *(self.number(-2, 2) for _ in range(5)))
            for _ in range(levels)
        ]
        return Spec(variables, lets, constraints, goals)


def variables(random, integer_x, widest=0):
    """`y` and `z` are integers. Ranges may be negative, a single value, stated by constraints, or `widest` wide."""

    def draw(integer, ranges):
        return Variable(*random.choice(ranges), integer, random.choice(["declared"] * 3 + ["upper", "lower", "both"]))

    small = [(0, 1), (0, 3), (-2, 2), (-4, -1), (2, 2), (0, 0), (1, 5), (-1, 0), (-3, 4)]
    wide = [(0, widest), (-widest, widest), (-widest, 2)] if widest else []
    drawn = [draw(integer_x, small + wide), draw(integer_x, small + wide), draw(True, small), draw(True, [(0, 1)])]
    return dict(zip(NAMES, drawn))
