"""Two ways to leave Benders' tree to SCIP. Each is a patch on evdsl's own method, and gets the same stages."""

from __future__ import annotations

import math
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any
from unittest.mock import patch

import numpy as np
import pyscipopt

from evdsl import plugins
from evdsl.ir.backend import Outcome
from evdsl.ir.program import Program
from evdsl.methods import benders
from evdsl.methods.benders.rounds import Ended, Rounds
from evdsl.methods.benders.stages import Recourse

RESULT = pyscipopt.SCIP_RESULT
# SCIP's LP solver fails on cuts whose coefficients are further apart than this.
FAINTEST = 1e-7


def lazy_cuts() -> AbstractContextManager[Any]:
    """SCIP branches and adds cuts of its own. The root, the scenarios' solves and their cuts stay evdsl's."""
    return patch.object(benders, "_branch", _lazy_search)


def scip_benders() -> AbstractContextManager[Any]:
    """SCIP's own Benders decomposition solves the scenarios too."""
    return patch.object(benders, "_outcome", _default_benders)


def _columns(model: Any) -> list[Any]:
    return sorted(model.getVars(), key=lambda column: column.getIndex())


class _Cuts(pyscipopt.Conshdlr):
    def __init__(self, rounds: Rounds, columns: list[Any]) -> None:
        self.rounds, self.columns, self.known, self.node, self.value = rounds, columns, 0, 0, math.inf

    def _point(self) -> np.ndarray:
        program = self.rounds.master.program
        return np.clip([self.model.getSolVal(None, column) for column in self.columns], program.lower, program.upper)

    def pass_on(self) -> bool:
        """Give SCIP the new cuts, and the value that a plan must beat."""
        rounds, pool, program = self.rounds, self.rounds.master.pool, self.rounds.master.program
        cuts, self.known = pool.take(np.arange(self.known, len(pool))), len(pool)
        for terms, constant in zip(cuts.matrix(len(self.columns)).toarray(), cuts.constant):
            size = np.abs(terms).max()
            faint = (np.abs(terms) < FAINTEST * size) & np.isfinite(program.upper - program.lower)
            constant += np.minimum(terms[faint] * program.lower[faint], terms[faint] * program.upper[faint]).sum()
            body = pyscipopt.quicksum(terms[k] / size * self.columns[k] for k in np.flatnonzero(terms * ~faint))
            self.model.addCons(body <= -constant / size, removable=True, dynamic=True)
        if rounds.value < self.value:
            self.value = rounds.value
            self.model.setObjlimit(rounds.value - 0.999 * rounds.limits.gap * abs(rounds.value))
        return len(cuts) > 0

    def _ask(self, whole: bool) -> bool:
        point, rounds = self._point(), self.rounds
        try:
            if not rounds.probe(point, rounds.master.program.value(point)) and whole:
                rounds.complete(point)
        except Ended:
            self.model.interruptSolve()
        return self.pass_on()

    def conssepalp(self, *_: object) -> dict[str, Any]:
        node, self.node = self.node, self.model.getCurrentNode().getNumber()
        return {"result": RESULT.CONSADDED if node != self.node and self._ask(False) else RESULT.DIDNOTFIND}

    def consenfolp(self, *_: object) -> dict[str, Any]:
        return {"result": RESULT.CONSADDED if self._ask(True) else RESULT.CUTOFF}

    def consenfops(self, *_: object) -> dict[str, Any]:
        return {"result": RESULT.SOLVELP}

    def conscheck(self, *_: object) -> dict[str, Any]:
        """The rounds keep the plans, so SCIP needs none."""
        return {"result": RESULT.INFEASIBLE}

    def conslock(self, _: object, kind: Any, up: int, down: int) -> None:
        for column in self.columns:
            self.model.addVarLocksType(column, kind, up + down, up + down)


def _lazy_search(rounds: Rounds) -> None:
    model: Any = plugins.backend("scip").load(rounds.master.program).native
    cuts = _Cuts(rounds, _columns(model))
    model.includeConshdlr(cuts, "cuts", "", 1, -1, -1, sepafreq=1, needscons=False)
    cuts.pass_on()
    model.setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)
    model.setPresolve(pyscipopt.SCIP_PARAMSETTING.OFF)
    model.setParams({"misc/allowstrongdualreds": False, "misc/allowweakdualreds": False, "misc/usesymmetry": 0})
    model.setParams({"numerics/feastol": 1e-6, "limits/time": min(rounds.limits.seconds, 1e20)})
    model.optimize()
    rounds.bound = max(rounds.bound, min(model.getDualbound(), model.getObjlimit()))


def _first_stage_first(scenario: Recourse, master: Program) -> Program:
    """SCIP matches the stages' columns by their names, which follow their positions."""
    program, own, size = scenario.program, slice(scenario.width), len(master.cost)
    rows, position = program.all_rows(), np.append(size + np.arange(scenario.width), scenario.links)
    return Program(
        np.append(master.lower, program.lower[own]),
        np.append(master.upper, program.upper[own]),
        np.zeros(size + scenario.width, bool),
        np.append(np.zeros(size), program.cost[own]),
        rows=(replace(rows, columns=position[rows.columns]),),
    )


def _default_benders(rounds: Rounds) -> Outcome:
    """SCIP's plan is completed by evdsl, which takes a few further rounds."""
    stages, scip = rounds.stages, plugins.backend("scip")
    master: Any = scip.load(stages.master).native
    first, scenarios = _columns(master), {}
    for number, scenario in enumerate(stages.scenarios):
        scenarios[number] = scip.load(_first_stage_first(scenario, stages.master)).native
    master.setPresolve(pyscipopt.SCIP_PARAMSETTING.OFF)
    master.setParams({"misc/allowstrongdualreds": False, "misc/allowweakdualreds": False, "numerics/feastol": 1e-6})
    master.setParams({"limits/time": min(0.95 * rounds.limits.seconds, 1e20), "limits/gap": rounds.limits.gap})
    master.initBendersDefault(scenarios)
    master.optimize()
    if master.getNSols():
        rounds.complete(np.pad([master.getVal(column) for column in first], (0, len(rounds.batches.batches))))
    bound = master.getDualbound()
    return Outcome("optimal" if rounds.closes(bound) else "stopped", rounds.best, bound)
