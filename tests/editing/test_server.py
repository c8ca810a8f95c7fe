"""`evdsl lsp`, driven by a real client. In a text, `‸` marks the cursor."""

import asyncio
import re
from pathlib import Path

import pytest
from lsprotocol import types as lsp
from pygls.exceptions import JsonRpcException
from pygls.uris import to_fs_path
from support import ROOT
from support.editor import Editor

from evdsl.editing.checker import answer

pytestmark = pytest.mark.slow

SPEC = """\
set T = 1..3
# The most that the site may draw.
param limit: kW = 50 kW  # from the contract
table price key (t) { buy: USD/kWh, sell: USD/kWh } = \"\"\"
t, buy, sell
1, 0.1, 0
2, 0.2, 0
3, 0.3, 0
\"\"\"
fleet vans { count = 2, seats = 4 }
var power[t in T]: kW in [0, limit]
let energy[t in T] = power[t] * 1 h
minimize { cost: sum(price.buy[t] * energy[t] for t in T) }
"""


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    editor = Editor(tmp_path_factory.mktemp("a project"))
    yield editor
    assert editor.quit() == 0


@pytest.fixture
def editor(running):
    yield running
    for uri in list(running.texts):
        running.close(uri)
    for path in running.folder.iterdir():
        path.unlink()


def at(editor, text, name="spec.ev"):
    before = text[: text.index("‸")]
    column = len(before.rpartition("\n")[2].encode("utf-16-le")) // 2
    uri = editor.write(name, text.replace("‸", ""))
    return {"text_document": lsp.TextDocumentIdentifier(uri), "position": lsp.Position(before.count("\n"), column)}


def applied(text, edits):
    """Positions count UTF-16 units."""
    lines = [line.encode("utf-16-le") for line in re.findall(".*\n?", text)]
    data = b"".join(lines)
    for edit in sorted(edits, key=lambda edit: edit.range.start, reverse=True):
        start, end = (
            sum(map(len, lines[: one.line])) + 2 * one.character for one in (edit.range.start, edit.range.end)
        )
        data = data[:start] + edit.new_text.encode("utf-16-le") + data[end:]
    return data.decode("utf-16-le")


def marked(text, place):
    return re.search("<<(.*)>>", applied(text, [
        lsp.TextEdit(lsp.Range(place.start, place.start), "<<"), lsp.TextEdit(lsp.Range(place.end, place.end), ">>")
    ]))[1]  # fmt: skip


def test_errors_come_and_go_with_the_edits(editor):
    text = SPEC + 'report note = if "🚌" == "" then 0 kW else limt\n'
    uri = editor.write("spec.ev", text)
    (error,) = editor.diagnostics(uri)
    assert marked(text, error.range) == "limt" and "did you mean `limit`?" in error.message
    editor.write("spec.ev", "limit + 1 h", error.range)
    (error,) = editor.diagnostics(uri)
    assert "power" in error.message and "duration" in error.message
    editor.write("spec.ev", SPEC + "let x = (1 +\n")
    assert editor.diagnostics(uri)[0].severity == lsp.DiagnosticSeverity.Error
    editor.write("spec.ev", SPEC)
    assert not editor.diagnostics(uri, lambda found: True)


def test_a_fault_in_a_data_file_is_shown_at_its_name_with_a_link(editor):
    (editor.folder / "loads.csv").write_text("t,load\n1,5\n2,much\n")
    text = 'var x >= 0\ntable d key (t) { load } = "loads.csv"\nconstraint c[t in d]: x >= d.load[t]\n'
    (error,) = editor.diagnostics(editor.write("spec.ev", text))
    assert error.range.start.line == 1 and "much" in error.message
    link = error.related_information[0].location
    assert (link.uri, link.range.start.line) == ((editor.folder / "loads.csv").as_uri(), 2)


def test_the_first_check_leaves_a_large_file_to_the_second(editor):
    (editor.folder / "big.csv").write_text("t,load\n" + "".join(f"{k},1\n" for k in range(200_000)))
    text = 'table d key (t) { load } = "big.csv"\nwhen count(d) > 0 { report a = inside }\nreport b = outside\n'
    uri = editor.write("spec.ev", text)
    assert [[one.range.start.line for one in editor.diagnostics(uri)] for _ in range(2)] == [[2], [1, 2]]


def test_an_unsaved_import_counts(editor):
    (editor.folder / "part.ev").write_text("param a = 1\n")
    uri = editor.write("spec.ev", 'import "part.ev"\nreport r = a\n')
    assert not editor.diagnostics(uri, lambda found: True)
    editor.write("part.ev", "param b = 1\n")
    assert "unknown name `a`" in editor.diagnostics(uri)[0].message


def test_a_check_that_never_ends_stalls_nothing(editor):
    endless = "set N = 1..9000\n" + "".join(
        f'require sum(i * j + {k} for i in N, j in 1..2000) > 0: "no"\n' for k in range(400)
    )
    uri = editor.write("spec.ev", endless + "report r = nothing\n")
    assert "unknown name `nothing`" in editor.diagnostics(uri)[0].message
    assert "set N" in editor.ask("hover", lsp.HoverParams(**at(editor, "set ‸N" + endless[5:]))).contents.value
    editor.diagnostics(uri, lambda found: not found)
    editor.run(lambda: asyncio.sleep(0.5))
    editor.write("spec.ev", "param only_the_full_check_reads_this = 1 / 0\n")
    assert "division by zero" in editor.diagnostics(uri)[0].message


@pytest.mark.parametrize(
    "text",
    [
        'param n = 4\nrequire n >= 5: "{n} is too few"',
        'component c { input n, require n >= 5: "{n} is too few" }\nc one { n = 4 }',
        'table t { n } = """\nn\n4\n"""\nrequire t.n[i] >= 5 for i in t: "{t.n[i]} is too few"',
    ],
)
def test_the_quick_check_finds_a_failed_requirement_as_the_full_one_does(text, tmp_path):
    request = {"path": str(tmp_path / "spec.ev"), "text": text, "unsaved": {}}
    quick, full = (answer(request, is_quick)["diagnostics"] for is_quick in (True, False))
    assert quick == full and "4 is too few" in quick[0]["message"]


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("report r = li‸mit", ["param limit: kW = 50 kW", "The most that the site may draw. from the contract"]),
        ("report r = en‸ergy[1]", ["let energy[t in T]", "Unit: `kWh`"]),
        ("report r = price.bu‸y[1]", ["column price.buy[t]: USD/kWh"]),
        ("report r[k in T] = energy[‸k]", ["k in T"]),
        ("fleet cars { count = 1, batt‸ery = 9 kWh }", ["input battery", "kWh", "`fleet.ev` in the library"]),
        ("fl‸eet cars { count = 1 }", ["component fleet", "`seats`"]),
        ("let half = (\nreport r = pow‸er[1]", ["var power[t in T]: kW"]),
        ("let half = 2 * pow‸er[", ["var power[t in T]: kW"]),
    ],
)
def test_hover(editor, line, said):
    uri = editor.write("spec.ev", SPEC)
    editor.diagnostics(uri, lambda found: True)
    shown = editor.ask("hover", lsp.HoverParams(**at(editor, SPEC + line))).contents.value
    assert [part for part in said if part not in shown] == []


@pytest.mark.parametrize(
    ("line", "file", "declaration"),
    [
        ("report r = li‸mit", "spec.ev", "param limit"),
        ("report r = count(vans.vehi‸cles)", "fleet.ev", "set vehicles"),
        ("fleet cars { sea‸ts = 2 }", "fleet.ev", "input seats"),
        ("component c { input f: fleet, let n = count(f.‸vehicles) }", "fleet.ev", "set vehicles"),
        ("routing tours { fleet = vans }\nreport r = tours.legs.u‸se", "routing_legs.ev", "var use"),
        ('import "part.ev"\nreport r = ‸outer', "part.ev", "param outer"),
        ("let x = count(vans.vehi‸cles) +", "fleet.ev", "set vehicles"),
    ],
)
def test_definition(editor, line, file, declaration):
    (editor.folder / "part.ev").write_text("\nparam outer = 1\n")
    place = editor.ask("definition", lsp.DefinitionParams(**at(editor, SPEC + line)))[0]
    path = Path(to_fs_path(place.uri))
    text = editor.texts.get(place.uri) or path.read_text("utf-8")
    assert path.name == file and marked(text, place.range) == declaration.split()[1]
    assert declaration in text.split("\n")[place.range.start.line]


@pytest.mark.parametrize(
    ("line", "offered", "not_offered"),
    [
        ("‸", "var constraint routing", "limit kW routing_legs"),
        ("let x = li‸", "limit power sum if", "var kW"),
        ("let x[k in T] = sum(power[‸] for (i, j) in", "k i j", "t"),
        ("let x = 2 * price.‸", "buy sell", "limit t"),
        ("let x = price.s‸\nlet y = 2", "sell", "limit"),
        ("let x = vans.‸", "vehicles", "limit"),
        ("set S = 1..li‸", "limit", "kW"),
        ("let x = ‸\nparam later = 1", "limit", "later"),
        ("fleet cars { count = 2, ‸", "seats battery", "count limit"),
        ("fleet cars {\n  count = 2\n  ba‸\n  seats = 2\n}", "battery", "count seats"),
        ("fleet cars { count = ‸ }", "limit", "seats"),
        ("solve { ‸ }", "method gap", "limit"),
        ("param p = 5 k‸", "kW km", "limit"),
        ("param p = 5 USD/‸", "kWh", "var"),
        ("var y[t in T]: ‸", "kW binary", "limit"),
        ("constraint c[t in T]: ‸", "power t", "kW"),
        ("minimize { more: ‸", "power", "kW"),
        ('table d key (t) { ‸ } = "d.csv"', "load site", "limit"),
        ("table d key (t) { load: ‸ }", "kW text", "limit"),
        ("random z ~ ‸", "normal", "sum"),
        ("component c {\n  input size: kW\n  let broken = (\n  let x = ‸\n}", "size broken limit", "kW"),
        ("component c {\n  input size\n}\nlet x = ‸", "limit", "size"),
        ("# price.‸", "", "buy var"),
    ],
)
def test_completion_in_a_half_written_spec(editor, line, offered, not_offered):
    (editor.folder / "d.csv").write_text("t;load [kW];site\n1;2;a\n")
    labels = {item.label for item in editor.ask("completion", lsp.CompletionParams(**at(editor, SPEC + line))).items}
    assert (set(offered.split()) - labels, set(not_offered.split()) & labels) == (set(), set())


@pytest.mark.parametrize(
    "text",
    [
        'param ‸@ = 1 # old\nrequire "🚌" != "" and @ > 0: "old is \\"{@}\\" or {@ + 1}"\nreport old = @',
        "set T = 1..2\nlet a[old in T] = old\nlet b[‸@ in T] = sum(@ + j for (@, j) in {(1, 2)})",
        "when true { param @ = 1 } else { param @ = 2 }\nreport r = ‸@",
        "param old = 1\ncomponent c { input ‸@, let twice = 2 * @ }\nc one { @ = old }\nreport r = one.@",
        "component a { var ‸@ }\ncomponent b { input any, let y = any.@ }\na one { }\nb two { any = one }",
        "component ‸@ { var x }\ncomponent b { input part: @ }\n@ one { }",
        "param ‸@ = 2\nfleet vans { count = @ }",
    ],
)
def test_rename(editor, text):
    answer = editor.ask("rename", lsp.RenameParams(**at(editor, text.replace("@", "old")), new_name="fresh"))
    ((uri, edits),) = answer.changes.items()
    assert applied(editor.texts[uri], edits) == text.replace("‸", "").replace("@", "fresh")


def test_rename_reaches_a_file_that_imports_this_one(editor):
    user = editor.folder / "user.ev"
    user.write_text('import "part.ev"\nreport r = size\n')
    (editor.folder / "other.ev").write_text('import "none.ev"\nparam size = 2\n')
    place = at(editor, "param si‸ze = 1\n", "part.ev")
    changes = editor.ask("rename", lsp.RenameParams(**place, new_name="n")).changes
    assert len(changes) == 2 and applied(user.read_text(), changes[user.as_uri()]).endswith("report r = n\n")
    uses = editor.ask("references", lsp.ReferenceParams(**place, context=lsp.ReferenceContext(False)))
    assert [one.uri for one in uses] == [user.as_uri()]


@pytest.mark.parametrize(
    ("line", "new", "reason"),
    [
        ("report r = ‸limit", "power", "already a name"),
        ("report r = ‸limit", "t", "already a name"),
        ("report ‸limit = 1", "power", "already a name"),
        ("constraint a: 1 > 0\nconstraint ‸b: 1 > 0", "a", "already a name"),
        ("report r = ‸limit", "2x", "can't be a name"),
        ("report r = ‸limit\nlet x = (", "most", "syntax error"),
        ("report r = count(vans.‸vehicles)", "cars", "library"),
        ("report r = price.‸buy[1]", "cost", "heading"),
    ],
)
def test_a_rename_that_would_change_the_spec_is_refused(editor, line, new, reason):
    with pytest.raises(JsonRpcException, match=reason):
        editor.ask("rename", lsp.RenameParams(**at(editor, SPEC + line), new_name=new))


def test_the_outline_of_a_half_written_spec(editor):
    uri = editor.write("spec.ev", SPEC + "component c {\n  input a\n  let b = a +* 2\n  var d\n}\nvar last")
    symbols = editor.ask("document_symbol", lsp.DocumentSymbolParams(lsp.TextDocumentIdentifier(uri)))
    assert {one.name: [child.name for child in one.children] for one in symbols} == {
        **{name: [] for name in ("T", "limit", "vans", "power", "energy", "last")},
        **{"price": ["t", "buy", "sell"], "minimize": ["cost"], "c": ["a", "b", "d"]},
    }


def test_formatting(editor):
    def edits(text):
        document = lsp.TextDocumentIdentifier(editor.write("spec.ev", text))
        return editor.ask("formatting", lsp.DocumentFormattingParams(document, lsp.FormattingOptions(4, True)))

    assert applied("var  x\r\nparam a=1 #🚌", edits("var  x\r\nparam a=1 #🚌")) == "var x\nparam a = 1  #🚌\n"
    assert not edits("var x\n") and not edits("var  x [")


def test_the_shuttle_spec_has_no_errors_until_it_is_edited(editor):
    text = (ROOT / "specs/shuttle_routing.ev").read_text("utf-8")
    uri = editor.write(ROOT / "specs/shuttle_routing.ev", text)
    assert not editor.diagnostics(uri, lambda found: True)
    editor.write(ROOT / "specs/shuttle_routing.ev", text.replace("seats =", "seets ="))
    assert ["did you mean `seats`?" in one.message for one in editor.diagnostics(uri)] == [True]
