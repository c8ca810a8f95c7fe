"""Draw a network with its nodes or edges in classes of colour."""

import numpy as np

from evdsl.ir.arrays import Floats, Ints
from evdsl.ir.figures import Graph
from evdsl.output.report.canvas import INK, WIDTH, Canvas, label

# From the calmest class to the one that should stand out, and then for no value.
_SHADES = ("#8fc1e3", "#1f6fb2", "#1d9a6c", "#e08a00", "#c62f2f")
_GREY = "#b5bec8"
# Up to so many nodes are all named and drawn large. Of more, only the extreme one is named.
_FEW_NODES = 40
# The most dots in one class, to keep the page small.
_MOST_DOTS = 300


def graph(figure: Graph) -> Canvas:
    x, y, values = figure.x, figure.y, figure.values
    wide, tall = float(np.ptp(x)) or 1.0, float(np.ptp(y)) or 1.0
    canvas = Canvas(round(min(max(WIDTH * tall / wide, 160), 340)))
    axes = canvas.axes
    axes.set(xlim=(x.min() - wide / 20, x.max() + wide / 20), ylim=(y.min() - tall / 12, y.max() + tall / 8))
    axes.set_axis_off()
    few = len(x) <= _FEW_NODES

    def draw_edges(edges: Ints, shade: str, width: float) -> None:
        across, up = (np.column_stack([along[edges], np.full(len(edges), np.nan)]).ravel() for along in (x, y))
        axes.plot(across, up, color=shade, linewidth=width, solid_capstyle="round")

    draw_edges(figure.edges[np.isnan(values)] if figure.on_edges else figure.edges, _GREY, 1.0)
    for shade, name, rows in _classes(values, figure.falling):
        if figure.on_edges:
            draw_edges(figure.edges[rows], shade, 2.6 if few else 1.6)
        else:
            rows = rows[:: -(-len(rows) // _MOST_DOTS)]
            axes.plot(x[rows], y[rows], "o", ms=6 if few else 3, color=shade, mew=0)
        canvas.key("━" if figure.on_edges else "●", shade, f"{name} {figure.unit}")
    marked = list(figure.marked)
    axes.plot(x[marked], y[marked], "s", ms=9, mfc="none", mec=INK)
    canvas.key("□", INK, figure.marked_name)

    named = list(range(len(x))) if few else marked
    if not few and not np.isnan(values).all():
        extreme = int(np.nanargmax(-values if figure.falling else values))
        named = [*marked, int(figure.edges[extreme, 1]) if figure.on_edges else extreme]
    for node in named:
        text = label(figure.labels[node], 12)
        axes.annotate(text, (x[node], y[node]), (0, 6), textcoords="offset points", size=7, color=INK, ha="center")
    return canvas


def _classes(values: Floats, falling: bool) -> list[tuple[str, str, Ints]]:
    """Equal stretches of the values' range, each with its colour, the range of its members, and their positions."""
    known = np.flatnonzero(~np.isnan(values))
    if not len(known):
        return []
    signed = values[known] * (-1 if falling else 1)
    rank = np.minimum((signed - signed.min()) / (np.ptp(signed) or 1) * len(_SHADES), len(_SHADES) - 1).astype(int)
    # Where all values are equal, the palest shade would hardly show.
    rank += np.ptp(signed) == 0
    groups = [(shade, known[rank == k]) for k, shade in enumerate(_SHADES)]
    return [(shade, _range(values[rows]), rows) for shade, rows in groups if len(rows)]


def _range(values: Floats) -> str:
    return " to ".join(dict.fromkeys(f"{float(f'{end:.4g}'):,g}" for end in (values.min(), values.max())))
