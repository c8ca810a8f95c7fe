import html
import re

import pytest
from markdown_it import MarkdownIt
from support import ROOT

import evdsl
from evdsl.output.latex.text import escaped, unescaped
from evdsl.output.report.result import report

SPEC = r"""
set T = 1..3
param größe_max: % = 5 %
param site = "a_b & {c} $1 #2 50% ^~\\ <b>é 中"
var power[T]: kW >= 0
# It costs $5 *or* <script>more</script>, see `a_b`.
constraint is_filled: sum(power[t] for t in T) >= 30 kW
minimize peak: max(power[t] for t in T)
"""
TYPESET = """
const katex = require("katex"), from = (path) => require(`mathjax-full/js/${path}.js`);
from("handlers/html").RegisterHTMLHandler(from("adaptors/liteAdaptor").liteAdaptor());
from("input/tex/ams/AmsConfiguration");
const formatError = (jax, error) => { throw error; };
const InputJax = new (from("input/tex").TeX)({ packages: ["base", "ams"], formatError });
const page = from("mathjax").mathjax.document("", { InputJax });
const writer = new (from("core/MmlTree/SerializedMmlVisitor").SerializedMmlVisitor)();
output(input.map((tex) => [
  katex.renderToString(tex, { displayMode: true, output: "mathml", strict: false }).replace(/<annotation.*/s, ""),
  writer.visitTree(page.convert(tex, { end: from("core/MathItem").STATE.CONVERT })),
]));
"""


def formulas(spec):
    return re.findall(r"(?m)^\$\$(.*)\$\$$", spec._repr_markdown_())


def test_a_spec_shows_as_mathematics_with_its_comments_as_plain_text():
    spec = evdsl.loads(SPEC)
    assert len(formulas(spec)) == 6 and r"\sum" in formulas(spec)[-1] and r"\min" in formulas(spec)[-2]
    page = MarkdownIt().render(spec._repr_markdown_())
    assert "<strong>is_filled</strong> It costs <span>$</span>5 *or* &lt;script&gt;" in page
    assert "<code>a_b</code>" in page


def test_a_long_section_says_what_it_leaves_out():
    spec = evdsl.loads("".join(f"var x{k}\n" for k in range(75)))
    assert len(formulas(spec)) == 60 and "And 15 more" in spec._repr_markdown_()


def test_escaping_can_be_undone():
    text = "".join(map(chr, range(32, 127))) + "é ñ ß α ≤ ° 中 🚌 – “x”"
    assert unescaped(escaped(text)) == text


@pytest.mark.slow
def test_mathjax_and_katex_set_every_formula(node):
    for shown in node(TYPESET, formulas(evdsl.loads(SPEC))[2:3])[0]:
        letters = "".join(html.unescape(re.sub("<[^>]*>", "", shown)).split())
        assert "a_b&{c}$1#250%" in letters and "<b>" in letters and "中" in letters
    specs = [evdsl.load(ROOT / f"specs/{name}.ev") for name in ("depot_uncertain", "shuttle_routing", "smart_depot")]
    all_formulas = [formula for spec in specs for formula in formulas(spec)]
    assert len(node(TYPESET, all_formulas)) == len(all_formulas) > 100


@pytest.mark.parametrize("more", ["", "constraint none_at_all: power[1] <= -1 kW"])
def test_a_result_shows_as_its_report_in_a_frame(more):
    result = evdsl.loads(SPEC + more).solve(backend="highs")
    inside = html.unescape(re.fullmatch(r'<iframe [^<>]*srcdoc="([^"<>]*)"></iframe>', result._repr_html_())[1])
    assert inside.replace("about:srcdoc", "") == report(result) and result.status in inside.lower()
