"""The language's keywords, for every part that offers or colours them. A test holds them to the grammar."""

STATEMENTS = (
    *("set", "param", "table", "var", "let", "constraint", "minimize", "maximize", "report", "random", "scenarios"),
    *("solve", "require", "when", "import", "component", "input", "port", "on_demand"),
)
CONTROL = ("if", "then", "else", "for")
OPERATORS = ("implies", "or", "and", "not", "in", "union", "intersect", "except", "div", "mod")
# Each has its meaning at one place in one statement.
MARKERS = ("key", "weight")

# To the grammar these are names.
CONSTANTS = ("true", "false", "none", "inf", "now")
KINDS = ("binary", "integer", "text", "datetime", "set", "members")
