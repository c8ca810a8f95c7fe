"""Compiling the moves with Numba: once, in a second process, into a cache that later runs load."""

from __future__ import annotations

import atexit
import contextlib
import hashlib
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

from evdsl.ir.backend import Limits
from evdsl.library.routing.search.engine import Work

# The modules whose functions are compiled.
_NAMES = ("state", "measure", "ways", "labels", "rows", "insertion", "ruin", "exchanges", "keeping", "moves")
_READY = "ready"
_POLL_SECONDS = 0.05


@cache
def _folder() -> Path:
    """Numba sees only whether the entry's own file has changed, so the folder is named after all the sources."""
    files = [Path(__file__).with_name(f"{name}.py") for name in (*_NAMES, "native", "problem")]
    stamp = [sys.version, version("numba"), version("numpy"), files, [file.read_bytes() for file in files]]
    name = f"routing-{hashlib.sha256(repr(stamp).encode()).hexdigest()[:16]}"
    with contextlib.suppress(OSError, RuntimeError):
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "evdsl" / name
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        return folder
    folder = Path(tempfile.mkdtemp(prefix="evdsl-"))
    atexit.register(_discard, folder)
    return folder


def _discard(folder: Path) -> None:
    if process := _compiling():
        process.kill()
        process.wait()
    shutil.rmtree(folder, ignore_errors=True)


@cache
def _load(folder: Path) -> Work | None:
    """The compiled entry, which is compiled here and now unless the folder has it."""
    from evdsl.library.routing.search import native

    native.register(import_module(f"{__package__}.{name}") for name in _NAMES)
    try:
        compiled = native.compile_work(folder)
        (folder / _READY).touch()
    except (OSError, EOFError, RuntimeError, pickle.UnpicklingError):
        # A cache that is damaged or full must not stop a search.
        shutil.rmtree(folder, ignore_errors=True)
        compiled = native.compile_work(None)
    return compiled


@cache
def _compiling() -> subprocess.Popen[bytes] | None:
    """Fill the cache in a second process, if it is empty. That outlasts a short run, so that the next one gains."""
    if (_folder() / _READY).exists():
        return None
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    command, quiet = [sys.executable, "-P", "-m", __name__, str(_folder())], subprocess.DEVNULL
    try:
        return subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet, env=environment)
    except OSError:
        return None


def is_compiling() -> bool:
    """Whether the search is still being compiled. The first call starts that, if it is needed."""
    process = _compiling()
    return process is not None and process.poll() is None


@dataclass(frozen=True)
class _Meanwhile(Limits):
    @property
    def over(self) -> bool:
        return super().over or not is_compiling()


def meanwhile(limits: Limits) -> Limits:
    """The same limits, but over as soon as the compiling is."""
    return _Meanwhile(**vars(limits))


def compiled_work(limits: Limits) -> Work | None:
    """The compiled entry, or None if it isn't ready within the limits."""
    while is_compiling() and not limits.over:
        limits.monitor.progress("routing: compiling the search, which is needed only once")
        time.sleep(_POLL_SECONDS)
    return None if is_compiling() or limits.over else _load(_folder())


if __name__ == "__main__":
    _load(Path(sys.argv[1]))
