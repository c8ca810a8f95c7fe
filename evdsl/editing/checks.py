"""The server's side of a checking process."""

import asyncio
import json
import sys
from contextlib import suppress
from typing import Any

# A check that nobody waits for any more may run this much longer, since starting another process takes as long.
_GRACE_SECONDS = 1.5
# Before its first answer, a process also has to import the compiler and read the library.
_FIRST_GRACE_SECONDS = 6
_LONGEST_ANSWER = 1 << 28


class Checker:
    """Runs one check at a time. Cancelling `check` drops its answer, and ends the process if it is slow to give it."""

    def __init__(self, *arguments: str) -> None:
        self._arguments = arguments
        self._process: asyncio.subprocess.Process | None = None
        self._turn = asyncio.Lock()
        self._running: asyncio.Task[bytes] | None = None
        self._has_answered = False

    async def check(self, request: dict[str, Any]) -> dict[str, Any] | None:
        """None if the process died, as it does when the data doesn't fit in memory."""
        async with self._turn:
            if self._running:
                await asyncio.wait([self._running])
            running = self._running = asyncio.create_task(self._exchange(request))
            try:
                line = await asyncio.shield(running)
            except asyncio.CancelledError:
                grace = _GRACE_SECONDS if self._has_answered else _FIRST_GRACE_SECONDS
                asyncio.get_running_loop().call_later(grace, lambda: None if running.done() else self.stop())
                raise
        return json.loads(line) if line else None

    def stop(self) -> None:
        if self._process:
            with suppress(ProcessLookupError):
                self._process.kill()

    async def _exchange(self, request: dict[str, Any]) -> bytes:
        if self._process is None or self._process.returncode is not None:
            # -P keeps the user's folder off the path, where a file could be taken for one of our modules.
            command = [sys.executable, "-P", "-m", "evdsl.editing.checker", *self._arguments]
            pipe = asyncio.subprocess.PIPE
            self._process = await asyncio.create_subprocess_exec(
                *command, stdin=pipe, stdout=pipe, limit=_LONGEST_ANSWER
            )
        process = self._process
        assert process.stdin and process.stdout
        process.stdin.write(json.dumps(request).encode() + b"\n")
        line = await process.stdout.readline()
        self._has_answered = line.endswith(b"\n")
        if not self._has_answered:
            await process.wait()
        return line if self._has_answered else b""
