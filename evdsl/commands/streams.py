"""Standard output and standard error, kept apart whatever libraries print."""

import os
import sys
from contextlib import suppress


class Stream:
    """Unbuffered, and never stopped by a character that the terminal lacks or by a reader that has left."""

    def __init__(self, descriptor: int, encoding: str | None) -> None:
        self.descriptor = descriptor
        # For a Windows console, `open` gives Python's own console stream, which takes UTF-8 and shows any character.
        # Bytes written straight to the descriptor would be read in the console's code page.
        self._raw = open(descriptor, "wb", buffering=0, closefd=False)  # noqa: SIM115
        self.encoding = encoding or "utf-8"
        self.is_terminal = os.isatty(descriptor) and os.environ.get("TERM") != "dumb"
        self.colour = self.is_terminal and not os.environ.get("NO_COLOR")

    def write(self, text: str, encoding: str | None = None) -> None:
        left = memoryview(text.encode(encoding or self.encoding, "backslashreplace"))
        with suppress(BrokenPipeError):
            while left:
                written: int | None = self._raw.write(left)
                if written is None:
                    os.set_blocking(self.descriptor, True)
                else:
                    left = left[written:]

    def tell(self, text: str) -> None:
        """Write text whose loss must not fail the run."""
        with suppress(OSError):
            self.write(text)


def claim() -> tuple[Stream, Stream]:
    """Take standard output for the answer alone: all else that is printed, by C code too, goes to standard error."""
    # Fill closed standard descriptors, or the next file to be opened would become one.
    while (spare := os.open(os.devnull, os.O_RDWR)) <= 2:
        pass
    os.close(spare)
    out = Stream(os.dup(1), getattr(sys.stdout, "encoding", None))
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    return out, Stream(2, getattr(sys.stderr, "encoding", None))
