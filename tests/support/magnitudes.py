"""Small random models, which can be written out at any magnitude and in any unit."""

import random

KINDS = ("lp", "milp", "norm", "squares", "mixed_cone", "product", "chance", "benders", "columns")
UNITS = ("", "L", "m^2", "ms", "g", "GWh", "IDR")


class Writing:
    """Writes `size` times each quantity, in `unit`. With no seed, every size is 1 and there are no units."""

    def __init__(self, seed=None):
        self.random, self.sizes, self.rows, self.lines = seed is not None and random.Random(seed), {}, {}, []
        self.worth, self._money = self._scale()

    def _scale(self):
        if not self.random:
            return 1.0, ""
        how = self.random.choice(["as it is", "power", "power", "unit", "both"])
        size = 10.0 ** self.random.randint(-8, 8) if how in ("power", "both") else 1.0
        return size, self.random.choice(UNITS) if how in ("unit", "both") else ""

    def var(self, name, low=0, high=None, index=""):
        """Declares a variable, and gives a function that writes its value as in the plain model."""
        size, unit = self._scale()
        self.sizes[name] = size
        ends = f"in [{low * size!r}, {high * size!r}]" if high is not None else f">= {low * size!r}"
        self.lines.append(f"var {name}{f'[{index}]' * bool(index)}{f': {unit}' * bool(unit)} {ends}")
        return lambda at="": f"({name}{f'[{at}]' * bool(at)} / ({size!r} {unit}))"

    def row(self, name, left, sense, right, index="", when=""):
        size, unit = self._scale()
        self.rows[name] = size
        factor = f"({size!r} {unit})"
        self.lines.append(f"constraint {name}{index}: {when}{factor} * ({left}) {sense} {factor} * ({right})")

    def chance(self, name, left, right, level):
        size, unit = self._scale()
        event = f"({size!r} {unit}) * ({left}) <= ({size!r} {unit}) * ({right})"
        self.lines += [f"constraint {name}: prob({event}) >= {level}", f"report {name}_reached = prob({event})"]

    def normal(self, name, mean, deviation):
        size, unit = self._scale()
        self.lines.append(f"random {name}{f': {unit}' * bool(unit)} ~ normal({mean * size!r}, {deviation * size!r})")
        return f"({name} / ({size!r} {unit}))"

    def objective(self, sense, body):
        shown = f" in {self._money}" * bool(self._money)
        self.lines.append(f"{sense}{shown} {{ total: ({self.worth!r} {self._money}) * ({body}) }}")

    @property
    def text(self):
        return "\n".join(self.lines)


def written(kind, model_seed, writing_seed=None):
    """The same model for the same `model_seed`. Its numbers are generic, so its optimum and prices are unique."""
    draw, out = random.Random(model_seed), Writing(writing_seed)
    {"benders": _two_stage, "columns": _blocks}.get(kind, _covering)(kind, draw, out)
    return out


def _number(draw, low=1, high=9):
    return round(draw.uniform(low, high), 3)


def _cap(draw, needed=False):
    """A bound that binds, one that is loose by far, or none."""
    return draw.choice([_number(draw, 2, 9), _number(draw, 10, 30), 1e6, *([] if needed else [None])])


def _weighted(draw, terms):
    return " + ".join(f"{_number(draw)} * {term}" for term in terms)


def _covering(kind, draw, out):
    caps = [
        _number(draw, 5, 20) if kind == "product" else _cap(draw, kind == "milp") for _ in range(draw.randint(2, 4))
    ]
    x = [out.var(f"x{k}", draw.choice([0, 0, 0, 0.25]), cap)() for k, cap in enumerate(caps)]
    cost = _weighted(draw, x)
    for k in range(draw.randint(1, 3)):
        sense = draw.choice([">=", ">=", ">=", "=="]) if k else ">="
        out.row(f"need{k}", _weighted(draw, draw.sample(x, draw.randint(2, len(x)))), sense, _number(draw, 5, 50))
    if draw.random() < 0.5:
        out.row("mix", x[0], "<=", f"{_number(draw, 0.2, 3)} * {x[1]}")
    if draw.random() < 0.3:
        out.row("room", _weighted(draw, x), "<=", _number(draw, 10, 90))
    if draw.random() < 0.3 and (kind in ("lp", "squares") or (caps[-1] or 1e6) < 1e6):
        cost += f" - {_number(draw, 20, 40)} * {x[-1]}"
    if draw.random() < 0.25:
        short = out.var("short", 0, _cap(draw))()
        out.row("target", f"{_weighted(draw, x[:2])} + {short}", ">=", _number(draw, 5, 50))
        cost += f" + {_number(draw) * 1e4} * {short}"
    if draw.random() < 0.15:
        out.row("epsilon", x[1], ">=", "1e-4")
    if kind in ("milp", "mixed_cone"):
        out.lines += ["var on: binary", "var n: integer in [0, 6]"]
        cost += f" + {_number(draw)} * on + {_number(draw)} * n"
        out.row("steps", x[1], "<=", f"{_number(draw, 1, 3)} * n")
        out.row(
            "switch",
            x[0],
            "<=",
            "0" if kind == "milp" else f"{draw.choice([20, 1e4])} * on",
            when="on == 0 implies " * (kind == "milp"),
        )
    if kind == "milp" and draw.random() < 0.5:
        cost += f" + {_number(draw)} * max({x[0]}, {x[1]} - 1)"
    if kind in ("norm", "mixed_cone"):
        out.row("disc", f"norm({x[0]}, {x[1]})", "<=", _number(draw, 3, 12))
        cost += f" + {_number(draw)} * norm({x[-1]}, {_number(draw)})"
    if kind == "squares":
        cost += " + " + _weighted(draw, [f"{one}^2" for one in x])
        if draw.random() < 0.5:
            out.row("bowl", f"{x[0]}^2", "<=", f"{_number(draw)} * {x[1]} + {_number(draw)}")
    if kind == "product":
        out.row("work", f"{x[0]} * {x[1]}", ">=", _number(draw, 3, 20))
        cost += f" + {_number(draw, 0.1, 1)} * {x[0]} * {x[-1]}"
    if kind == "chance":
        out.chance("supply", out.normal("demand", _number(draw, 5, 20), _number(draw, 1, 3)), _weighted(draw, x), 0.9)
        if draw.random() < 0.5:
            out.chance("load", f"{out.normal('rate', 2, 0.3)} * {x[0]} + {x[1]}", _number(draw, 5, 30), 0.95)
    out.objective("minimize", cost)
    out.lines += [f"report used = {' + '.join(x)}", f"report first_is_small = {x[0]} < 0.1"]


def _table(draw, count, low, high):
    return "{" + ", ".join(f"{k + 1}: {_number(draw, low, high)}" for k in range(count)) + "}"


def _two_stage(kind, draw, out):
    out.lines += ["set S = 1..4", "scenarios S", f"param d[S] = {_table(draw, 4, 3, 15)}", "var on: binary"]
    size = out.var("size", 0, _cap(draw))()
    bought = out.var("bought", 0, draw.choice([None, 8, 1e6]), "S")("s")
    spilt = out.var("spilt", 0, None, "S")("s")
    out.row("built", size, "<=", f"{_number(draw, 8, 20)} * on")
    out.row("met", f"{size} + {bought} - {spilt}", "==", "d[s]", "[s in S]")
    later = f"{_number(draw, 2, 9) * draw.choice([1, 1, 1e3])} * {bought} + {_number(draw, 0.01, 0.5)} * {spilt}"
    later = draw.choice([f"expect({later} for s in S)", f"cvar(0.4, {later} for s in S) + expect({later} for s in S)"])
    out.objective("minimize", f"{_number(draw, 1, 3)} * {size} + {_number(draw)} * on + {later}")
    out.lines.append('solve { method = "benders" }')


def _blocks(kind, draw, out):
    out.lines += ["set M = 1..3", "set T = 1..3", f"param price[T] = {_table(draw, 3, 1, 9)}"]
    out.lines += [f"param need[M] = {_table(draw, 3, 2, 8)}", f"param wear[M] = {_table(draw, 3, 0.1, 1)}"]
    power = out.var("power", 0, draw.choice([_number(draw, 3, 6), 1e6, None]), "M, T")("m, t")
    extra = out.var("extra", 0, _cap(draw), "T")("t")
    out.row("filled", f"sum({power} for t in T)", "==", "need[m]", "[m in M]")
    out.row("shared", f"sum({power} for m in M)", "<=", f"{_number(draw, 2, 6)} + {extra}", "[t in T]")
    cost = f"sum((price[t] + wear[m] * t^2) * {power} for m in M, t in T) + sum({_number(draw)} * {extra} for t in T)"
    out.objective("minimize", cost)
    out.lines.append('solve { method = "columns", over = M }')
