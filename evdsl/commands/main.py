"""The `evdsl` process."""

import atexit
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


def main() -> NoReturn:
    # Imports make many objects and little garbage, so frequent collections only cost time.
    gc.set_threshold(200_000)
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
            import ctypes

            ctypes.CDLL(None).fflush(None)
    os._exit(code)
