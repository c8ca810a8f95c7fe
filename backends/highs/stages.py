"""How far HiGHS has come with a linear program. Its callbacks tell only the iteration, and its log has the rest."""

import re

from evdsl.ir.backend import standing

# Every five seconds: the iteration, the objective, and how many rows and then columns are still infeasible.
_SIMPLEX = re.compile(r"\s*\d+\s+(?P<value>\S+) Pr: (?P<primal>\d+)\(\S+?\)(?:; Du: (?P<dual>\d+))?")
_STAGES = {
    "Presolving model": "presolving the LP",
    "Solving the original LP": "restoring the LP's solution after presolve",
}


class Stages:
    """Written on the solving thread, and read on the caller's."""

    def __init__(self, scale: float) -> None:
        self._scale = scale
        self._stage = ""
        self._iteration = 0
        self._standing = "no plan yet"

    def read(self, line: str) -> None:
        self._stage = next((stage for start, stage in _STAGES.items() if line.startswith(start)), self._stage)
        if found := _SIMPLEX.match(line):
            # HiGHS perturbs the costs, so these are near their true values and prove nothing.
            value, has_plan, has_bound = float(found["value"]), not int(found["primal"]), not int(found["dual"] or 0)
            self._standing = standing(
                value if has_plan else float("inf"), value if has_bound else -float("inf"), self._scale
            )
            self._standing = self._standing.replace("bound", "bound about")

    def count(self, iteration: int) -> None:
        if iteration > self._iteration:
            self._stage, self._iteration = "", iteration

    def __str__(self) -> str:
        if self._stage or not self._iteration:
            return self._stage
        return f"simplex iteration {self._iteration:,}: {self._standing}"
