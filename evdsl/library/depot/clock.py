"""The times of a `clock`'s periods, as text for the spec and as stamps for the result."""

import numpy as np

from evdsl.data.readers import Arguments
from evdsl.data.sheet import TableData, TableSpec
from evdsl.ground.view import View
from evdsl.ir import members
from evdsl.ir.keys import Labels
from evdsl.ir.result import Series
from evdsl.ir.times import ClockTime
from evdsl.library.signatures import Signature, indexed
from evdsl.library.sources import full_table
from evdsl.semantics.sets import names_of
from evdsl.verify.replays import Findings


@Signature(takes={"start": indexed(1)}, keys=("t",), texts=("label",))
def labels(spec: TableSpec, arguments: Arguments) -> TableData:
    start = arguments.table(0)
    texts = [str(ClockTime.after(hours)) for hours in start.columns["value"].values.tolist()]
    return full_table(start.keys, label=members.encode(texts))


def replay(view: View) -> Findings:
    hours = view.values("start")
    stamps = np.fromiter(map(ClockTime.after, hours.tolist()), object, len(hours))
    starts = Series(Labels(("t",), view.keys("start")), stamps)
    return Findings(starts=dict.fromkeys(names_of(view.reference("periods")), starts))
