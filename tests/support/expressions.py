"""Random sets, loops, conditions and linear expressions, as trees for `naive.py`.

Each choice is made in a `Place`, which knows every tuple that reaches it. So a reference is left bare exactly where
it is safe, and guarded elsewhere.
"""

from dataclasses import dataclass, field, replace
from itertools import count
from random import Random

MEMBERS = {int: [1, 2, 3, 4], str: ["a", "b", "007", "NA"]}
DIMENSIONS = ["", "kW", "h", "kWh"]
SCALAR = ((), None)


@dataclass(frozen=True)
class Family:
    name: str
    types: tuple
    dimension: str
    domain: str | None = None


@dataclass(frozen=True)
class Place:
    random: Random
    envs: list
    careless: bool = False
    sets: dict = field(default_factory=dict)
    data: list = field(default_factory=list)
    unknowns: list = field(default_factory=list)
    bound: dict = field(default_factory=dict)
    serial: count = field(default_factory=count)

    def pick(self, *options):
        return self.random.choice(options)

    def chance(self, percent):
        return self.random.randrange(100) >= 100 - percent

    def fresh(self, stem):
        return f"{stem}_{next(self.serial)}"

    def amount(self):
        return self.random.randint(1, 9) / 2

    def number(self, dimension=""):
        return ("number", self.amount(), dimension)

    def indices(self, kind):
        return [name for name, known in reversed(self.bound.items()) if known is kind]

    def where(self, condition, holds=True):
        return replace(self, envs=[env for env in self.envs if bool(env.value(condition)) == holds])

    def inside(self, binders, types):
        envs = [inner for env in self.envs for inner in env.loop((binders, None))]
        return replace(self, envs=envs, bound=self.bound | types)

    def argument(self, kind):
        if not self.indices(kind) or self.chance(10):
            return ("member", self.pick(*MEMBERS[kind]))
        index = ("index", self.pick(*self.indices(kind)))
        if kind is str or not self.chance(35):
            return index
        step = ("member", self.pick(1, 2))
        return self.pick(("-", index, step), ("+", index, step), ("+", ("mod", index, ("member", 3)), step))

    def arguments(self, types):
        return [self.argument(kind) for kind in types]

    def set_of(self, types, depth=1):
        named = [("named", name) for name, known in self.sets.items() if known == types]
        form = self.pick("named", "named", "operator", "range", "built") if depth else "named"
        if form == "range" and types == (int,):
            return ("..", self.pick(("member", 1), self.argument(int)), self.pick(("member", 3), self.argument(int)))
        if form == "operator":
            return (self.pick("union", "union", "intersect", "except"), self.pick(*named), self.set_of(types, 0))
        if form == "built":
            clause, inner = self.clause(depth=0)
            return ("built", inner.arguments(types), clause)
        return self.pick(*named)

    def clause(self, over=None, depth=1):
        """A clause and the place inside it. Its first binder runs over the set named `over`."""
        binders, inner = [], self
        for position in range(self.pick(1, 1, 2) if len(self.envs) < 20 else 1):
            source = over if over and not position else self.pick(*self.sets)
            types, names = self.sets[source], []
            members = ("named", source) if source == over else inner.set_of(types, depth)
            for kind in types:
                old = [name for name in inner.indices(kind) if name not in names]
                restricts = len(types) > 1 and old and self.chance(50)
                names.append(self.pick(*old) if restricts else self.fresh("i"))
            binders.append((names, members))
            inner = inner.inside(binders[-1:], dict(zip(names, types)))
        condition = inner.condition() if self.chance(45) else None
        if condition and not inner.where(condition).envs and self.chance(85):
            condition = ("not", condition)
        return (binders, condition), inner.where(condition) if condition else inner

    def condition(self, depth=1):
        careful = replace(self, careless=False)
        form = self.pick("index", "index", "member", "data", "guard", "and", "or")
        if form in ("and", "or") and depth:
            left = self.condition(0)
            return (form, left, self.where(left, form == "and").condition(0))
        if form == "member":
            types = self.pick(*self.sets.values())
            return (self.pick("in", "not in"), self.arguments(types), self.set_of(types, 0))
        if form == "guard" and self.indices(int):
            guard = (">", ("index", self.pick(*self.indices(int))), ("member", 1))
            earlier = ("ref", "rate", [("-", guard[1], ("member", 1))])
            return ("and", guard, (">", careful.where(guard).guarded(earlier, ""), ("number", 1.25, "")))
        if form == "data":
            family = self.pick(*self.data)
            # A quarter off the data's grid, so that rounding in another unit can't tip the comparison.
            threshold = ("number", self.amount() + 0.25, family.dimension)
            return (self.pick("<", ">="), careful.reference(family), threshold)
        kind = self.pick(*self.bound.values()) if self.bound else int
        symbol = self.pick("!=", "==", *(["<", "<=", ">", ">="] if kind is int else []))
        return (symbol, self.argument(kind), self.argument(kind))

    def guarded(self, reference, dimension):
        missing = replace(self, envs=[env for env in self.envs if not env.has(reference)])
        if not reference[2] or (self.careless and self.chance(30)) or (not missing.envs and self.chance(90)):
            return reference
        others = [family for family in self.data if family.dimension == dimension]
        default = missing.reference(self.pick(*others)) if others and self.chance(20) else self.number(dimension)
        return ("??", reference, default)

    def reference(self, family):
        return self.guarded(("ref", family.name, self.arguments(family.types)), family.dimension)

    def converted(self, expression, dimension, wanted):
        if dimension == wanted:
            return expression
        if (dimension, wanted) == ("kW", "kWh"):
            return ("*", expression, self.number("h"))
        return ("/", ("*", expression, self.number(wanted)), ("number", self.pick(1, 2, 4), dimension))

    def positive(self, dimension=""):
        if self.chance(35):
            return self.number(dimension)
        family = self.pick(*self.data)
        return self.converted(self.reference(family), family.dimension, dimension)

    def coefficient(self):
        form = self.pick("data", "data", "index", "count")
        if form == "index" and self.indices(int):
            return self.pick(self.argument(int), ("div", ("-", self.argument(int), ("member", 4)), ("member", 2)))
        return ("count", self.set_of(self.pick(*self.sets.values()))) if form == "count" else self.positive()

    def total(self, family, dimension, depth):
        """A sum that reads `family`: a join with its domain, where that has a name."""
        clause, inner = self.clause(family.domain)
        own = [("index", name) for name in clause[0][0][0]] if family.domain else inner.arguments(family.types)
        body = inner.guarded(("ref", family.name, own), family.dimension)
        body = ("*", inner.coefficient(), inner.converted(body, family.dimension, dimension))
        if depth and self.chance(40):
            body = (self.pick("+", "-"), body, inner.linear(dimension, depth - 1))
        return ("sum", body, clause)

    def linear(self, dimension, depth=2):
        family = self.pick(*self.unknowns)
        form = self.pick("sum", "sum", "+", "-", "*", "/", "if", "negate", "constant", "ref") if depth else "ref"
        if form == "ref":
            return self.converted(self.reference(family), family.dimension, dimension)
        if form == "sum":
            return self.total(family, dimension, depth)
        if form == "if":
            test = self.condition()
            return ("if", test, *(self.where(test, holds).linear(dimension, depth - 1) for holds in (True, False)))
        operand = self.linear(dimension, depth - 1)
        if form == "negate":
            return ("negate", operand)
        if form == "constant":
            return ("-", self.positive(dimension), operand)
        if form in "*/":
            return (form, operand, self.coefficient() if form == "*" else self.positive())
        return (form, operand, self.linear(dimension, depth - 1))
