"""Writes the trees of `naive.py` as spec text, if asked in other units or with the data in another order."""

from itertools import pairwise
from random import Random

# How many of each unit make one working unit.
UNITS = {
    "": {"": 1, "%": 100},
    "kW": {"kW": 1, "W": 1000, "MW": 0.001},
    "h": {"h": 1, "min": 60, "s": 3600},
    "kWh": {"kWh": 1, "Wh": 1000, "MWh": 0.001, "MJ": 3.6},
}


def member(value):
    return f'"{value}"' if isinstance(value, str) else str(value)


def grouped(parts):
    parts = list(parts)
    return parts[0] if len(parts) == 1 else f"({', '.join(parts)})"


class Renderer:
    def __init__(self, other_units=False, other_order=False, seed=0):
        self.other_units, self.other_order, self.random = other_units, other_order, Random(seed)
        self.scales = {}

    def unit(self, dimension):
        name = self.random.choice(list(UNITS[dimension])) if self.other_units else dimension
        return name, UNITS[dimension][name]

    def declared(self, dimension):
        name, scale = self.unit(dimension)
        return f": {name}" if name else "", scale

    def ordered(self, items):
        items = list(items)
        return self.random.sample(items, len(items)) if self.other_order else items

    def clause(self, clause):
        binders, condition = clause
        loops = ", ".join(f"{grouped(names)} in {self.text(members)}" for names, members in binders)
        return loops + (f" if {self.text(condition)}" if condition else "")

    def head(self, name, clause):
        return f"{name}[{self.clause(clause)}]" if clause[0] else name

    def text(self, node):
        text = self.text
        match node:
            case ("number", value, dimension):
                name, scale = self.unit(dimension)
                return f"{value * scale:.12g} {name}".strip()
            case ("member", value):
                return member(value)
            case ("index" | "named", name):
                return name
            case ("ref", name, arguments):
                return f"{name}[{', '.join(map(text, arguments))}]" if arguments else name
            case ("if", condition, then, otherwise):
                return f"(if {text(condition)} then {text(then)} else {text(otherwise)})"
            case ("sum", body, clause):
                return f"sum({text(body)} for {self.clause(clause)})"
            case ("not", condition):
                return f"(not {text(condition)})"
            case ("negate", operand):
                return f"(-{text(operand)})"
            case ("in" | "not in" as test, arguments, members):
                return f"({grouped(map(text, arguments))} {test} {text(members)})"
            case ("count", members):
                return f"count({text(members)})"
            case ("listed", members):
                return "{" + ", ".join(grouped(map(member, key)) for key in self.ordered(members)) + "}"
            case ("built", arguments, clause):
                return f"{{{grouped(map(text, arguments))} for {self.clause(clause)}}}"
            case (symbol, left, right):
                return f"({text(left)} {symbol} {text(right)})"
        raise ValueError(node)

    def table(self, name, keys, columns):
        key_names = [f"key{place}" for place in range(len(keys[0]))]
        cells = {title: {key: str(key[place]) for key in keys} for place, title in enumerate(key_names)}
        declared = []
        for title, (dimension, values) in columns.items():
            unit, scale = self.declared(dimension)
            declared.append(title + unit)
            cells[title] = {key: "" if value is None else f"{value * scale:.12g}" for key, value in values.items()}
        titles = self.ordered(cells)
        rows = [titles, *([cells[title][key] for title in titles] for key in self.ordered(keys))]
        lines = "\n".join(", ".join(row) for row in rows)
        return f'table {name} key ({", ".join(key_names)}) {{ {", ".join(declared)} }} = """\n{lines}\n"""'

    def statement(self, statement):
        text = self.text
        match statement:
            case ("set", name, members):
                return f"set {name} = {text(members)}"
            case ("data", name, domain, dimension, values):
                unit, scale = self.declared(dimension)
                pairs = (f"{grouped(map(member, key))}: {values[key] * scale:.12g}" for key in self.ordered(values))
                return f"param {name}[{domain}]{unit} = {{{', '.join(pairs)}}}"
            case ("table", *parts):
                return self.table(*parts)
            case ("param" | "let" as word, name, clause, body):
                return f"{word} {self.head(name, clause)} = {text(body)}"
            case ("var", name, clause, kind, bounds):
                unit, self.scales[name] = self.declared(kind) if kind in UNITS and kind else (kind and f": {kind}", 1)
                ends = f" in [{', '.join(map(text, bounds))}]" if bounds else ""
                return f"var {self.head(name, clause)}{unit}{ends}"
            case ("port", name, clause, dimension):
                return f"port {self.head(name, clause)}{self.declared(dimension)[0]}"
            case ("+=", target, body, clause):
                return f"{text(target)} += {text(body)} for {self.clause(clause)}"
            case ("constraint", name, clause, sides, sense, chained):
                parts = list(map(text, sides))
                pairs = (f"{left} {sense} {right}" for left, right in pairwise(parts))
                body = f" {sense} ".join(parts) if chained else " and ".join(pairs)
                return f"constraint {self.head(name, clause)}: {body}"
            case ("minimize" | "maximize" as direction, unit, terms):
                return f"{direction} in {unit} {{ {', '.join(f'{name}: {text(e)}' for name, e in terms.items())} }}"
            case ("component", name, inputs, body):
                lines = [f"input {line}" for line in inputs] + list(map(self.statement, body))
                return f"component {name} {{\n  " + "\n  ".join(lines) + "\n}"
            case ("instance", component, name, fields):
                return f"{component} {name} {{ {', '.join(f'{key} = {text(e)}' for key, e in fields.items())} }}"
        raise ValueError(statement)

    def spec(self, statements):
        return "\n".join(map(self.statement, statements)) + "\n"
