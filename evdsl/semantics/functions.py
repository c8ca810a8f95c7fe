"""The built-in functions: their arguments, kinds and units."""

from collections.abc import Callable
from fractions import Fraction

from evdsl.diagnostics import SpecError, counted, nearest
from evdsl.ir.expressions import INSTANT, LOGIC, MEMBER, NUMBER, Aggregate, Apply, Expr, Literal, Loop, Ref, Type
from evdsl.ir.model import Random
from evdsl.ir.traversal import uses
from evdsl.ir.unit_names import parse_unit
from evdsl.semantics import instants, kinds, optional, sets, units
from evdsl.semantics.kinds import Translator
from evdsl.semantics.scope import Items, Scope, Value
from evdsl.syntax import tree

LAWS = {
    "normal": ("mean", "sd"),
    "uniform": ("low", "high"),
    "poisson": ("mean",),
    "lognormal": ("mean", "sd"),
    "moments": ("mean", "sd"),
    "mvnormal": ("mean", "covariance"),
}
_IN_PLACE_OF_FILTER = {
    "count": "to count decisions, add up binaries: `sum(x[t] for t in T)`",
    "sum": "to add only where a binary is 1, multiply by it: `sum(x[t] * value[t] for t in T)`",
}


class _Call:
    def __init__(self, translate: Translator, node: tree.Call, scope: Scope) -> None:
        self.translate = translate
        self.node = node
        self.scope = scope
        self.name = node.function
        self.span = scope.at(node)

    def arguments(self, count: int, form: str, looped: bool = False) -> list[tree.Node]:
        given = len(self.node.arguments)
        if given != count or looped != (self.node.loop is not None):
            wanted = counted(count, "argument") + (" and a loop" if looped else " and no loop" * bool(self.node.loop))
            raise SpecError(f"`{self.name}` takes {wanted}", self.span, f"write `{self.name}({form})`")
        return self.node.arguments

    def loop(self) -> tuple[Loop, Scope]:
        return sets.clause(self.translate, self.node.loop, self.scope, _IN_PLACE_OF_FILTER.get(self.name, ""))

    def total(self) -> Value:
        (body,) = self.arguments(1, "x[i] for i in N", looped=True)
        loop, inner = self.loop()
        value = self.translate.expr(body, inner)
        if value.type.instant and self.name in ("min", "max"):
            return Aggregate(self.span, INSTANT, self.name, loop, (value,))
        return Aggregate(self.span, Type("number", kinds.number(value).type.unit), self.name, loop, (value,))

    def extreme(self) -> Value:
        """`min`, `max` and `norm`, of several values or over a loop."""
        if self.node.loop is not None or not self.node.arguments:
            return self.total()
        values = tuple(self.translate.expr(argument, self.scope) for argument in self.node.arguments)
        if len(values) == 1 and len(values[0].type.axes) == 1:
            loop = sets.over(values[0])
            kind = INSTANT if loop.binds[0].instant and self.name != "norm" else NUMBER
            return Aggregate(self.span, kind, self.name, loop, sets.indices(loop.binds, self.span))
        values = instants.compared(values)
        if values[0].type.instant and self.name != "norm":
            return Apply(self.span, INSTANT, self.name, values)
        unit = units.common_unit([kinds.number(value) for value in values], f"takes the {self.name} of", self.span)
        return Apply(self.span, Type("number", unit), self.name, values)

    def quantifier(self) -> Value:
        (body,) = self.arguments(1, "x[i] >= 1 for i in N", looped=True)
        loop, inner = self.loop()
        return Aggregate(self.span, LOGIC, self.name, loop, (self.translate.logic(body, inner),))

    def of_one_number(self) -> Value:
        value = self.translate.number(self.arguments(1, "x")[0], self.scope)
        if self.name == "sqrt":
            return units.power(self.span, "sqrt", (value,), Fraction(1, 2))
        if self.name == "abs":
            return Apply(self.span, Type("number", value.type.unit), "abs", (value,))
        return Apply(self.span, NUMBER, self.name, (kinds.plain(value, f"the argument of `{self.name}`"),))

    def count(self) -> Value:
        if self.node.loop is None:
            return Apply(self.span, NUMBER, "count", (self._set(),))
        (body,) = self.arguments(1, "i for i in N if ...", looped=True)
        loop, inner = self.loop()
        item = self.translate.item(body, inner)
        if isinstance(item, Expr) and item.type.kind == "logic":
            hint = f"put the condition in the loop: `count(t for t in T if {body.span.brief})`"
            if item.varies and not inner.in_report:
                hint = _IN_PLACE_OF_FILTER["count"]
            raise SpecError("`count` counts the passes through a loop, not conditions", item.span, hint)
        self.translate.members([body], inner)
        return Aggregate(self.span, NUMBER, "sum", loop, (Literal(self.span, NUMBER, 1),))

    def end(self) -> Value:
        value = self.translate.item(self.arguments(1, "T")[0], self.scope)
        if isinstance(value, Items):
            return value.items[0 if self.name == "first" else -1]
        return self._a_member(self._set())

    def neighbour(self) -> Value:
        return self._a_member(*self._member_and_set())

    def position(self) -> Value:
        *parts, source = self._member_and_set()
        for part in parts:
            kinds.data(part, "`position`")
        if source.free or source.varies:
            raise SpecError("`position` needs a set that depends on no index or variable", source.span)
        return Apply(self.span, NUMBER, "position", (*parts, source))

    def _member_and_set(self) -> list[Expr]:
        """The arguments `t, T`: the parts of the member, and then the set."""
        member, within = self.arguments(2, "t, T")
        parts = self.translate.members([member], self.scope)
        source = sets.of_arity(kinds.a_set(self.translate.expr(within, self.scope)), len(parts), self.scope.at(member))
        return [
            *(instants.as_instant(one) if axis.instant else one for one, axis in zip(parts, source.type.axes)),
            source,
        ]

    def _a_member(self, *operands: Expr) -> Value:
        """This function's value, which is a member of the set that is its last operand."""
        parts = tuple(
            Apply(self.span, INSTANT if axis.instant else MEMBER, self.name, (*operands, Literal(self.span, NUMBER, k)))
            for k, axis in enumerate(operands[-1].type.axes)
        )
        return parts[0] if len(parts) == 1 else Items(self.span, "tuple", parts)

    def _set(self) -> Expr:
        source = kinds.a_set(self.translate.expr(self.arguments(1, "T")[0], self.scope))
        return sets.with_axes(source, sets.axes_of(source))

    def given(self) -> Value:
        self.arguments(1, "name")
        truth = optional.settled(self.node, self.scope)
        if truth is None:
            raise SpecError("`given` takes the name of an input", self.span)
        return Literal(self.span, LOGIC, truth)

    def datetime(self) -> Value:
        return instants.as_instant(self.translate.expr(self.arguments(1, '"2025-03-01 17:00"')[0], self.scope))

    def varies(self) -> Value:
        return Literal(self.span, LOGIC, self.translate.expr(self.arguments(1, "x")[0], self.scope).varies)

    def on_clock(self) -> Value:
        value = self.translate.expr(self.arguments(1, "opens")[0], self.scope)
        return Literal(self.span, LOGIC, uses([value], "clock"))

    def set_of(self) -> Value:
        """A set as it is, or the set of a single member."""
        (node,) = self.arguments(1, "x")
        value = self.translate.item(node, self.scope)
        if isinstance(value, Expr) and value.type.kind == "set":
            return value
        return sets.collection(self.translate, tree.Collection(node.span, "set", [node]), self.scope)

    def unit(self) -> Value:
        """One of the unit that a text names, for a unit that only the data can tell, such as a file's currency."""
        name = kinds.data(self.translate.expr(self.arguments(1, '"EUR"')[0], self.scope), "`unit`")
        if name.free or name.type.kind not in ("text", "member"):
            raise SpecError("`unit` takes one text, which depends on no index", name.span)
        unit = parse_unit(str(self.translate.constant(name)), name.span)
        return Literal(self.span, Type("number", unit), unit.factor)

    def piecewise(self) -> Value:
        argument, curve = self.arguments(2, "x, [(x0, y0), (x1, y1)]")
        x = self.translate.number(argument, self.scope)
        points = self.translate.item(curve, self.scope)
        if isinstance(points, Items) and points.kind == "list":
            pairs = [kinds.flattened(point) for point in points.items]
            if all(len(pair) == 2 for pair in pairs):
                flat = tuple(kinds.number(part) for pair in pairs for part in pair)
                points = Apply(points.span, Type("points"), "points", flat)
        if not isinstance(points, Apply | Aggregate) or points.operator != "points":
            raise SpecError("`piecewise` needs a list of points", self.scope.at(curve), "write `[(x0, y0), (x1, y1)]`")
        kinds.data(points, "a point of a curve", self.scope)
        units.common_unit([x, *points.operands[::2]], "compares", self.span)
        unit = units.common_unit(points.operands[1::2], "joins", points.span)
        return Apply(self.span, Type("number", unit), "piecewise", (x, points))

    def statistic(self) -> Value:
        """`prob`, `expect` and `cvar`."""
        read = self.translate.logic if self.name == "prob" else self.translate.number
        if self.name == "cvar":
            level, body = self.arguments(2, "0.9, cost[s] for s in Days", looped=True)
            levels = [kinds.data(kinds.plain(self.translate.expr(level, self.scope), "the level"), "the level")]
        else:
            (body,) = self.arguments(1, "...", looped=self.node.loop is not None)
            levels = []
        loop, inner = self.loop()
        value = read(body, inner)
        kind = NUMBER if self.name == "prob" else Type("number", value.type.unit)
        if self.node.loop is None:
            return Apply(self.span, kind, self.name, (value,))
        return Aggregate(self.span, kind, self.name, loop, (value, self._weight(loop), *levels))

    def _weight(self, loop: Loop) -> Expr:
        weight: Expr = Literal(self.span, NUMBER, 1)
        for generator in loop.generators:
            source = generator.source
            scenarios = self.scope.scenarios.get(source.symbol) if isinstance(source, Ref) else None
            if scenarios is None:
                hint = f"declare `scenarios {source.span.brief}` first; use `sum` for other sets"
                raise SpecError(
                    f"`{self.name}` runs over scenarios, and `{source.span.brief}` is not a scenario set",
                    source.span,
                    hint,
                )
            if isinstance(scenarios.weight, Ref):
                key = tuple(p if isinstance(p, Expr) else sets.indices((p,), self.span)[0] for p in generator.pattern)
                weight = Apply(self.span, NUMBER, "*", (weight, Ref(self.span, NUMBER, scenarios.weight.symbol, key)))
        return weight

    def sample(self) -> Value:
        drawn, scenario = self.arguments(2, "demand[i], s")
        value = self.translate.expr(drawn, self.scope)
        if not isinstance(value, Ref) or not isinstance(value.symbol, Random):
            raise SpecError("`sample` draws a value declared with `random`", value.span)
        number = self.translate.members([scenario], self.scope)
        if len(number) != 1:
            raise SpecError("a draw is named by one integer or string", self.scope.at(scenario))
        return Apply(self.span, value.type, "sample", (value, *number))


_FUNCTIONS: dict[str, Callable[[_Call], Value]] = {
    "sum": _Call.total,
    **dict.fromkeys(("min", "max", "norm"), _Call.extreme),
    **dict.fromkeys(("all", "any"), _Call.quantifier),
    **dict.fromkeys(("abs", "sqrt", "exp", "log", "floor", "ceil", "round", "normal_quantile"), _Call.of_one_number),
    **dict.fromkeys(("first", "last"), _Call.end),
    **dict.fromkeys(("previous", "next"), _Call.neighbour),
    **dict.fromkeys(("prob", "expect", "cvar"), _Call.statistic),
    "count": _Call.count,
    "datetime": _Call.datetime,
    "position": _Call.position,
    "given": _Call.given,
    "unit": _Call.unit,
    "varies": _Call.varies,
    "on_clock": _Call.on_clock,
    "set_of": _Call.set_of,
    "piecewise": _Call.piecewise,
    "sample": _Call.sample,
}


def function_names() -> list[str]:
    return sorted(_FUNCTIONS)


def call(translate: Translator, node: tree.Call, scope: Scope) -> Value:
    """Translate a call of a built-in function."""
    if node.function in _FUNCTIONS:
        return _FUNCTIONS[node.function](_Call(translate, node, scope))
    if scope.find(node.function) is not None:
        hint = f"indices go in square brackets, `{node.function}[...]`, and a product needs `*`"
    elif node.function in LAWS:
        hint = f"declare a random value: `random name ~ {node.span.brief}`"
    else:
        hint = nearest(node.function, _FUNCTIONS) or f"the functions are {', '.join(sorted(_FUNCTIONS))}"
    raise SpecError(f"unknown function `{node.function}`", scope.at(node), hint)
