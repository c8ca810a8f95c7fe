"""Hypothesis strategies for small, synthetic linear specs. Most are feasible, and all are bounded."""

from contextlib import suppress
from dataclasses import replace
from itertools import product

from hypothesis import strategies

from support.expressions import DIMENSIONS, MEMBERS, SCALAR, Family, Place
from support.naive import Model, OutsideDomain


class Writer:
    """Adds statements to the spec or to a component's body, and runs each in every instance."""

    def __init__(self, model, place, margins):
        self.model, self.place, self.margins, self.statements = model, place, margins, []

    def add(self, *statement):
        self.statements.append(statement)
        for env in self.place.envs:
            self.model.run(statement, env)

    def head(self, place):
        """An index clause, the place inside it, and the set that it spells out, if it is just one."""
        if place.chance(10):
            return SCALAR, place, None
        over = place.pick(None, *place.sets)
        clause, inner = place.clause(over)
        return clause, inner, over if len(clause[0]) == 1 else None

    def sample(self, types):
        everything = list(product(*(MEMBERS[kind] for kind in types)))
        return self.place.random.sample(everything, self.place.random.randint(2, 3) + 2 * (len(types) - 1))

    def data(self):
        place = self.place
        self.add("set", "T", ("..", ("member", 1), ("member", place.pick(3, 4))))
        place.sets["T"] = (int,)
        self.values("rate", "T", "")
        for types in [(int,), (str,), (int, int), place.pick((int, str), (str, int), (int, str, int))]:
            name = place.fresh("S")
            place.sets[name], keys = types, self.sample(types)
            if place.chance(50):
                dimension = place.pick(*DIMENSIONS)
                cells = {key: None if place.chance(25) else place.amount() for key in keys}
                self.add("table", name, keys, {"cell": (dimension, cells)})
                place.data.append(Family(f"{name}.cell", types, dimension))
            else:
                self.add("set", name, ("listed", keys))
                self.values(place.fresh("p"), name, place.pick(*DIMENSIONS))
        types = place.pick(*place.sets.values())
        self.add("set", "Derived", place.set_of(types))
        place.sets["Derived"] = types
        self.formula("param")

    def values(self, name, domain, dimension):
        values = {key: self.place.amount() for key in self.model.top.names[domain]}
        self.add("data", name, domain, dimension, values)
        self.place.data.append(Family(name, self.place.sets[domain], dimension))

    def formula(self, word):
        name, dimension = self.place.fresh(word), self.place.pick(*DIMENSIONS)
        clause, inner, domain = self.head(self.place if word == "let" else replace(self.place, careless=False))
        # A param stays on the grid of halves that conditions rely on.
        body = inner.linear(dimension) if word == "let" else ("+", inner.number(dimension), inner.number(dimension))
        self.add(word, name, clause, body)
        families = self.place.unknowns if word == "let" else self.place.data
        families.append(Family(name, tuple(inner.bound.values()), dimension, domain))

    def variable(self):
        name, kind = self.place.fresh("x"), self.place.pick(*DIMENSIONS, "integer", "binary")
        clause, inner, domain = self.head(replace(self.place, careless=False))
        dimension = kind if kind in DIMENSIONS else ""
        if kind == "integer":
            bounds = [("member", inner.pick(0, -2)), ("member", inner.pick(1, 3))]
        else:
            bounds = [inner.pick(("member", 0), ("negate", inner.positive(dimension))), inner.positive(dimension)]
        self.add("var", name, clause, kind, None if kind == "binary" else bounds)
        self.place.unknowns.append(Family(name, tuple(inner.bound.values()), dimension, domain))

    def constraint(self):
        place = self.place
        name, dimension = place.fresh("c"), place.pick(*DIMENSIONS)
        clause, inner, _ = self.head(place)
        body = ("+", inner.total(place.pick(*place.unknowns), dimension, 1), inner.linear(dimension))
        if place.chance(20):
            free = place.fresh("y")
            self.add("var", free, clause, dimension, None)
            defined = ("ref", free, [("index", index) for index in inner.bound])
            self.add("constraint", name, clause, [defined, body], "==", True)
            return
        sense, margins = place.pick("<=", ">="), [["number", 0, dimension] for _ in range(2)]
        sides = [body, ("+", inner.linear(dimension, 1), margins[0])]
        blocks = [(name, margins[0], 1)]
        if place.chance(35):
            sides.insert(0, margins[1])
            blocks = [(name, margins[1], -1), (f"{name}.2", margins[0], 1)]
        self.add("constraint", name, clause, sides, sense, place.chance(50))
        if place.chance(95):
            for block, margin, side in blocks:
                self.margins.append(([env.prefix + block for env in place.envs], margin, side, sense))

    def addition(self, port):
        clause, inner = self.place.clause("T")
        self.add("+=", ("ref", port, [("index", clause[0][0][0][0])]), inner.linear("kW", 1), clause)

    def components(self):
        """A hub with a port, and two instances of a random component that adds to it."""
        top = self.place
        port = ("port", "load", ([(["t"], ("named", "T"))], None), "kW")
        self.add("component", "hub", ["T: set"], [port])
        self.add("instance", "hub", "yard", {"T": ("named", "T")})
        pairs = [name for name, types in top.sets.items() if types == (int, int)]
        common = {"T": ("named", "T"), "rate": ("named", "rate"), "grid": ("named", "yard")}
        fields = {
            name: common | {"Pairs": ("named", top.pick(*pairs)), "size": top.number("kW")} for name in ("van", "car")
        }
        envs = [self.model.instance(name, given, self.model.top) for name, given in fields.items()]
        data = [Family("rate", (int,), ""), Family("size", (), "kW")]
        place = replace(top, envs=envs, sets={"T": (int,), "Pairs": (int, int)}, data=data, unknowns=[])
        body = Writer(self.model, place, self.margins)
        body.variable()
        body.addition("grid.load")
        body.constraint()
        inputs = ["T: set", "Pairs: set", "rate[T]", "grid: hub", "size: MW"]
        self.statements.append(("component", "device", inputs, body.statements))
        self.statements += [("instance", "device", name, given) for name, given in fields.items()]
        top.unknowns.extend(Family(f"{name}.{x.name}", x.types, x.dimension) for name in fields for x in place.unknowns)
        self.addition("yard.load")
        top.unknowns.append(Family("yard.load", (int,), "kW", "T"))
        return self.statements.pop()

    def widen(self):
        """Set the margins so that the origin satisfies the inequalities, with little room."""
        for blocks, margin, side, sense in self.margins:
            sign = 1 if sense == "<=" else -1
            excess = [sign * body.constant for block in blocks for body in self.model.block(block).values()]
            margin[1] = side * sign * round(max(excess, default=0) + 0.5, 2)


def spec(random, careless=False):
    model = Model()
    place = Place(random, [model.top], careless)
    writer = Writer(model, place, [])
    writer.data()
    writer.add("var", "spare", SCALAR, "kW", [("member", 0), place.number("kW")])
    place.unknowns.append(Family("spare", (), "kW"))
    for _ in range(place.pick(2, 3)):
        writer.variable()
    late_addition = [writer.components()] if place.chance(40) else []
    for _ in range(place.pick(0, 1, 2)):
        writer.formula("let")
    for _ in range(place.pick(2, 3)):
        writer.constraint()
    unit = place.pick("kW", "kWh", "h")
    terms = {"main": place.total(place.pick(*place.unknowns[1:]), unit, 1), "other": place.linear(unit)}
    writer.add(place.pick("minimize", "maximize"), unit, terms)
    with suppress(OutsideDomain):
        writer.widen()
    return writer.statements + late_addition


def specs(careless=False):
    """Lists of statements. Careless ones may leave a reference in a body unguarded."""
    # Uniform choices don't shrink, but Hypothesis's own lean so far to the simplest that many specs would be empty.
    return strategies.randoms(use_true_random=True).map(lambda random: spec(random, careless))
