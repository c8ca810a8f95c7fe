"""`evdsl simulate`"""

from evdsl.commands.flags import Flags
from evdsl.commands.response import Response
from evdsl.commands.run import Run
from evdsl.commands.solve import Output, answer_with, require_folder


def command(run: Run, flags: Flags, output: Output = None) -> Response:
    """Run the simulation that a spec describes."""
    require_folder(output)
    result = flags.load(run).simulate(run.monitor(stoppable=True), **flags.options())
    return answer_with(run, result, flags, output)
