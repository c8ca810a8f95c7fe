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

from evdsl.commands.answer import Answer
from evdsl.commands.run import Run, debugging
from evdsl.commands.streams import claim


def _reuse_freed_memory() -> None:
    """By default glibc returns each large array to the system, and faulting it back in costs as much as filling it."""
    trim_threshold, mmap_threshold = -1, -3
    with suppress(OSError, AttributeError, TypeError):
        for option in (trim_threshold, mmap_threshold):
            ctypes.CDLL(None).mallopt(option, 1 << 30)


def main() -> NoReturn:
    # Imports make many objects and little garbage, so frequent collections only cost time.
    gc.set_threshold(200_000)
    _reuse_freed_memory()
    words = sys.argv[1:]
    # Read here and not by Typer, since a command line that Typer refuses must be answered in JSON too.
    run = Run(*claim(), as_json="--json" in itertools.takewhile("--".__ne__, words))
    run.watch()
    if not debugging() and not sys.warnoptions:
        warnings.simplefilter("ignore")

    def work() -> Answer:
        from evdsl.commands.app import dispatch

        return dispatch(words, run)

    code = run.answer(work)
    if debugging():
        sys.exit(code)
    # Leave without freeing every object, or waiting for a solver's threads.
    atexit._run_exitfuncs()
    with suppress(Exception):
        sys.stderr.flush()
        if run.verbose:
            ctypes.CDLL(None).fflush(None)
    os._exit(code)
