import logging

import lark
from support import ROOT


def test_the_grammar_has_no_lalr_conflicts(caplog):
    # Lark raises on a reduce/reduce conflict, but only logs a shift/reduce one.
    def conflicts(grammar):
        caplog.clear()
        with caplog.at_level(logging.DEBUG, logger=lark.logger.name):
            lark.Lark(grammar, parser="lalr", debug=True)
        return [record.getMessage() for record in caplog.records if "conflict" in record.getMessage().lower()]

    assert conflicts('start: e\ne: e "+" e | "1"')
    assert conflicts((ROOT / "evdsl/syntax/grammar.lark").read_text(encoding="utf-8")) == []
