from types import SimpleNamespace

from evdsl.commands.progress import Progress


def written(is_terminal, events):
    lines = []
    progress = Progress(SimpleNamespace(is_terminal=is_terminal, descriptor=-1, tell=lines.append))
    for elapsed, message in events:
        progress.hear(message)
        progress.tick(elapsed)
    progress.close()
    progress.tick(1000)
    return lines


def test_quick_work_is_silent():
    assert written(True, [(1, "a")]) == written(False, [(1, "a")]) == []


def test_a_log_gets_sparse_lines_and_a_heartbeat():
    events = [(2, "a"), (3, "b"), (7, "c"), (14, "c"), (22, "c")]
    assert written(False, events) == ["[2 s] a\n", "[7 s] c\n", "[22 s] c\n"]


def test_a_terminal_gets_one_line_that_is_erased_at_the_end():
    assert written(True, [(2, "a"), (3, "b\x1b")]) == ["\r\x1b[K[2 s] a", "\r\x1b[K[3 s] b\\x1b", "\r\x1b[K"]
