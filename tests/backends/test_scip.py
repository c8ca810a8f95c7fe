import subprocess
import sys

import pytest
from support import ROOT

SOLVE_A_LARGE_WINDOW = """
import evdsl
from evdsl.ir.assembly import assemble
from evdsl.ir.backend import Limits
from evdsl import plugins
from evdsl.solving.backends import open_session
from evdsl.methods.rolling import Rolling

spec = evdsl.load("specs/ride_hailing.ev", {"cars": 50, "peak": True, "pooled": False, "foresight": True})
problem = Rolling(spec.job()).build(0).problem
session = open_session(plugins.backend("cvxpy"), assemble(problem, problem.goals[0]), "scip")
print(session.solve(Limits(gap=0.01).within(8)).ending)
"""


@pytest.mark.slow
def test_a_large_cone_model_does_not_crash_the_process():
    """Without `ipopt.opt`, this one does."""
    done = subprocess.run([sys.executable, "-c", SOLVE_A_LARGE_WINDOW], cwd=ROOT, capture_output=True, text=True)
    assert (done.returncode, done.stdout.split()[-1:]) in ((0, ["optimal"]), (0, ["stopped"])), done.stderr[-300:]
