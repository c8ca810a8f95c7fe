"""The lexer and the TextMate grammar, against the tokens of the Lark grammar."""

import json
import re

import pytest
from pygments.lexers import get_lexer_by_name, get_lexer_for_filename
from pygments.token import Comment, Error, Keyword, Number, Operator, String
from support import ROOT

from evdsl.diagnostics import Source
from evdsl.editing import highlighting, words
from evdsl.syntax.parser import GRAMMAR, parse_with_tokens

TEXTMATE = ROOT / "evdsl/editing/vscode/evdsl.tmLanguage.json"
EVERY_KEYWORD = '''\
import "a#b.ev"  # a "comment"
set S = {1, 2} union 3..4 intersect {5} except {6}
param größe[s in S if not s == 1 and s > 2 or s < 0]: USD/(kW*h) = 1_000.5e3 USD/kWh * 7 div 2 mod 3
table t key (k: text) {
  weight?: kg, key
} = """
k, weight # var
"""
scenarios S weight t.weight
random r ~ normal(0, 5 %)
component c { input a: set, port p: kW, on_demand { var x[S]: kW in [0, 2 m^2] } }
c one { a = S, set = 2 h }
when true { let y = if inf > 1 then 1 else weight } else { report z = sum(s for s in S) }
constraint k: y > 1 implies one.set > key
require y > 0 kW: "say \\"no\\""
minimize in USD { cost: y } then maximize more: y
solve { gap = 1 % }
'''
TEXTS = [EVERY_KEYWORD, *(path.read_text("utf-8") for path in sorted((ROOT / "specs").glob("*.ev")))]
TEXTS += [path.read_text("utf-8") for path in sorted((ROOT / "evdsl/library/feeder").glob("*.ev"))]
TOKENIZE = """
const textmate = require("vscode-textmate"), oniguruma = require("vscode-oniguruma"), fs = require("fs");
const onigLib = oniguruma.loadWASM(fs.readFileSync(require.resolve("vscode-oniguruma/release/onig.wasm")).buffer)
  .then(() => oniguruma);
new textmate.Registry({ onigLib, loadGrammar: async () => input.grammar }).loadGrammar("source.evdsl").then((grammar) =>
  output(input.texts.map((text) => {
    let state = textmate.INITIAL;
    return text.split("\\n").flatMap((line) => {
      const { tokens, ruleStack } = grammar.tokenizeLine(line, state);
      state = ruleStack;
      return [...tokens.map((one) => [one.scopes.at(-1), line.slice(one.startIndex, one.endIndex)]), ["", "\\n"]];
    });
  })));
"""


def expected(text):
    """Each piece of the text that isn't white space, with its kind according to the parser."""
    pieces, done = [], 0
    for token in parse_with_tokens(Source("", text)).scan_values(lambda token: token is not None):
        pieces += [("comment", text[done : token.start_pos])]
        done = token.end_pos
        if token.type == "NUMBER":
            pieces += zip(("number", "unit"), re.fullmatch(r"([\d_.]+(?:e[+-]?\d+)?)(.*)", token).groups())
        else:
            kinds = {"STRING": "string", "TEXT": "string", "UNIT": "unit", "NAME": "", "FUNCTION": ""}
            is_field = re.match(r" =(?!=)", text[done:])
            pieces.append((kinds.get(token.type, "keyword" if token.isidentifier() and not is_field else ""), token))
    return [*pieces, ("comment", text[done:])]


def assert_agrees(text, pieces):
    def letters(some):
        return [(kind, letter) for kind, piece in some for letter in piece if not letter.isspace()]

    found, wanted = letters(pieces), letters(expected(text))
    wrong = [at for at, (one, other) in enumerate(zip(found, wanted, strict=True)) if one != other]
    assert [(found[at], "".join(letter for _, letter in wanted[max(at - 20, 0) : at + 9])) for at in wrong[:3]] == []


def test_the_keywords_are_those_of_the_grammar():
    keywords = set(re.findall(r'"([a-z_]+)"', re.sub(r"(?m)^//.*", "", GRAMMAR.read_text("utf-8"))))
    assert keywords == {*words.STATEMENTS, *words.CONTROL, *words.OPERATORS, *words.MARKERS}
    assert keywords == {piece for kind, piece in expected(EVERY_KEYWORD) if kind == "keyword"}


def test_the_textmate_file_is_up_to_date():
    assert TEXTMATE.read_text("utf-8") == highlighting.textmate_grammar() + "\n"


def test_the_lexer_agrees_with_the_parser():
    lexer = get_lexer_by_name("evdsl")
    assert type(get_lexer_for_filename("depot.ev")) is type(lexer)
    kinds = {Keyword.Constant: "", Keyword.Type: "unit", Keyword: "keyword", Operator.Word: "keyword"}
    kinds |= {Comment: "comment", String: "string", Number: "number", Error: "error"}
    for text in TEXTS:
        tokens = lexer.get_tokens(text)
        assert_agrees(text, [(next((kinds[k] for k in kinds if token in k), ""), piece) for token, piece in tokens])


def test_the_lexer_loses_nothing_of_a_spec_that_is_cut_off():
    lexer = highlighting.EvdslLexer()
    for cut in range(0, len(EVERY_KEYWORD), 3):
        assert (
            "".join(piece for _, _, piece in lexer.get_tokens_unprocessed(EVERY_KEYWORD[:cut])) == EVERY_KEYWORD[:cut]
        )


@pytest.mark.slow
def test_vs_codes_tokenizer_agrees_with_the_parser(node):
    kinds = {"keyword.operator": "", "keyword": "keyword", "support.type": "unit", "constant.numeric": "number"}
    kinds |= {"comment": "comment", "string": "string"}
    answers = node(TOKENIZE, {"grammar": json.loads(TEXTMATE.read_text("utf-8")), "texts": TEXTS})
    for text, tokens in zip(TEXTS, answers, strict=True):
        pieces = [(next((kinds[k] for k in kinds if scope.startswith(k)), ""), piece) for scope, piece in tokens]
        assert_agrees(text, pieces)
