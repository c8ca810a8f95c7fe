"""The `evdsl` process."""

import atexit
import ctypes
import gc
import itertools
import os
import sys
import warnings
from contextlib import suppress
from typing import NoReturn

from evdsl.commands.response import Response
from evdsl.commands.run import Run, debugging
from evdsl.commands.streams import claim

# The numbers of glibc's settings, in <malloc.h>.
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3


def _keep_freed_memory() -> None:
    """Compiling makes and drops many large arrays. glibc would hand each back, and then wait for fresh pages."""
    with suppress(AttributeError, OSError, TypeError):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_MMAP_THRESHOLD, 32 << 20)
        mallopt(_TRIM_THRESHOLD, 512 << 20)


def main() -> NoReturn:
    # Imports make many objects and little garbage. Collecting less often saves 0.2 s in compiling a large model.
    gc.set_threshold(200_000)
    # Little here is dense algebra, and idle BLAS threads spin on the cores that workers need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # xarray imports this only to recognise lazy arrays, which no command makes. That takes 0.2 s of a 1.5 s solve.
    sys.modules.setdefault("dask.array", None)  # type: ignore[arg-type]
    _keep_freed_memory()
    words = sys.argv[1:]
    if words[:1] == ["check"]:
        # It keeps nearly all that it makes, and soon ends.
        gc.disable()
    # Read here and not by Typer, since a command line that Typer refuses must be answered in JSON too.
    run = Run(*claim(), as_json="--json" in itertools.takewhile("--".__ne__, words))
    run.watch()
    if not debugging() and not sys.warnoptions:
        warnings.simplefilter("ignore")

    def work() -> Response:
        from evdsl.commands.app import dispatch

        return dispatch(words, run)

    code = run.respond(work)
    if debugging():
        sys.exit(code)
    # Python's own exit would wait for a solver that ignored Ctrl-C, and take 0.4 s to free linopy and its imports.
    atexit._run_exitfuncs()
    with suppress(Exception):
        sys.stderr.flush()
        if run.verbose:
            ctypes.CDLL(None).fflush(None)
    os._exit(code)
