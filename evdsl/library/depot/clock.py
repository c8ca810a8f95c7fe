"""The replay of a `clock`, which tells the result when each period begins."""

import numpy as np

from evdsl.ground.view import View
from evdsl.ir.expressions import Ref
from evdsl.ir.keys import Labels
from evdsl.ir.result import Series
from evdsl.ir.times import ClockTime
from evdsl.semantics.sets import names_of
from evdsl.verify.replays import Findings


def replay(view: View) -> Findings:
    periods, hours = view.symbol("periods"), view.values("start")
    stamps = np.fromiter(map(ClockTime.after, hours.tolist()), object, len(hours))
    starts = Series(Labels(("t",), view.keys("start")), stamps)
    return Findings(starts=dict.fromkeys(names_of(Ref(periods.span, periods.type, periods)), starts))
