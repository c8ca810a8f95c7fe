import io
import os
import threading

from evdsl.commands import streams

TEXT = "Łódź 車庫 🚌\n" * 20


class Console(io.RawIOBase):
    """Like Python's stream for a Windows console, it takes UTF-8, and only so many characters at a time."""

    shown = ""

    def write(self, content):
        text = bytes(content).decode()[:7]
        self.shown += text
        return len(text.encode())


def test_a_console_gets_its_text_through_pythons_own_stream(monkeypatch):
    reading, writing = os.pipe()
    console = Console()
    # On Windows, `open` picks the console stream by the descriptor.
    monkeypatch.setattr(streams, "open", lambda descriptor, *_, **__: {writing: console}[descriptor], raising=False)
    streams.Stream(writing, "utf-8").write(TEXT)
    os.close(writing)
    with open(reading, "rb") as bypassed:
        assert (console.shown, bypassed.read()) == (TEXT, b"")


def test_a_pipe_that_does_not_block_gets_everything():
    reading, writing = os.pipe()
    os.set_blocking(writing, False)
    received = []
    with open(reading, "rb") as pipe:
        reader = threading.Timer(0.05, lambda: received.append(pipe.read()))
        reader.start()
        streams.Stream(writing, "utf-8").write(TEXT * 2000)
        os.close(writing)
        reader.join()
    assert received == [TEXT.encode() * 2000]
