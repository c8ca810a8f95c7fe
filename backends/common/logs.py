"""Solvers print from C to standard output, which is kept for results."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def output_diverted(log: bool) -> Iterator[None]:
    """To standard error if a log is wanted, and otherwise to nowhere."""
    saved = os.dup(1)
    sys.stdout.flush()
    with open(os.devnull, "w") as nowhere:
        os.dup2(2 if log else nowhere.fileno(), 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        if os.name == "posix":
            ctypes.CDLL(None).fflush(None)
        os.dup2(saved, 1)
        os.close(saved)
