"""Charts, drawn by matplotlib as SVG for the page. A point there is a CSS pixel."""

from __future__ import annotations

import io
import logging
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from markupsafe import Markup

from silvadb.schema.database import Row

# Or it tells of its font cache, which is no doubt about the inventory.
logging.getLogger("matplotlib").setLevel(logging.ERROR)

import matplotlib  # noqa: E402
from matplotlib.axes import Axes  # noqa: E402
from matplotlib.backends.backend_svg import FigureCanvasSVG  # noqa: E402
from matplotlib.figure import Figure  # noqa: E402
from matplotlib.ticker import MaxNLocator  # noqa: E402

SOFT, GREEN = "#5d6b65", "#26734f"
STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "silvadb",
    "text.parse_math": False,  # a name may hold a $
    "path.simplify": False,
    "path.snap": False,
    "font.size": 12.5,
    **dict.fromkeys(("text.color", "axes.labelcolor", "xtick.color", "ytick.color"), SOFT),
    "axes.edgecolor": "#c5ccc7",
    "grid.color": "#e3e7e3",
}


@contextmanager
def style() -> Iterator[None]:
    """Ours, whatever the user's matplotlibrc says. The browser supplies the glyphs."""
    with matplotlib.rc_context(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(STYLE)
        yield


def new_figure(width: float, height: float) -> Figure:
    return Figure((width / 72, height / 72), dpi=72, frameon=False)


def as_svg(figure: Figure) -> Markup:
    """An artist's gid becomes its class."""
    text = io.StringIO()
    metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
    FigureCanvasSVG(figure).print_svg(text, metadata=metadata)
    svg = re.sub(r'<g id="\w+[_.]\d+"', "<g", text.getvalue()).replace('<g id="', '<g class="')
    return Markup(svg[svg.index("<svg") :])


def round_ticks(low: float, high: float, most: int = 6) -> list[float]:
    """Round numbers that span the range."""
    if not high - low > 1e-9 * abs(high):
        low, high = min(low, 0), max(high, 0) or 1
    return list(MaxNLocator(most, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high))


def tick_label(value: float, _place: Any = None) -> str:
    return f"{round(value, 9) + 0:,.10g}".replace("-", "\N{MINUS SIGN}")


def _axes(figure: Figure, x: tuple[str, list[float]], y: tuple[str, list[float]]) -> Axes:
    """Each has a title and its ticks. Margins are fixed: working them out takes a second drawing."""
    width, height = figure.bbox.size
    axes = figure.add_axes((70 / width, 46 / height, 1 - 92 / width, 1 - 56 / height))
    axes.tick_params(length=0)
    axes.grid()
    axes.set_axisbelow(True)
    for axis, (title, ticks) in ((axes.xaxis, x), (axes.yaxis, y)):
        axis.set_ticks(ticks, list(map(tick_label, ticks)))
        axis.set_label_text(title)
    axes.set(xlim=(x[1][0], x[1][-1]), ylim=(y[1][0], y[1][-1]))
    axes.xaxis.set_label_coords(0.5, -27 / axes.bbox.height)
    axes.yaxis.set_label_coords(-52 / axes.bbox.width, 0.5)
    return axes


def scatter(observed: Sequence[float], predicted: Sequence[float], unit: str) -> Markup:
    ticks = round_ticks(min([0, *observed, *predicted]), max([*observed, *predicted], default=1), 5)
    figure, suffix = new_figure(360, 324), f" ({unit})" * bool(unit)
    axes = _axes(
        figure, (f"Predicted, cross-validated{suffix}", ticks), (f"Observed{suffix}", ticks)
    )
    axes.plot(ticks, ticks, "--", color=SOFT, linewidth=1)
    size = 7 if len(observed) < 300 else 4
    axes.plot(predicted, observed, "o", color=GREEN, alpha=0.6, ms=size, mew=0, gid="dots")
    return as_svg(figure)


def curves(settings: Sequence[Sequence[Row]], x_title: str, y_title: str) -> Markup:
    """Each setting's mean score at each level, in a band from the lowest to the highest."""
    rows = [row for levels in settings for row in levels]
    across = round_ticks(0, max(row["level"] for row in rows))
    up = round_ticks(min(row["lowest"] for row in rows), max(row["highest"] for row in rows))
    figure = new_figure(490, 300)
    axes = _axes(figure, (x_title, across), (y_title, up))
    for number, levels in enumerate(settings, 1):
        level, mean, *band = (
            [row[key] for row in levels] for key in ("level", "mean", "lowest", "highest")
        )
        (line,) = axes.plot(level, mean, "o-", label=str(number))
        axes.fill_between(level, band[0], band[1], color=line.get_color(), alpha=0.15)
    axes.legend(ncols=3, frameon=False)
    return as_svg(figure)
