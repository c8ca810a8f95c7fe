"""`evdsl simulate`"""

from evdsl.commands.flags import Flags
from evdsl.commands.response import Response
from evdsl.commands.run import Run
from evdsl.commands.solve import Output, answer_with, require_usable


def command(run: Run, flags: Flags, outputs: Output = None) -> Response:
    """Run the simulation that a spec describes."""
    require_usable(*outputs or ())
    result = flags.load(run).simulate(run.monitor(stoppable=True), **flags.options())
    return answer_with(run, result, outputs or ())
