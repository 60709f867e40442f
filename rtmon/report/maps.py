"""The head from above, nose up."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle

from rtmon.arrays import Floats
from rtmon.channels import Channels
from rtmon.channels.scalp import ScalpMap, flatten
from rtmon.report import figures, palette
from rtmon.report.page import Picture

FEWEST_CHANNELS = 6
_PIXELS = 72
_WIDEST_IN = 1.9
_MOST_NAMED = 34


def can_map(channels: Channels) -> bool:
    return int(channels.positioned.sum()) >= FEWEST_CHANNELS


def scalp_maps(channels: Channels, maps: Mapping[str, Floats], unit: str, caption: str) -> Picture:
    """A row of titled maps of (channels,) values, on one colour scale. Check `can_map` first."""
    values = np.stack(list(maps.values()), axis=1)
    known = channels.positioned & np.isfinite(values).all(axis=1)
    sites = flatten(channels.positions[known])
    radius = _radius(sites)
    scalp = ScalpMap(channels.positions[known], radius, _PIXELS)
    end = figures.limit(values[known])
    with figures.new_figure(min(2.1, 0.35 + 6.4 / len(maps))) as figure:
        spare = max(figures.WIDTH_IN - figures.COLOUR_BAR_IN - _WIDEST_IN * len(maps), 0.1) / 2
        top = 0.12 + 0.14 * max(title.count("\n") + 1 for title in maps)
        right = figures.COLOUR_BAR_IN + spare
        row = figures.panels(
            figure, len(maps), left=spare, right=right, bottom=0.05, top=top, gap=0.05
        )
        for axes, title, measured in zip(row, maps, values[known].T, strict=True):
            image = axes.imshow(
                scalp(measured),
                cmap=figures.DIVERGING,
                vmin=-end,
                vmax=end,
                alpha=scalp.opacity,
                extent=(-radius, radius, -radius, radius),
                interpolation="bilinear",
            )
            image.set_clip_path(Circle((0, 0), radius, transform=axes.transData))
            axes.plot(*sites.T, ".", color=figures.INK, markersize=2.5 if len(sites) < 40 else 0.6)
            _outline(axes, radius)
            axes.set_title(title)
        figures.colour_bar(figure, image, row, unit)
        return figures.picture(figure, caption)


def electrode_map(axes: Axes, channels: Channels, states: Sequence[str]) -> None:
    """Electrodes in the colours of their states. Those that are not good are named and crossed."""
    rows = np.flatnonzero(channels.positioned)
    sites = flatten(channels.positions[rows])
    placed = np.array(states)[rows]
    for state in dict.fromkeys(placed.tolist()):
        x, y = sites[placed == state].T
        axes.scatter(
            x,
            y,
            s=16 if state == "good" else 46,
            marker="o" if state == "good" else "X",
            color=palette.CHANNEL_STATES.get(state, palette.ERROR),
            edgecolors="none" if state == "good" else figures.INK,
            linewidths=0.4,
            label=state,
            zorder=3,
        )
    named = (placed != "good") | (len(rows) <= _MOST_NAMED)
    if named.sum() <= _MOST_NAMED:
        backing = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 0.4}
        for row, (x, y) in zip(rows[named], sites[named], strict=True):
            name = figures.label(channels.names[row], 8)
            axes.text(x, y + 0.075, name, size=6, ha="center", bbox=backing, zorder=4)
    _outline(axes, _radius(sites))
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), handletextpad=0.2)


def _radius(sites: Floats) -> float:
    return max(1.0, float(np.linalg.norm(sites, axis=1).max()) + 0.05)


def _outline(axes: Axes, radius: float) -> None:
    axes.add_patch(Circle((0, 0), 1, fill=False, color=figures.INK, linewidth=0.7))
    axes.plot([-0.14, 0, 0.14], [0.99, 1.14, 0.99], color=figures.INK, linewidth=0.7)
    edge = max(radius, 1.16) + 0.02
    axes.set(xlim=(-edge, edge), ylim=(-edge, edge), aspect="equal")
    axes.set_axis_off()
