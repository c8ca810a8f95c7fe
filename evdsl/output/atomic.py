"""Replace a file only once the new one has been written in full."""

import os
import shutil
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

# Held while files that belong together are swapped in, so that `abandon` can't leave half of them.
SWAPPING = threading.RLock()
_drafts: set[Path] = set()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield an unused path with the same suffix, whose file takes the place of `path` if the block succeeds."""
    # A link stays a link, and a rename within one folder is atomic.
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".evdsl-{os.urandom(8).hex()}{path.suffix}")
    _drafts.add(draft)
    try:
        yield draft
        with suppress(OSError):
            shutil.copymode(target, draft)
        with SWAPPING:
            draft.replace(target)
    finally:
        _discard(draft)


def abandon() -> None:
    """Remove unfinished files and allow no more swaps, for a process that is about to end without unwinding."""
    SWAPPING.acquire()
    for draft in list(_drafts):
        _discard(draft)


def _discard(draft: Path) -> None:
    with suppress(OSError):
        draft.unlink()
    _drafts.discard(draft)
