import sys
import tomllib
from pathlib import Path

import pytest

from evdsl import plugins

EXAMPLE = Path(__file__).with_name("transformers")


def forget_plugins():
    for function in vars(plugins).values():
        getattr(function, "cache_clear", lambda: None)()


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Lays out a package as pip does: its files, and its entry points in a folder of metadata."""
    site, modules = tmp_path / "site", set(sys.modules)

    def installed(name, entry_points, files=()):
        about = site / f"{name}-1.0.dist-info"
        about.mkdir(parents=True)
        (about / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
        groups = (
            f"[{group}]\n" + "".join(f"{key} = {value}\n" for key, value in entries.items())
            for group, entries in entry_points.items()
        )
        (about / "entry_points.txt").write_text("".join(groups))
        for path, text in dict(files).items():
            (site / path).parent.mkdir(exist_ok=True)
            (site / path).write_text(text)
        monkeypatch.syspath_prepend(site)
        forget_plugins()

    yield installed
    forget_plugins()
    for name in set(sys.modules) - modules:
        if (getattr(sys.modules[name], "__file__", None) or "").startswith(str(site)):
            del sys.modules[name]


@pytest.fixture
def yard(install, monkeypatch):
    """The example package's own spec, with that package installed."""
    monkeypatch.syspath_prepend(EXAMPLE)
    install("evdsl_transformers", tomllib.loads((EXAMPLE / "pyproject.toml").read_text())["project"]["entry-points"])
    return EXAMPLE / "example/yard.ev"
