"""The moments at which vehicles compete for plugs."""

import numpy as np

from evdsl.data.readers import Arguments
from evdsl.data.sheet import TableData, TableSpec
from evdsl.ir import times
from evdsl.ir.arrays import runs
from evdsl.ir.keys import Keys
from evdsl.library import sources
from evdsl.library.depot.periods import Calendar
from evdsl.library.signatures import NUMBER, Signature, instance_of, table_of, view_of
from evdsl.limits import require_size


@Signature(
    takes={"visits": table_of(1, texts=("arrives", "leaves")), "calendar": instance_of("calendar"), "plugs": NUMBER},
    keys=("t", "moment", "visit"),
)
def depot_crowds(spec: TableSpec, arguments: Arguments) -> TableData:
    """The visits that are present at each moment when more than `plugs` are.

    A period needs a moment only for each time that its crowd is at a height: just before a departure, or at its end.
    So a vehicle that leaves at 08:05 and one that arrives at 08:10 can have the same plug.
    """
    visits, calendar = arguments.table(0), Calendar.of(view_of(arguments[1]))
    arrives, leaves = (times.counts_of(visits.columns[name].values) for name in ("arrives", "leaves"))
    rises, falls = np.union1d(arrives, calendar.edges[:-1]), np.union1d(leaves, calendar.edges[1:])
    moments = np.unique(rises[np.maximum(np.searchsorted(rises, falls) - 1, 0)])
    present = np.searchsorted(np.sort(arrives), moments, "right") - np.searchsorted(np.sort(leaves), moments, "right")
    moments = moments[present > arguments.number(2)]
    first, last = np.searchsorted(moments, arrives), np.searchsorted(moments, leaves)
    require_size((last - first).sum(), None)
    visit, moment = runs(first, last - first)
    order = np.argsort(moment, kind="stable")
    period = calendar.period_at(moments)
    within = np.arange(len(moments)) - np.searchsorted(period, period)
    keys = Keys.of(period[moment[order]] + 1, within[moment[order]] + 1, visits.keys.columns[0][visit[order]])
    return TableData(keys, {}, sources.nowhere)
