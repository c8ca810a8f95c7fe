"""Turn styled text and tables into the characters that a stream gets."""

import io
from collections.abc import Iterable

from rich.console import Console, RenderableType
from rich.text import Text

from evdsl.output.text import printable


def plain(text: str, style: str = "") -> Text:
    """Text that is never read as markup or as terminal codes."""
    return Text(printable(text), style)


def render(parts: Iterable[RenderableType], colour: bool = False) -> str:
    buffer = io.StringIO()
    # The terminal wraps long lines; fitting them here would cut digits off numbers.
    console = Console(
        file=buffer, width=1_000_000, height=25, color_system="standard" if colour else None, legacy_windows=False
    )
    for part in parts:
        console.print(part, markup=False, highlight=False, emoji=False)
    return "".join(line.rstrip(" ") + "\n" for line in buffer.getvalue().splitlines())
