"""Progress on standard error, for work that takes long enough to need it."""

import os
import threading

from evdsl.commands.streams import Stream
from evdsl.output.text import printable

QUIET_SECONDS = 2.0
LINE_SECONDS = 5.0
HEARTBEAT_SECONDS = 15.0
_ERASE = "\r\x1b[K"


class Progress:
    """One live line on a terminal. Elsewhere, sparse lines, repeated as a heartbeat while nothing is heard."""

    def __init__(self, stream: Stream) -> None:
        self.stream = stream
        self.live = stream.is_terminal
        self._message = "starting"
        self._shown: tuple[str, float] | None = None
        self._closed = False
        self._lock = threading.Lock()

    def hear(self, message: str) -> None:
        self._message = message

    def tick(self, elapsed: float) -> None:
        with self._lock:
            message = self._message
            if self._closed or elapsed < QUIET_SECONDS or not self._is_due(message, elapsed):
                return
            self._shown = message, elapsed
            line = f"[{elapsed:.0f} s] {printable(message)}"
            self.stream.tell(_ERASE + line[: self._width() - 1] if self.live else line + "\n")

    def say(self, line: str) -> None:
        with self._lock:
            self.stream.tell(f"{_ERASE if self.live else ''}{line}\n")

    def close(self) -> None:
        with self._lock:
            if self.live and self._shown and not self._closed:
                self.stream.tell(_ERASE)
            self._closed = True

    def _is_due(self, message: str, elapsed: float) -> bool:
        if self.live or self._shown is None:
            return True
        last, when = self._shown
        return elapsed - when >= (HEARTBEAT_SECONDS if message == last else LINE_SECONDS)

    def _width(self) -> int:
        try:
            return os.get_terminal_size(self.stream.descriptor).columns or 80
        except OSError:
            return 80
