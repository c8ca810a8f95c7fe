"""Finding the specs of a project."""

import os
from pathlib import Path


def specs_under(folder: Path) -> list[Path]:
    """Every .ev file in a folder and below it. Hidden folders, such as `.venv`, hold other people's."""
    found: list[Path] = []
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith(".")]
        found += [Path(parent, name) for name in names if name.endswith(".ev") and not name.startswith(".")]
    return sorted(found)
