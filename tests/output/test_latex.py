import re
import shutil
import subprocess
from pathlib import Path

import pytest

import evdsl
from evdsl.diagnostics import SpecError
from evdsl.output.latex import latex

ROOT = Path(__file__).parents[2]
needs_tex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not on PATH (texlive-latex-base)")
BASE = "set T = 1..3\nset R = {(1, 2), (2, 3)}\nparam p[t in T] = t\nvar x[T] in [0, 9]\nvar y >= 0\nvar z <= 5\n"
LABEL = r"\input{missing} $x^2_$ 50% #1 & ~ { <a|b> [1] * -- 中 é ß β"
AWKWARD = f"""
# {LABEL} `\\end{{document}}`
set Orte_ü = {{"{LABEL.replace(chr(92), chr(92) * 2)}", "{"long " * 700}", "\\"", ""}}
param α_1 = 2   # {LABEL}
param {"n" * 3000}: 1/h = 3
param большой[o in Orte_ü] = 1e-9
table t__b key (a_) {{ b_: USD/(kW*day) }} = "a_b%c$.csv"
var __[Orte_ü, Orte_ü] in [-1, α_1]
var β: integer in [-3, 3]
constraint c_1_[i in Orte_ü, j in Orte_ü if i != "$_^"]: __[i, j] * большой[i] <= {"n" * 3000} * 1 h
constraint wide: {" + ".join(f"{k} * β" for k in range(600))} <= 1
constraint deep: {"(1 + 2 * " * 45}β{")" * 45} <= 1
set Pairs = {{(a, b) for a in 1..2, b in 1..2}}
report primed = sum(i[1]^2 + j[1]^2 for i in Pairs, j in Pairs)
minimize größe_: β
"""


def formula(text, name="c"):
    """The statement's formula, without fonts, spaces and line breaks."""
    body = latex(evdsl.loads(BASE + text).model, name).partition(r"\begin{document}")[2]
    found = re.search(r"\\begin\{align\}(.*)\\end\{align\}|\$\\displaystyle(.*?)\$ &", body, re.DOTALL)
    tex = re.sub(r"\\(?:text\w*|mathcal|mathbb|mathbf)\{([^{}]*)\}", r"\1", found[1] or found[2])
    return re.sub(r"\\q?quad|\\[,;]|\\Big[lr]|\\nonumber|\{\}|[&\s]", "", tex)


def compiled(text, folder):
    (folder / "model.tex").write_text(text, "ascii")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", "model.tex"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stdout[-1500:]
    return done.stdout


@pytest.mark.parametrize(
    ("written", "printed"),
    [
        ("c[t in T if t > 1]: x[t] >= x[t - 1]", r"x_{t}\gex_{t-1}\forallt\inT,t>1"),
        ("c: y - (z - 1) <= -(y + z)", r"y-(z-1)\le-(y+z)"),
        ("c: (y + 1) * (-2) == y / (2 * 3)", r"(y+1)\cdot(-2)=\frac{y}{2\cdot3}"),
        ("c: (-y)^2 <= -y^2 + (2^3)^4", r"(-y)^{2}\le-y^{2}+(2^{3})^{4}"),
        (
            "c: sum(x[t] for t in T) * y <= sum(x[t] + 1 for t in T)",
            r"(\sum_{t\inT}x_{t})\cdoty\le\sum_{t\inT}(x_{t}+1)",
        ),
        ("c[i in T]: sum(x[j] for (i, j) in R) <= 1", r"\sum_{j:(i,j)\inR}x_{j}\le1\foralli\inT"),
        ("c: 0 <= y <= z", r"0\ley\lez"),
        ("c: (y >= 1 or z >= 1) and not z >= 3", r"(y\ge1\lorz\ge1)\land\lnot(z\ge3)"),
        ("c: (y >= 1 implies z >= 1) implies z >= 2", r"(y\ge1\Rightarrowz\ge1)\Rightarrowz\ge2"),
        ("c: any(x[t] >= 1 for t in T)", r"\bigvee_{t\inT}(x_{t}\ge1)"),
        ("c: y * 30 min <= 2 h", r"y\cdot30min\le2h"),
        ("c: y * 2 kg * (3 km/h)^2 <= 1 kJ", r"y\cdot2kg\cdot(3km/h)^{2}\le1kJ"),
        ("c: piecewise(y, [(0, 0), (1, 2)]) <= abs(z)", r"pwl(y,(0,0),(1,2))\le\lvertz\rvert"),
    ],
)
def test_formulas_keep_their_meaning(written, printed):
    assert formula(f"constraint {written}") == printed


@pytest.mark.parametrize(
    ("text", "printed"),
    [
        ("var c[T]: binary", r"c_{t}\in\{0,1\}\forallt\inT"),
        ("var c: integer >= 1", r"c\inZ\cap[1,\infty)"),
        ("var c[T, T]", r"c_{t,i}\inR\forallt\inT,i\inT"),
        ("param c: % = 20 / 3", r"c=\frac{20}{3}\%"),
        ("param c: MW = {1: 2, 3: 4}", r"c_{i}:1\mapsto2MW,3\mapsto4MW\foralli\in\{1,3\}"),
        ("port c[T]\nc[t] += x[t] for t in T", r"c_{t}=x_{t}\forallt\inT"),
        (
            "port c[T]\nc[j] += x[i] for (i, j) in R\nc[1] += y",
            r"c_{t}=\sum_{i:(i,t)\inR}x_{i}+1[1=t]\cdoty\forallt\inT",
        ),
        (
            "port c[T]\nc[t + 1] += x[t] for t in 1..2",
            r"c_{t}=\sum_{\substack{t'\in\{1,\dots,2\}\\t'+1=t}}x_{t'}\forallt\inT",
        ),
        ("random w ~ normal(0, 1)\nconstraint c: prob(w <= y) >= 95 %", r"P[w\ley]\ge95\%"),
        (
            "scenarios T\nminimize c: cvar(0.9, x[s] for s in T)",
            r"f_{c}=\mathop{\operatorname{CVaR}_{0.9}}_{s\inT}[x_{s}]",
        ),
    ],
)
def test_declarations_ports_and_chance(text, printed):
    assert formula(text) == printed


def test_a_name_gives_that_statement_alone():
    model = evdsl.loads(BASE + "constraint first: y <= 111\nconstraint second: y <= 222").model
    assert "111" in latex(model) and "222" in latex(model)
    assert "111" not in latex(model, "second") and "222" in latex(model, "second")
    with pytest.raises(SpecError, match="did you mean `second`"):
        latex(model, "secnod")


@pytest.mark.slow
@needs_tex
@pytest.mark.parametrize("spec", sorted((ROOT / "specs").glob("*.ev")), ids=lambda path: path.stem)
def test_shipped_specs_compile_within_the_margins(spec, tmp_path):
    model = evdsl.load(spec).model
    text = latex(model)
    assert all(
        constraint.name.replace("_", r"\_") in text.replace(r"\allowbreak{}", "") for constraint in model.constraints
    )
    assert "Overfull" not in compiled(text, tmp_path)


@pytest.mark.slow
@needs_tex
def test_conformance_specs_compile(tmp_path):
    specs = [path for path in sorted((ROOT / "tests/conformance").rglob("*.ev")) if "errors" not in path.parts]
    texts = [latex(evdsl.load(path).model).removesuffix("\\end{document}\n") for path in specs]
    documents = [text.partition(r"\begin{document}") for text in texts]
    compiled(
        "".join([*documents[0][:2], *(body + "\\clearpage\n" for *_, body in documents), r"\end{document}"]), tmp_path
    )


@needs_tex
def test_awkward_names_and_labels_stay_text(tmp_path):
    (tmp_path / "a_b%c$.csv").write_text("a_,b_\n1,2\n")
    assert "Overfull" not in compiled(latex(evdsl.loads(AWKWARD, folder=tmp_path).model), tmp_path)
    if not shutil.which("pdftotext"):
        pytest.skip("it compiles, but pdftotext (poppler-utils) is needed to read the text back")
    text = subprocess.run(["pdftotext", "model.pdf", "-"], cwd=tmp_path, capture_output=True, encoding="utf-8").stdout
    assert all(part in text for part in (r"\input{missing}", "$x^2", "50% #1 & ~ {", "<a|b> [1] * --", "<U+4E2D>"))
