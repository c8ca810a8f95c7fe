"""No state of the cache may change a result, or run code."""

import os
import subprocess
import sys
import time

import pytest

from evdsl.diagnostics import Source
from evdsl.syntax import cache, parser

TEXT = "param p = 1 + 2"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    parser.parse(Source("", TEXT))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    return tmp_path / "evdsl"


def stored(folder, value="old"):
    assert cache.cached(["key"], lambda: value) == value
    (path,) = folder.iterdir()
    return path


def now():
    return cache.cached(["key"], lambda: "new")


def test_a_value_is_made_once_for_what_it_is_made_from(folder):
    stored(folder)
    assert (now(), cache.cached(["other"], lambda: "other")) == ("old", "other")


def test_a_tree_belongs_to_the_source_that_asked_for_it(monkeypatch):
    first, second, edited = Source("a", TEXT), Source("b", TEXT), Source("a", TEXT.replace("p =", "q ="))
    assert [parser.parse_cached(one)[0].name.text for one in (first, edited)] == ["p", "q"]
    monkeypatch.delattr(parser, "parse")
    (statement,) = parser.parse_cached(second)
    assert statement.value.span.source is second and statement.value.span.text == "1 + 2"


def test_a_tree_from_another_version_is_not_used(folder, monkeypatch):
    parser.parse_cached(Source("a", TEXT))
    monkeypatch.setattr(parser, "_own_code", lambda: "later")
    monkeypatch.setattr(parser, "parse", lambda source: "anew")
    assert parser.parse_cached(Source("a", TEXT)) == "anew"


@pytest.mark.parametrize(
    "damage", [lambda data: b"", lambda data: data[:-3], lambda data: data.replace(b"old", b"odd"), bytes.upper]
)
def test_a_damaged_file_is_made_anew(folder, damage):
    path = stored(folder)
    path.write_bytes(damage(path.read_bytes()))
    assert now() == "new" and cache.cached(["key"], lambda: "newer") == "new"


def test_a_file_under_the_name_of_another_is_not_used(folder):
    path = stored(folder)
    cache.cached(["other"], lambda: "other")
    next(one for one in folder.iterdir() if one != path).replace(path)
    assert now() == "new"


def test_a_file_that_others_may_write_is_not_used(folder):
    stored(folder).chmod(0o664)
    assert now() == "new"


def test_a_file_of_another_user_is_not_used(folder, monkeypatch):
    stored(folder)
    monkeypatch.setattr(os, "geteuid", lambda: os.getuid() + 1)
    assert now() == "new"


def test_loading_calls_nothing_but_the_listed_classes(folder, tmp_path):
    class Marker:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "called"),)

    stored(folder, Marker())
    assert now() == "new" and not (tmp_path / "called").exists()


@pytest.mark.parametrize("obstacle", [os.mkdir, os.mkfifo])
def test_something_else_in_a_files_place_does_no_harm(folder, obstacle):
    path = stored(folder)
    path.unlink()
    obstacle(path)
    assert now() == "new" and list(folder.iterdir()) == [path]


def test_old_files_are_removed(folder):
    path = stored(folder)
    os.utime(path, (0, time.time() - 40 * 24 * 3600))
    cache.cached(["other"], lambda: "other")
    assert not path.exists()


@pytest.mark.slow
def test_a_run_needs_no_cache_and_with_one_needs_no_lark(folder, tmp_path, monkeypatch):
    script = "import sys, evdsl; evdsl.loads('feeder f { file = \"ieee33\" }'); print('lark' in sys.modules)"

    def imports_lark():
        done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
        return done.stdout + done.stderr

    folder.write_text("a file, so that no folder can be made here")
    assert imports_lark() == "True\n"
    folder.unlink()
    assert [imports_lark(), imports_lark()] == ["True\n", "False\n"]
