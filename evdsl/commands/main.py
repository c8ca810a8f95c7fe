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

# Libraries import these whenever they are installed, for features that no command uses: xarray to recognise lazy
# arrays, which takes 0.4 s, and Lark to lint a grammar.
_UNUSED_EXTRAS = ("dask.array", "interegular")


def _reuse_freed_memory() -> None:
    """By default glibc returns each large array to the system, and faulting it back in costs as much as filling it."""
    trim_threshold, mmap_threshold = -1, -3
    with suppress(OSError, AttributeError, TypeError):
        for option in (trim_threshold, mmap_threshold):
            ctypes.CDLL(None).mallopt(option, 1 << 30)
        _prefer_huge_pages()


def _prefer_huge_pages() -> None:
    """Grow the heap once and advise it, so that it is faulted in 2 MB at a time. Untouched pages cost nothing."""
    import mmap
    import resource

    limits = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    if any(limit != resource.RLIM_INFINITY for limit in limits):
        return
    libc, size = ctypes.CDLL(None), 768 << 20
    libc.malloc.restype = ctypes.c_void_p
    if start := libc.malloc(ctypes.c_size_t(size)):
        try:
            libc.madvise(ctypes.c_void_p(start - start % mmap.PAGESIZE), ctypes.c_size_t(size), mmap.MADV_HUGEPAGE)
        finally:
            libc.free(ctypes.c_void_p(start))


def main() -> NoReturn:
    # Imports make many objects and little garbage, so frequent collections only cost time.
    gc.set_threshold(200_000)
    _reuse_freed_memory()
    # Little here is dense algebra, and idle BLAS threads spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for name in _UNUSED_EXTRAS:
        sys.modules.setdefault(name, None)  # type: ignore[arg-type]
    words = sys.argv[1:]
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
    # Leave without freeing every object, or waiting for a solver's threads.
    atexit._run_exitfuncs()
    with suppress(Exception):
        sys.stderr.flush()
        if run.verbose:
            ctypes.CDLL(None).fflush(None)
    os._exit(code)
