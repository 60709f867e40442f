"""The averages of all conditions overlaid: where they are measured, and at every channel."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from rtmon.arrays import Floats
from rtmon.channels import Channels
from rtmon.channels.layout import cap_layout
from rtmon.report import figures, palette, wording
from rtmon.report.methods import locking_event
from rtmon.report.page import Picture, Section
from rtmon.status import Average, Results

_MOST_REGIONS = 3


def conditions_section(results: Results) -> Section:
    # The first contrast's conditions keep their colours.
    first, averages = results.paradigm.contrasts[0], results.averages
    names = sorted(averages, key=lambda name: (name != first.target, name != first.control))
    colours = dict(zip(names, palette.condition_colours(len(names)), strict=True))
    shown = {name: averages[name] for name in names if averages[name].n}
    eeg = results.channels.pick(results.channels.rows("eeg"))
    times, event = results.waveforms[0].times, locking_event(results.paradigm)
    regions = list(dict.fromkeys(c.region for c in results.status.contrasts if c.region))
    blocks = []
    if regions and set(shown) - {first.target, first.control}:
        blocks.append(_overlay(eeg, times, shown, colours, regions[:_MOST_REGIONS], event))
    if shown and len(eeg) > 1:
        blocks.append(_all_channels(eeg, times, shown, colours, results.status.bad_channels, event))
    return Section("All conditions and channels", blocks)


def _overlay(
    eeg: Channels,
    times: Floats,
    averages: Mapping[str, Average],
    colours: Mapping[str, str],
    regions: Sequence[tuple[str, ...]],
    event: str,
) -> Picture:
    columns, legend_in = _legend_shape(averages)
    with figures.new_figure(2.55 + legend_in) as figure:
        row = figure.subplots(1, len(regions), sharey=True, squeeze=False)[0]
        for axes, region in zip(row, regions, strict=True):
            rows = [eeg.names.index(name) for name in region]
            for name, average in averages.items():
                mean = np.ma.masked_invalid(average.mean[rows]).mean(axis=0)
                axes.plot(1000 * times, mean, color=colours[name], label=_key(name, average))
            figures.time_axis(axes, times, event=event)
            axes.set_title(figures.label(wording.listing(region, 7), 110 // len(regions)))
        row[0].set_ylabel("µV, positive up")
        figure.legend(
            *row[0].get_legend_handles_labels(),
            loc="outside upper left",
            ncols=columns,
            columnspacing=1.2,
        )
        return figures.picture(figure, "Every condition, with its number of kept trials.")


def _all_channels(
    eeg: Channels,
    times: Floats,
    averages: Mapping[str, Average],
    colours: Mapping[str, str],
    bad: Sequence[str],
    event: str,
) -> Picture:
    """One line for each condition runs through all boxes, which keeps a dense cap quick to draw."""
    boxes = cap_layout(eeg.positions)
    left, bottom, width, height = boxes.T[:, :, None]
    # A few wild channels must not flatten the others.
    peaks = np.abs(np.nan_to_num([each.mean for each in averages.values()])).max(axis=(0, 2))
    end = float(f"{min(1.05 * figures.limit(peaks), 2 * figures.limit(peaks, 80)):.2g}")

    def draw(axes: Axes, x: Floats, microvolts: Floats, **style: Any) -> None:
        across = left + width * (x - times[0]) / (times[-1] - times[0])
        up = bottom + height * (1 + np.clip(microvolts / end, -1, 1)) / 2
        lifted = ((0, 0), (0, 1))  # NaN lifts the pen between boxes
        axes.plot(
            *(np.pad(v, lifted, constant_values=np.nan).ravel() for v in (across, up)), **style
        )

    columns, legend_in = _legend_shape(averages)
    with figures.new_figure(float(np.clip(1.5 * np.sqrt(len(eeg)), 3, 6.3)) + legend_in) as figure:
        [axes] = figures.panels(figure, 1, left=0.05, right=0.05, bottom=0.05, top=legend_in)
        guide = {"color": palette.NEUTRAL, "linewidth": 0.4}
        draw(axes, times[[0, -1]], np.zeros(2), **guide)
        if times[0] <= 0 <= times[-1]:
            draw(axes, np.zeros(2), np.array([-end, end]) / 2, **guide)
        thickness = float(np.clip(8 * boxes[0, 2], 0.5, 1.2))
        for name, each in averages.items():
            draw(axes, times, each.mean, color=colours[name], lw=thickness, label=_key(name, each))
        size = float(np.clip(90 * boxes[0, 2], 4, 8))
        for name, (x, y, _, tall) in zip(eeg.names, boxes, strict=True):
            text = figures.label(name, 8) + " (bad)" * (name in bad)
            colour = palette.ERROR if name in bad else figures.INK
            axes.text(x, y + tall, text, size=size, va="top", color=colour)
        axes.set(xlim=(0, 1), ylim=(0, 1))
        axes.set_axis_off()
        figures.legend(axes, columns)
        unplaced = "; those without a position are in rows below" * (not eeg.positioned.all())
        where = f"as on the cap, nose up{unplaced}" if eeg.positioned.any() else "in their order"
        return figures.picture(
            figure,
            f"All channels, {where}. Each runs from {wording.milliseconds((times[0], times[-1]))} "
            f"and is cut off at ±{end:g} µV, positive up. The upright line is the {event}, and "
            f"{end:g} µV tall.",
        )


def _key(name: str, average: Average) -> str:
    return f"{figures.label(name)} ({average.n})"


def _legend_shape(averages: Mapping[str, Average]) -> tuple[int, float]:
    return figures.legend_shape([_key(*each) for each in averages.items()], figures.WIDTH_IN - 0.2)
