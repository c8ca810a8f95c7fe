"""CPLEX and Xpress replace the handler of Ctrl-C while they solve. Under Xpress, it then kills the process."""

import ctypes
import signal
from collections.abc import Callable
from functools import partial

# `signal.signal` works only on the main thread, and doesn't see a handler that C code has set.
_get = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int)(("PyOS_getsig", ctypes.pythonapi))
_set = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)(("PyOS_setsig", ctypes.pythonapi))


def handler_restorer() -> Callable[[], object]:
    """A function that puts back the present handler, from any thread."""
    return partial(_set, signal.SIGINT, _get(signal.SIGINT))
