"""A reference interpreter that takes one tuple at a time. It shares nothing with the compiler.

A spec is a list of statements, and every node is a tuple that starts with its kind; `render.py` shows the text of
each. A clause is `(binders, condition)`, and a binder is `(names, set)`. Numbers are in working units.
"""

import operator
from dataclasses import dataclass, field
from functools import cache, partial
from math import inf

OPERATORS = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": lambda left, right: left * (1 / right),
    "div": operator.floordiv,
    "mod": operator.mod,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


class OutsideDomain(Exception):
    pass


class Linear:
    """Coefficients by (variable, index), and a constant."""

    def __init__(self, terms=(), constant=0.0):
        self.terms, self.constant = dict(terms), constant

    def __add__(self, other):
        other = other if isinstance(other, Linear) else Linear(constant=other)
        terms = {key: self.terms.get(key, 0) + other.terms.get(key, 0) for key in self.terms | other.terms}
        return Linear(terms, self.constant + other.constant)

    def __mul__(self, factor):
        return Linear({key: value * factor for key, value in self.terms.items()}, self.constant * factor)

    def __sub__(self, other):
        return self + other * -1

    def __rsub__(self, other):
        return self * -1 + other

    __radd__, __rmul__ = __add__, __mul__

    def nonzeros(self):
        return {key: value for key, value in self.terms.items() if abs(value) > 1e-9}

    def at(self, point):
        return self.constant + sum(value * point[key] for key, value in self.terms.items())


@dataclass
class Env:
    """The declared names and the bound indices. A family maps each index that exists to a function for its value."""

    names: dict = field(default_factory=dict)
    prefix: str = ""
    bound: dict = field(default_factory=dict)

    def find(self, path):
        instance, _, rest = path.partition(".")
        return self.names[path] if path in self.names else self.names[instance].find(rest)

    def key(self, arguments):
        return tuple(self.value(argument) for argument in arguments)

    def has(self, reference):
        return self.key(reference[2]) in self.find(reference[1])

    def value(self, node):
        match node:
            case ("number", value, _) | ("member", value):
                return value
            case ("index", name):
                return self.bound[name]
            case ("ref", name, arguments):
                if not self.has(node):
                    raise OutsideDomain(name)
                return self.find(name)[self.key(arguments)]()
            case ("??", reference, default):
                return self.value(reference if self.has(reference) else default)
            case ("if", condition, then, otherwise):
                return self.value(then if self.value(condition) else otherwise)
            case ("sum", body, clause):
                return sum(inner.value(body) for inner in self.loop(clause))
            case ("and", left, right):
                return self.value(left) and self.value(right)
            case ("or", left, right):
                return self.value(left) or self.value(right)
            case ("not", condition):
                return not self.value(condition)
            case ("negate", operand):
                return self.value(operand) * -1
            case ("in" | "not in" as test, arguments, members):
                return (self.key(arguments) in self.members(members)) == (test == "in")
            case ("count", members):
                return len(self.members(members))
            case (symbol, left, right):
                return OPERATORS[symbol](self.value(left), self.value(right))
        raise ValueError(node)

    def members(self, node):
        match node:
            case ("named", name):
                return self.find(name)
            case ("listed", members):
                return members
            case ("..", low, high):
                return [(member,) for member in range(self.value(low), self.value(high) + 1)]
            case ("built", arguments, clause):
                return list(dict.fromkeys(inner.key(arguments) for inner in self.loop(clause)))
            case ("union", left, right):
                return list(dict.fromkeys(self.members(left) + self.members(right)))
            case ("intersect" | "except" as word, left, right):
                others = self.members(right)
                return [member for member in self.members(left) if (member in others) == (word == "intersect")]
        raise ValueError(node)

    def loop(self, clause):
        binders, condition = clause
        if not binders:
            if condition is None or self.value(condition):
                yield self
            return
        names, members = binders[0]
        for member in self.members(members):
            pairs = dict(zip(names, member, strict=True))
            if all(self.bound.get(name, value) == value for name, value in pairs.items()):
                yield from Env(self.names, self.prefix, self.bound | pairs).loop((binders[1:], condition))

    def indexed(self, clause):
        return [(tuple(inner.bound.values()), inner) for inner in self.loop(clause)]


def known(values):
    return {key: (lambda value=value: value) for key, value in values.items() if value is not None}


class Model:
    """Runs statements. Whatever may read a port waits until it is asked for, so that it sees the total."""

    def __init__(self, statements=()):
        self.top = Env()
        self.variables, self.columns, self.comparisons = {}, {}, {}
        self.terms, self.sign, self.waiting = {}, 1, []
        for statement in statements:
            self.run(statement, self.top)

    def run(self, statement, env):
        match statement:
            case ("set", name, members):
                env.names[name] = env.members(members)
            case ("data", name, _, _, values):
                env.names[name] = known(values)
            case ("table", name, keys, columns):
                env.names[name] = keys
                env.names |= {f"{name}.{column}": known(cells) for column, (_, cells) in columns.items()}
            case ("param" | "let", name, clause, body):
                env.names[name] = {key: cache(partial(inner.value, body)) for key, inner in env.indexed(clause)}
                self.waiting += env.names[name].values()
            case ("var", name, clause, kind, bounds):
                full, index = env.prefix + name, env.indexed(clause)
                self.variables[full] = [key for key, _ in index]
                env.names[name] = known({key: Linear({(full, key): 1.0}) for key, _ in index})
                for key, inner in index:
                    ends = inner.key(bounds) if bounds else (0, 1) if kind == "binary" else (-inf, inf)
                    self.columns[full, key] = (*ends, kind in ("binary", "integer"))
            case ("port", name, clause, _):
                env.names[name] = {key: Port() for key, _ in env.indexed(clause)}
            case ("+=", (_, name, arguments), body, clause):
                for inner in env.loop(clause):
                    self.waiting.append(partial(inner.value, ("ref", name, arguments)))
                    env.find(name).get(inner.key(arguments), Port()).append(partial(inner.value, body))
            case ("constraint", name, clause, sides, sense, _):
                for place in range(len(sides) - 1):
                    block = env.prefix + name + (f".{place + 1}" if place else "")
                    self.comparisons[block] = (sense, ("-", sides[place], sides[place + 1]), env.indexed(clause))
            case ("minimize" | "maximize" as direction, _, terms):
                self.terms, self.sign = terms, 1 if direction == "minimize" else -1
            case ("component", name, _, body):
                env.names["component", name] = body
            case ("instance", component, name, fields):
                inner = self.instance(name, fields, env)
                for part in env.names["component", component]:
                    self.run(part, inner)
            case _:
                raise ValueError(statement)

    def instance(self, name, fields, env):
        inner = env.names[name] = Env(prefix=f"{env.prefix}{name}.")
        for key, given in fields.items():
            inner.names[key] = env.find(given[1]) if given[0] == "named" else known({(): env.value(given)})
        return inner

    def block(self, name):
        """The rows `body <sense> 0` by index, those without variables included."""
        _, body, index = self.comparisons[name]
        return {key: Linear() + inner.value(body) for key, inner in index}

    def rows(self):
        for value in self.waiting:
            value()
        return [
            (name, key, sense, body)
            for name, (sense, _, _) in self.comparisons.items()
            for key, body in self.block(name).items()
        ]

    def objective(self):
        return sum((self.top.value(term) for term in self.terms.values()), Linear())

    def violation(self, point):
        faults = [0.0]
        for key, (lower, upper, integer) in self.columns.items():
            faults += [lower - point[key], point[key] - upper, integer * abs(point[key] - round(point[key]))]
        for _, _, sense, body in self.rows():
            value = body.at(point)
            faults.append({"<=": value, ">=": -value, "==": abs(value)}[sense])
        return max(faults)


class Port(list):
    def __call__(self):
        return sum(part() for part in self)
