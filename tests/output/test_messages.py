from evdsl.diagnostics import Diagnostic, Source, Span
from evdsl.output.messages import messages
from evdsl.output.render import render


def at(source, line, word):
    column = source.lines[line - 1].index(word) + 1
    return Span(source, line, column, line, column + len(word))


def shown(*diagnostics):
    return render(messages(diagnostics, "error")).splitlines()


def test_labels_stand_under_their_words():
    source = Source("depot.ev", "\n\n\nconstraint filled: power >= need\n")
    labels = ((at(source, 4, "power"), "kW"), (at(source, 4, "need"), "kWh"))
    assert shown(Diagnostic("units differ", at(source, 4, "power >= need"), "multiply", labels)) == [
        "error: units differ",
        "  --> depot.ev:4:20",
        "   |",
        " 4 | constraint filled: power >= need",
        "   |                    ^^^^^    ^^^^ kWh",
        "   |                    kW",
        "help: multiply",
    ]


def test_labels_on_other_lines_and_in_other_files_are_further_places():
    spec, data = Source("a.ev", "param p = 1\nparam p = 2"), Source("b.xlsx")
    labels = ((at(spec, 1, "p ="), "first here"), (Span(data, 7, 2, 7, 3), "this cell"))
    assert shown(Diagnostic("twice", at(spec, 2, "p ="), labels=labels))[4:] == [
        "   |       ^^^",
        "  ::: a.ev:1:7",
        "   |",
        " 1 | param p = 1",
        "   |       ^^^ first here",
        "  ::: b.xlsx:7:2 (this cell)",
    ]


def test_carets_allow_for_tabs_and_wide_letters():
    source = Source("a.ev", '\tx["東京"] + bad')
    assert shown(Diagnostic("no", at(source, 1, "bad")))[3:] == [' 1 |     x["東京"] + bad', f"   | {' ' * 16}^^^"]


def test_a_long_line_is_clipped_around_each_place():
    source = Source("a.ev", "one" + " + x" * 500 + " + bad" + " + x" * 500)
    lines = shown(Diagnostic("no", at(source, 1, "bad"), labels=((at(source, 1, "one"), "far"),)))
    assert max(map(len, lines)) < 140
    assert lines[3].index("bad") == lines[4].index("^^^")
    assert lines[-1] == "   | ^^^ far"


def test_places_at_the_end_of_a_file_and_over_lines():
    source = Source("a.ev", "x +\n y")
    assert shown(Diagnostic("no", Span(source, 2, 3, 2, 3)))[-1] == "   |   ^"
    assert shown(Diagnostic("no", Span(source, 1, 1, 2, 3)))[-1] == "   | ^^^"


def test_users_text_stays_text():
    text = "[bold]\x1b[2J\u202e:smile:"
    source = Source(text, text)
    output = "\n".join(shown(Diagnostic(text, at(source, 1, "bold"), text, ((at(source, 1, "bold"), text),))))
    assert output.count("[bold]\\x1b[2J\\u202e:smile:") == 5


def test_a_flood_of_errors_is_counted():
    assert "10 more errors" in shown(*(Diagnostic(str(count)) for count in range(60)))[-1]
