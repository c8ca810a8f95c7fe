"""The process around a command, with a stand-in for the compiler that fails or waits on demand."""

import json
import os
import signal
import time

import pytest

STAND_IN = """
import os, sys, time, types
from evdsl.diagnostics import SolverError
from evdsl.ir.program import Size
from evdsl.ir.result import Check, Result

def result(status, **fields):
    return Result(status, Size(1, 1, 1, 0, 0), "b", "s", "direct", **fields)

def wait(seconds=100):
    print("waiting", file=sys.stderr, flush=True)
    time.sleep(seconds)

def solve(monitor, **flags):
    {solve}

def load(path, values):
    {load}
    return types.SimpleNamespace(solve=solve)

sys.modules["evdsl.api"] = types.SimpleNamespace(load=load)
from evdsl.commands.main import main
main()
"""


def stand_in(solve="return result('optimal')", load="pass"):
    return {"python": ("-c", STAND_IN.format(solve=solve, load=load))}


def interrupt(process, after):
    assert any(after in line for line in process.stderr)
    time.sleep(0.2)
    process.send_signal(signal.SIGINT)


@pytest.mark.parametrize(
    "words",
    [(), ("solv",), ("solve",), ("solve", "a", "--gap", "x"), ("check", "a", "--no"), ("check", "a", "--set=b")],
)
def test_bad_flags_are_answered_in_json(evdsl, words):
    code, found = evdsl.json(*words)
    assert (code, found["format"], found["status"], len(found["diagnostics"])) == (2, 1, "error", 1)


def test_version_and_help(evdsl):
    code, out, _ = evdsl("--version")
    assert (code, out[:6]) == (0, "evdsl ")
    assert "--time-limit" in evdsl.json("solve", "--help")[1]["text"]


@pytest.mark.parametrize(
    ("solve", "code", "status"),
    [
        ("os.write(1, b'from C'); print('from Python'); return result('optimal')", 0, "optimal"),
        ("return result('no_solution')", 1, "no_solution"),
        ("return result('error', check=Check(False, 1.0))", 1, "error"),
        ("raise SolverError('crashed')", 3, "error"),
        ("raise MemoryError", 3, "error"),
        ("raise BrokenPipeError", 3, "error"),
        ("sys.exit(0)", 3, "error"),
        ("return result('optimal', reports={'r': None})", 3, "error"),
    ],
)
def test_every_outcome_is_one_json_object(evdsl, solve, code, status):
    found_code, found = evdsl.json("solve", "a.ev", **stand_in(solve))
    assert (found_code, found["status"]) == (code, status)


@pytest.mark.parametrize("debug", ["", "1"])
def test_a_traceback_is_shown_only_on_request(evdsl, debug):
    code, out, err = evdsl("solve", "a.ev", **stand_in("1 / 0"), env={**os.environ, "EVDSL_DEBUG": debug})
    assert (code, out, "Traceback" in err) == (3, "", bool(debug))
    assert "evdsl itself failed" in err


def test_a_reader_that_has_left_is_no_error(evdsl):
    reading, writing = os.pipe()
    os.close(reading)
    assert evdsl("solve", "a.ev", **stand_in(), stdout=writing) == (0, None, "")
    os.close(writing)


def test_a_terminal_without_unicode(evdsl):
    spec = stand_in("return result('optimal', objective=2.0, terms={'cost': 2.0}, unit='\\u20ac')")
    code, out, _ = evdsl("solve", "a.ev", **spec, env={**os.environ, "PYTHONIOENCODING": "ascii"})
    assert code == 0 and "2 \\u20ac" in out


def test_an_unusable_folder_is_refused_before_the_solve(evdsl):
    (evdsl.folder / "file").touch()
    code, _, err = evdsl("solve", "a.ev", "-o", "file", **stand_in("1 / 0"))
    assert code == 2 and "`file` is not a folder" in err


def test_a_plan_is_printed_even_if_its_folder_fails_later(evdsl):
    code, found = evdsl.json("solve", "a.ev", "-o", "out", **stand_in(load="open('out', 'w').close()"))
    assert (code, found["status"], len(found["diagnostics"])) == (2, "optimal", 1)


def test_a_first_ctrl_c_gives_the_plan_so_far(evdsl):
    process = evdsl.start(
        "solve", "a.ev", "--json", **stand_in("wait(0); monitor.stop.wait(); return result('feasible')")
    )
    interrupt(process, after="waiting")
    code, out, _ = evdsl.finish(process)
    assert (code, json.loads(out)["status"]) == (0, "feasible")


@pytest.mark.parametrize(("stage", "cues"), [("load", ["waiting"]), ("solve", ["waiting", "stopping"])])
def test_ctrl_c_while_loading_or_a_second_one_ends_at_once(evdsl, stage, cues):
    process = evdsl.start("solve", "a.ev", "--json", **stand_in(**{stage: "wait(1000)"}))
    for cue in cues:
        interrupt(process, after=cue)
    code, out, err = evdsl.finish(process)
    assert (code, json.loads(out)["status"], "Traceback" in err) == (1, "no_solution", False)


def test_long_work_shows_progress(evdsl):
    process = evdsl.start("solve", "a.ev", **stand_in("monitor.progress('gap 5 %'); time.sleep(100)"))
    assert any(line.endswith(" s] gap 5 %\n") for line in process.stderr)
