"""Write a loaded model as an `.lp`, `.mps` or `.nc` file."""

from __future__ import annotations

from pathlib import Path

from evdsl.diagnostics import SpecError
from evdsl.ir.backend import Session
from evdsl.output.atomic import replacing
from evdsl.output.export_text import lp_text, mps_text

_TEXT_FORMATS = {".lp": lp_text, ".mps": mps_text}


def write_model(session: Session, path: Path) -> None:
    suffix = path.suffix.lower()
    if suffix not in (*_TEXT_FORMATS, ".nc"):
        raise SpecError(f"can't tell which format to write `{path}` in", help="end its name in `.lp`, `.mps` or `.nc`")
    if len(session.program.cones):
        raise SpecError(f"this model has cones, which can't be written to a `{suffix}` file")
    try:
        with replacing(path) as draft:
            if suffix == ".nc":
                _write_netcdf(session.native, draft)
            else:
                with draft.open("w", encoding="ascii", newline="\n") as file:
                    file.writelines(_TEXT_FORMATS[suffix](session.program))
    except OSError as error:
        raise SpecError(f"can't write `{path}`: {(error.strerror or str(error)).lower()}") from error


def _write_netcdf(model: object, path: Path) -> None:
    if not hasattr(model, "to_netcdf"):
        raise SpecError(
            "a `.nc` file holds a linopy model, and this backend builds none", help="use `--backend linopy`"
        )
    from netCDF4 import Dataset

    # netCDF calls every failure to create a file a lack of permission.
    path.touch()
    try:
        model.to_netcdf(path, engine="netcdf4")
        # Under its default options, linopy refuses to read a file marked as sparse. The rows stay sparse without it.
        with Dataset(path, "a") as file:
            file.setncatts({"sparse": 0, "freeze_constraints": 1})
    except RuntimeError as error:
        raise OSError(str(error)) from error
