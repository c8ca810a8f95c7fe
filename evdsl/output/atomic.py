"""Replace a file only once its successor is whole."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield an unused path with the same suffix, whose file takes the place of `path` if the block succeeds."""
    # A link stays a link, and a rename within one folder is atomic.
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".evdsl-{os.urandom(8).hex()}{path.suffix}")
    try:
        yield draft
        with suppress(OSError):
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        with suppress(OSError):
            draft.unlink()
