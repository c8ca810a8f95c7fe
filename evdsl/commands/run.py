"""What every command runs inside: one answer whatever happens, Ctrl-C, and progress."""

from __future__ import annotations

import os
import signal
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

from evdsl.commands.progress import Progress
from evdsl.commands.response import Code, Response, failure
from evdsl.commands.streams import Stream
from evdsl.diagnostics import Diagnostic, SolverError, SpecError
from evdsl.output.atomic import abandon
from evdsl.output.documents import dumps

if TYPE_CHECKING:
    from evdsl.ir.backend import Monitor

_TICK_SECONDS = 0.25
# A launcher may pass on a Ctrl-C that this process has had from the terminal as well.
_ECHO_SECONDS = 0.05


def debugging() -> bool:
    return os.environ.get("EVDSL_DEBUG", "") not in ("", "0")


class Run:
    def __init__(self, out: Stream, err: Stream, as_json: bool) -> None:
        self.out, self.err, self.as_json = out, err, as_json
        self.progress = Progress(err)
        self.verbose = False
        self._stop = threading.Event()
        self._stoppable = False
        self._answering = threading.Lock()
        self._answered = False

    def monitor(self, stoppable: bool = False) -> Monitor:
        """With `stoppable`, the first Ctrl-C from now on asks the work to stop, and doesn't end the process."""
        from evdsl.ir.backend import Monitor

        self._stoppable = stoppable
        # Solver logs would tear a live line.
        self.progress.live &= not self.verbose
        return Monitor(self.progress.hear, self.verbose, self._stop)

    def watch(self) -> None:
        """Hear Ctrl-C on a thread of its own, since Python runs no handler while the main thread is in a solver."""
        signals, self._wakeup = socket.socketpair()
        self._wakeup.setblocking(False)
        signals.settimeout(_TICK_SECONDS)
        signal.set_wakeup_fd(self._wakeup.fileno(), warn_on_full_buffer=False)
        signal.signal(signal.SIGINT, lambda *_: None)
        threading.Thread(target=self._watch, args=(signals,), name="evdsl-watch", daemon=True).start()

    def respond(self, work: Callable[[], Response]) -> Code:
        """Do the work, and print its answer or its failure."""
        try:
            response = work()
            texts = self._texts(response)
        except BaseException as error:
            response = self._explain(error)
            texts = self._texts(response)
        with self._answering:
            self._answered = True
            return self._print(response, *texts)

    def _explain(self, error: BaseException) -> Response:
        if debugging():
            import traceback

            self.err.tell("".join(traceback.format_exception(error)))
        if isinstance(error, SpecError):
            return failure(Code.BAD_INPUT, *error.diagnostics)
        if isinstance(error, KeyboardInterrupt):
            return _interrupted()
        if isinstance(error, SolverError):
            return failure(Code.FAILED, Diagnostic(str(error), help="--verbose shows the solver's log"))
        if isinstance(error, MemoryError):
            return failure(Code.FAILED, Diagnostic("out of memory", help="try smaller sets or a shorter horizon"))
        message = f"evdsl itself failed: {type(error).__name__}: {error}"
        return failure(Code.FAILED, Diagnostic(message, help="set EVDSL_DEBUG=1 to see where, and report it"))

    def _texts(self, response: Response) -> tuple[str, str]:
        if self.as_json:
            return dumps(response.document()), ""
        parts = list(response.view()) if response.text is None else []
        if not response.warnings and not response.errors and all(map(_is_plain_line, parts)):
            # Importing Rich would take a twentieth of a short command's time.
            return response.text or "".join(f"{part}\n" for part in parts), ""
        from evdsl.output.messages import messages
        from evdsl.output.render import render

        aside = [*messages(response.warnings, "warning"), *messages(response.errors, "error")]
        out = render(parts, self.out.colour) if response.text is None else response.text
        return out, render(aside, self.err.colour)

    def _print(self, response: Response, out: str, err: str) -> Code:
        code = response.code
        self.progress.close()
        try:
            self.out.write(out, "ascii" if self.as_json else None if response.text is None else "utf-8")
        except OSError as error:
            code, err = Code.FAILED, f"{err}error: can't write to standard output: {error.strerror}\n"
        self.err.tell(err)
        return code

    def _watch(self, signals: socket.socket) -> None:
        started, asked = time.monotonic(), 0.0
        while True:
            with suppress(TimeoutError):
                if signals.recv(1)[0] == signal.SIGINT and time.monotonic() > asked + _ECHO_SECONDS:
                    if not self._stoppable or self._stop.is_set():
                        self._end_now()
                    else:
                        asked = time.monotonic()
                        self._stop.set()
                        self.progress.say("stopping with the best plan so far; Ctrl-C again ends at once")
            self.progress.tick(time.monotonic() - started)

    def _end_now(self) -> None:
        # An answer that is being printed may finish, unless its reader has stalled.
        if self._answering.acquire(timeout=1):
            if self._answered:
                self._answering.release()
                return
            abandon()
            # Nothing is imported here: the main thread may hold the import lock.
            response = _interrupted()
            texts = (dumps(response.document()), "") if self.as_json else ("", f"error: {response.errors[0]}\n")
            self._print(response, *texts)
        os._exit(Code.NO_PLAN)


def _is_plain_line(part: object) -> bool:
    return isinstance(part, str) and part.isprintable() and not part.endswith(" ")


def _interrupted() -> Response:
    return failure(Code.NO_PLAN, Diagnostic("interrupted by Ctrl-C"), status="no_solution")
