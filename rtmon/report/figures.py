"""Figures for reports, drawn without pyplot, a screen or OpenGL. Times come in s and show in ms."""

import base64
import io
import math
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from matplotlib.ticker import FuncFormatter
from scipy.special import stdtrit

from rtmon.arrays import Floats
from rtmon.report import palette
from rtmon.report.page import Picture
from rtmon.storage.text import printable

INK = "#1C2430"
WIDTH_IN = 7.4  # the text width of an A4 or Letter page
COLOUR_BAR_IN = 0.85
_TICK_LABEL_IN = 0.31  # what the margins of `panels` leave for one, such as −100
DIVERGING = LinearSegmentedColormap.from_list("voltage", palette.VOLTAGE).with_extremes(
    bad="#D5D9DF"
)

_STYLE: Any = {
    "font.size": 8,
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Verdana"],
    "text.parse_math": False,  # a name with dollar signs stays a name
    "text.usetex": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "rtmon",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 8.5,
    "axes.linewidth": 0.6,
    "axes.edgecolor": palette.NEUTRAL,
    "axes.formatter.useoffset": False,
    "lines.linewidth": 1.3,
    "legend.frameon": False,
    "legend.handlelength": 1.4,
    **{f"{axis}tick.color": palette.NEUTRAL for axis in "xy"},
    **dict.fromkeys(("text.color", "axes.labelcolor", "xtick.labelcolor", "ytick.labelcolor"), INK),
}
_STYLING = threading.RLock()  # Matplotlib's settings are global


@contextmanager
def new_figure(height_in: float = 2.5) -> Iterator[Figure]:
    """A figure as wide as the page. Draw on it, and call `picture`, within the block."""
    with _styled():
        yield Figure((WIDTH_IN, height_in), layout="constrained")


@contextmanager
def _styled() -> Iterator[None]:
    with _STYLING, matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser draws the text
        yield


def panels(
    figure: Figure,
    n: int,
    *,
    left: float = 0.65,
    right: float = 0.2,
    bottom: float = 0.42,
    top: float = 0.25,
    gap: float = 0.6,
    sharey: bool = False,
) -> list[Axes]:
    """A row of axes with set margins, in inches. Fitting them to the labels, as other figures do,
    takes twice as long as drawing, and somebody waits for a run's report."""
    figure.set_layout_engine(None)
    matplotlib.rcParams["axes.titley"] = 1.0  # until `new_figure` ends
    width, height = figure.get_size_inches()
    each = (width - left - right - gap * (n - 1)) / n
    margins = {"left": left / width, "right": 1 - right / width, "wspace": gap / each}
    margins |= {"bottom": bottom / height, "top": 1 - top / height}
    row = list(figure.subplots(1, n, sharey=sharey, squeeze=False, gridspec_kw=margins)[0])
    for axes in row:
        axes.yaxis.set_major_formatter(_tick_label)
    return row


def fit_tick_labels(row: Sequence[Axes]) -> None:
    """Narrow those of `panels`, once drawn on, whose y labels are wider than the margin allows."""
    for axes in row:
        low, high = sorted(axes.get_ylim())
        ticks = [_tick_label(tick) for tick in axes.get_yticks() if low <= tick <= high]
        extra = max(max(map(_width_in, ticks), default=0) - _TICK_LABEL_IN, 0) / WIDTH_IN
        box = axes.get_position()
        axes.set_position((box.x0 + extra, box.y0, box.width - extra, box.height))


def _tick_label(value: float, _position: int | None = None) -> str:
    """Without a common factor, which would stand where the titles and legends do."""
    return f"{round(value, 12):zg}".replace("-", "−")


def _width_in(text: str) -> float:
    points, _, _ = text_to_path.get_text_width_height_descent(text, FontProperties(), ismath=False)
    return points / 72


def picture(figure: Figure, caption: str, *, raster: bool = False) -> Picture:
    """The figure as SVG, or with `raster` as PNG, which suits thousands of shapes better."""
    buffer = io.BytesIO()
    if raster:
        figure.savefig(buffer, format="png", dpi=160)
    else:
        figure.savefig(buffer, format="svg", dpi=130, metadata={"Date": None, "Creator": None})
    kind = "png" if raster else "svg+xml"
    encoded = base64.b64encode(buffer.getvalue()).decode()
    return Picture(f"data:image/{kind};base64,{encoded}", caption)


def label(text: str, most: int = 36) -> str:
    """Users' text, made fit for a legend or an axis. It is cut in the middle, as the names of
    conditions and sessions often differ only at one end."""
    text = printable(text).lstrip("_")  # legends skip labels that start with an underscore
    return text if len(text) <= most else f"{text[: most // 2]}…{text[-((most - 1) // 2) :]}"


def time_axis(
    axes: Axes,
    times: Floats,
    span: tuple[float, float] | None = None,
    level: float | None = 0.0,
    event: str = "",
) -> None:
    """Label the time axis, and mark the `event` at zero, a `level` and the measuring window."""
    axes.set_xlabel(f"Time from the {event} (ms)" if event else "Time (ms)")
    axes.set_xlim(1000 * times[0], 1000 * times[-1])
    axes.axvline(0, color=palette.NEUTRAL, linewidth=0.6)
    if level is not None:
        axes.axhline(level, color=palette.NEUTRAL, linewidth=0.6)
    if span:
        axes.axvspan(1000 * span[0], 1000 * span[1], color=palette.NEUTRAL, alpha=0.13, linewidth=0)


def trace(
    axes: Axes,
    times: Floats,
    mean: Floats,
    sem: Floats | None,
    colour: str,
    name: str,
    n: float = np.inf,
) -> None:
    """A waveform with its pointwise 95% band, which is wider if it rests on few observations."""
    axes.plot(1000 * times, mean, color=colour, label=name)
    if sem is not None and n > 1:
        reach = stdtrit(n - 1, 0.975) * sem
        low, high = mean - reach, mean + reach
        axes.fill_between(1000 * times, low, high, color=colour, alpha=0.18, linewidth=0)


def legend(axes: Axes, columns: int = 2) -> None:
    """Above the axes, where it covers nothing."""
    axes.legend(
        loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, borderpad=0, columnspacing=1.2
    )


def legend_shape(names: Sequence[str], width_in: float) -> tuple[int, float]:
    """How many columns of a `legend` fit into a width, and the top margin that it then needs."""
    with _styled():
        widths = [_width_in(name) + 0.38 for name in names]  # with the line and the spacing
    for columns in range(len(names), 0, -1):
        if sum(part.max() for part in np.array_split(widths, columns)) <= width_in:
            break
    return columns, 0.1 + 0.175 * math.ceil(len(names) / columns)


def limit(values: Floats, percentile: float = 100.0) -> float:
    """The end of a colour scale that is symmetric about zero."""
    finite = np.abs(values[np.isfinite(values)])
    return (float(np.percentile(finite, percentile)) if finite.size else 0.0) or 1.0


def heatmap(
    axes: Axes,
    times: Floats,
    rows: Floats,
    values: Floats,
    scale: tuple[float, float],
    colours: Colormap | str = DIVERGING,
) -> ScalarMappable:
    """(rows, times) values as colours between the two ends of `scale`."""
    axes.set_xlabel("Time (ms)")
    return axes.pcolormesh(
        1000 * times, rows, values, cmap=colours, vmin=scale[0], vmax=scale[1], rasterized=True
    )


def colour_bar(figure: Figure, image: ScalarMappable, axes: Any, unit: str) -> None:
    """Beside fitted axes, or in a right margin of `panels` that is COLOUR_BAR_IN wide."""
    if figure.get_layout_engine():
        bar = figure.colorbar(image, ax=axes, label=unit, shrink=0.85, aspect=14, pad=0.02)
    else:
        box = axes[-1].get_position(original=True).shrunk(1, 0.85)
        place = box.x1 + 0.12 / WIDTH_IN, box.y0 + 0.09 * box.height
        cax = figure.add_axes((*place, 0.1 / WIDTH_IN, box.height))
        bar = figure.colorbar(image, cax=cax, format=FuncFormatter(_tick_label))
        cax.set_title(unit, loc="left", size=8)  # beside the bar, long numbers would push it out
    bar.ax.spines["outline"].set_visible(False)
