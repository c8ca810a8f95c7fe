"""MATPOWER case files, in version 2 of the format, after the statements that convert their units."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from evdsl.data.text import decode_leniently
from evdsl.diagnostics import Span, SpecError
from evdsl.ir.arrays import Bools, Floats
from evdsl.library.feeder import matlab


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), first)}


# MATPOWER's names for its columns, in the order in which its functions return them.
_INDICES = {
    "idx_bus": _numbered("PQ PV REF NONE")
    | _numbered("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN"),
    "idx_brch": _numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
    | _numbered("PF QF PT QT MU_SF MU_ST", 14)
    | _numbered("ANGMIN ANGMAX", 12)
    | _numbered("MU_ANGMIN MU_ANGMAX", 20),
    "idx_gen": _numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
    | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL") | _numbered("MODEL STARTUP SHUTDOWN NCOST COST"),
}
_COLUMNS = {name: number for names in _INDICES.values() for name, number in names.items()}
_LAST_NEEDED = {"bus": "VMIN", "branch": "BR_STATUS", "gen": "PMIN"}
_FIELDS = ("version", "baseMVA", "dcline", *_LAST_NEEDED)
_LIMITS = ("VMAX", "RATE_A", "PMAX", "PMIN", "QMAX", "QMIN")


@dataclass(frozen=True, eq=False)
class Matrix:
    """One of a case's matrices, whose columns are looked up by MATPOWER's names. `places` locates each row."""

    values: Floats
    places: list[Span]

    def __getitem__(self, column: str) -> Floats:
        values = self.values[:, _COLUMNS[column] - 1]
        for row in np.flatnonzero(np.isnan(values) if column in _LIMITS else ~np.isfinite(values)):
            raise SpecError(f"{column} is {values[row]} in this row, but must be a number", self.places[row])
        return values

    def where(self, kept: Bools) -> "Matrix":
        return Matrix(self.values[kept], [self.places[row] for row in np.flatnonzero(kept)])


@dataclass(frozen=True, eq=False)
class MatpowerCase:
    base_mva: float
    bus: Matrix
    branch: Matrix
    gen: Matrix


@lru_cache(maxsize=2)
def read_case(content: bytes, path: Path) -> MatpowerCase:
    source, _ = decode_leniently(content, path)
    lists = {function: list(names.values()) for function, names in _INDICES.items()}
    space = matlab.evaluate(source, lists, {"define_constants": _COLUMNS}, _FIELDS)
    case = space.output or "mpc"
    if "," in case or space.strings.get(f"{case}.version", "2") != "2":
        raise SpecError(f"`{path.name}` is not in version 2 of the case format", None, "convert it with `savecase`")
    for name in ("baseMVA", *_LAST_NEEDED):
        if f"{case}.{name}" not in space.matrices:
            raise SpecError(f"`{path.name}` is not a MATPOWER case: it has no `{case}.{name}`")
    if len(space.matrices.get(f"{case}.dcline", ())):
        raise SpecError("DC lines are not supported", space.assigned[f"{case}.dcline"])
    base = space.matrices[f"{case}.baseMVA"]
    if base.size != 1 or not 0 < base.item() < np.inf:
        raise SpecError("`baseMVA` must be one number above 0", space.assigned[f"{case}.baseMVA"])
    return MatpowerCase(base.item(), *(_matrix(space, f"{case}.{name}", last) for name, last in _LAST_NEEDED.items()))


def _matrix(space: matlab.Workspace, name: str, last: str) -> Matrix:
    values = space.matrices[name]
    width = _COLUMNS[last]
    if len(values) and values.shape[1] < width:
        raise SpecError(f"`{name}` has {values.shape[1]} columns, but needs at least {width}", space.assigned[name])
    return Matrix(values if len(values) else np.zeros((0, width)), space.rows.get(name, []))
