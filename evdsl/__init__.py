"""A modelling language for electric fleets and the grid that charges them."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from evdsl.api import Compiled, Spec, load, loads
    from evdsl.diagnostics import SolverError, SpecError
    from evdsl.ir.backend import Monitor
    from evdsl.ir.result import Result
    from evdsl.sweeps.study import Sweep, sweep

__all__ = ["Compiled", "Monitor", "Result", "SolverError", "Spec", "SpecError", "Sweep", "load", "loads", "sweep"]


def __getattr__(name: str) -> Any:
    # On first use, so that `evdsl --help` doesn't wait for NumPy.
    if name not in __all__:
        raise AttributeError(f"module 'evdsl' has no attribute {name!r}")
    module = "diagnostics" if name.endswith("Error") else "sweeps.study" if name.lower() == "sweep" else "api"
    return getattr(import_module(f"evdsl.{module}"), name)
